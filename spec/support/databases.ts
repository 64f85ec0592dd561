import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import knex, { type Knex } from 'knex';
import { sqlDestination, sqlSource } from 'processor-thread/plugins/sql';
import type { SqlDestinationOptions, SqlSourceOptions } from 'processor-thread/plugins/sql';
import type { Destination, OpenContext, Refusal } from '#internal/lib/contracts/destination.js';
import type { Row } from '#internal/lib/support/rows.js';
import { type Source, standaloneContext } from '#internal/lib/contracts/source.js';
import { eventually, unavailable } from './environment.js';

export type DatabaseKind = 'sqlite' | 'postgres' | 'mysql';

export const DATABASE_KINDS: readonly DatabaseKind[] = ['sqlite', 'postgres', 'mysql'];

const SERVERS = {
  postgres: process.env.POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/test',
  mysql: process.env.MYSQL_URL ?? 'mysql://root@127.0.0.1:3306/test',
};

const CLIENTS = { sqlite: 'sqlite3', postgres: 'pg', mysql: 'mysql2' };

/** An empty SQLite file, PostgreSQL schema or MySQL database, with a connection that owes nothing to the plugins. */
export class TestDatabase {
  url = '';
  /** The file, for SQLite. */
  path = '';
  knex!: Knex;
  #drop: () => unknown = () => {};

  constructor(
    readonly kind: DatabaseKind,
    readonly server?: { readonly url: string },
  ) {}

  async create() {
    if (this.kind === 'sqlite') {
      const folder = mkdtempSync(join(tmpdir(), 'processor-thread-'));
      this.path = join(folder, 'test.db');
      this.url = `sqlite:${this.path}`;
      this.#drop = () => rmSync(folder, { recursive: true, force: true });
    } else {
      const name = `spec_${randomBytes(6).toString('hex')}`;
      const url = new URL(this.server?.url ?? SERVERS[this.kind]);
      const admin = this.connect({ connection: url.href });
      await admin
        .raw(`CREATE SCHEMA ${name}${this.kind === 'mysql' ? ' CHARSET utf8mb4' : ''}`)
        .finally(() => admin.destroy());
      if (this.kind === 'postgres') url.searchParams.set('options', `-csearch_path=${name}`);
      else url.pathname = name;
      this.url = url.href;
      this.#drop = () => this.run(`DROP SCHEMA ${name}${this.kind === 'postgres' ? ' CASCADE' : ''}`);
    }
    this.knex = this.connect();
  }

  async drop() {
    await this.#drop();
    await this.knex?.destroy();
  }

  connect(config: Knex.Config = {}) {
    const connection = this.kind === 'sqlite' ? { filename: this.path } : this.url;
    return knex({ client: CLIENTS[this.kind], connection, useNullAsDefault: true, log: { warn() {} }, ...config });
  }

  async run(...statements: string[]) {
    for (const sql of statements) await this.knex.raw(sql);
  }

  /** Resolves once a statement waits for a lock on the receipts. */
  async someoneWaits() {
    if (this.kind === 'sqlite') return sqliteIsBusy();
    const waiting =
      this.kind === 'postgres'
        ? this.knex('pg_locks').whereRaw(`relation = 'processor_receipts'::regclass AND pg_blocking_pids(pid) <> '{}'`)
        : this.knex('information_schema.processlist').whereRaw(
            `db = database() AND id <> connection_id() AND info RLIKE '^(insert|update).*processor_receipts'`,
          );
    await eventually(() => waiting.clone().first());
  }

  /** The choice for this kind of database. */
  pick<T>(choices: Record<DatabaseKind, T>) {
    return choices[this.kind];
  }

  read(options: SqlSourceOptions | string) {
    return readAll(sqlSource(this.url, typeof options === 'string' ? { table: options } : options));
  }

  write(options: SqlDestinationOptions | string, batches: object[][], context: Partial<OpenContext> = {}) {
    const destination = sqlDestination(this.url, typeof options === 'string' ? { table: options } : options);
    return writeAll(destination, batches, context);
  }
}

/** SQLite lists no waiters, so this listens at the driver for the next statement that a lock turns away. */
function sqliteIsBusy() {
  return new Promise<void>((resolve) => {
    const { prototype } = createRequire(import.meta.url)('sqlite3').Database;
    const { exec } = prototype;
    prototype.exec = function (sql: string, done: (error: NodeJS.ErrnoException | null) => void) {
      return exec.call(this, sql, (error: NodeJS.ErrnoException | null) => {
        if (error?.code === 'SQLITE_BUSY') {
          prototype.exec = exec;
          resolve();
        }
        done(error);
      });
    };
  });
}

/** Gives each spec of the enclosing `describe` an empty database. */
export function useDatabase(kind: DatabaseKind, server?: { readonly url: string }) {
  const database = new TestDatabase(kind, server);
  beforeEach(async function () {
    await database.create().catch((error) => {
      if (error.code !== 'ECONNREFUSED') throw error;
      unavailable(this, `no ${kind} server answers; set ${kind.toUpperCase()}_URL`);
    });
  });
  afterEach(() => database.drop());
  return database;
}

export async function readAll<R>(source: AsyncIterable<R>) {
  const records: R[] = [];
  for await (const record of source) records.push(record);
  return records;
}

/** Each record, with its cursor as a journal would give it back. */
export async function readWithCursors(source: Source<Row>, cursor?: unknown) {
  const found: { record: Row; cursor: unknown }[] = [];
  for await (const { records, cursorAfter } of source.batches(standaloneContext({ cursor }))) {
    for (const [offset, record] of records.entries()) {
      found.push({ record, cursor: cursorAfter && JSON.parse(JSON.stringify(cursorAfter(offset))) });
    }
  }
  return found;
}

/** Takes a destination through its life with every write pending at once. Offsets count across the batches. */
export async function writeAll(
  destination: Destination<object>,
  batches: object[][],
  context: Partial<OpenContext> = {},
) {
  try {
    await destination.open?.({ warn() {}, ...context });
    const results = (await Promise.all(batches.map((rows) => destination.write(rows, {})))) as Refusal[][];
    await destination.close?.();
    return results.flatMap((refusals, index) =>
      refusals.map(({ offset, error }) => ({
        offset: batches.slice(0, index).flat().length + offset,
        message: (error as Error).message,
      })),
    );
  } finally {
    await destination.release?.({ keep: false });
  }
}
