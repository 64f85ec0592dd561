import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { querySqlite } from '../sqlite.js';

const POSTGRES_URL = process.env.POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/test';

export const KINDS = ['csv', 'jsonl', 'csv.gz', 'sqlite', 'postgres'] as const;
export type Kind = (typeof KINDS)[number];

/** Where one job writes. It is read back with bare drivers, not the library's own code. */
export class Output {
  readonly location: string;
  readonly #schema: string;

  constructor(
    readonly kind: Kind,
    readonly folder: string,
  ) {
    this.#schema = `crash_${digest(folder).slice(0, 12)}`;
    const url = new URL(POSTGRES_URL);
    url.searchParams.set('options', `-csearch_path=${this.#schema}`);
    const path = join(folder, `orders.${kind}`);
    this.location = kind === 'postgres' ? url.href : kind === 'sqlite' ? `sqlite:${path}` : path;
  }

  get isTable(): boolean {
    return this.kind === 'postgres' || this.kind === 'sqlite';
  }

  async empty(): Promise<void> {
    await this.remove();
    mkdirSync(this.folder, { recursive: true });
    if (this.kind === 'postgres') await query(`CREATE SCHEMA ${this.#schema}`);
  }

  async remove(): Promise<void> {
    rmSync(this.folder, { recursive: true, force: true });
    if (this.kind === 'postgres') await query(`DROP SCHEMA IF EXISTS ${this.#schema} CASCADE`);
  }

  /** A digest of the table's rows, repeats included, and of each file's bytes. Work files have hidden names. */
  async contents(): Promise<Record<string, string>> {
    const table: Record<string, string> = this.isTable ? { table: await this.#tableDigest() } : {};
    const files = readdirSync(this.folder).filter((name) => !name.includes('.sqlite'));
    return {
      ...table,
      ...Object.fromEntries(files.map((name) => [name, digest(readFileSync(join(this.folder, name)))])),
    };
  }

  async #tableDigest(): Promise<string> {
    if (this.kind === 'postgres') {
      const all = `string_agg(o::text, ',' ORDER BY o::text COLLATE "C")`;
      return JSON.stringify(await query(`SELECT count(*), md5(${all}) FROM ${this.#schema}.orders o`));
    }
    const rows = await querySqlite(join(this.folder, 'orders.sqlite'), 'SELECT * FROM orders ORDER BY rowid');
    return `${rows.length} ${digest(JSON.stringify(rows))}`;
  }
}

function digest(content: string | Buffer): string {
  return createHash('sha256').update(content).digest('hex');
}

async function query(sql: string): Promise<unknown[]> {
  const client = new pg.Client(POSTGRES_URL);
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rows;
}
