import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { querySqlite } from '../sqlite.js';

export const KINDS = ['postgres', 'mysql', 'sqlite', 'csv', 'jsonl', 'csv.gz'] as const;
export type Kind = (typeof KINDS)[number];

export const isTable = (kind: Kind): boolean => kind === 'postgres' || kind === 'mysql' || kind === 'sqlite';

/** Where one job writes. It is read back with bare drivers, not the library's own code. */
export class Output {
  readonly location: string;

  /** A server is the job's alone. */
  constructor(
    readonly kind: Kind,
    readonly folder: string,
    serverUrl: string | undefined,
  ) {
    const path = join(folder, `orders.${kind}`);
    this.location = serverUrl ?? (kind === 'sqlite' ? `sqlite:${path}` : path);
  }

  async empty(): Promise<void> {
    rmSync(this.folder, { recursive: true, force: true });
    mkdirSync(this.folder, { recursive: true });
    if (this.kind === 'postgres') await this.#query('DROP SCHEMA public CASCADE; CREATE SCHEMA public');
    if (this.kind === 'mysql') await this.#query('DROP TABLE IF EXISTS orders, staged, processor_receipts');
  }

  /** A digest of the table's rows, repeats included, and of each file's bytes. Work files have hidden names. */
  async contents(): Promise<Record<string, string>> {
    const files = readdirSync(this.folder).filter((name) => !name.includes('.sqlite'));
    const digests = Object.fromEntries(files.map((name) => [name, digest(readFileSync(join(this.folder, name)))]));
    if (!isTable(this.kind)) return digests;
    const rows = (await this.#query('SELECT * FROM orders')).map((row) => JSON.stringify(row));
    return { ...digests, table: `${rows.length} ${digest(rows.sort().join())}` };
  }

  async #query(sql: string): Promise<unknown[]> {
    if (this.kind === 'sqlite') return querySqlite(join(this.folder, 'orders.sqlite'), sql);
    if (this.kind === 'mysql') {
      const connection = await mysql.createConnection(this.location);
      return (await connection.query(sql).finally(() => connection.end()))[0] as unknown[];
    }
    const client = new pg.Client(this.location);
    await client.connect();
    return (await client.query(sql).finally(() => client.end())).rows;
  }
}

function digest(content: string | Buffer): string {
  return createHash('sha256').update(content).digest('hex');
}
