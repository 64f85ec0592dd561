import { isDate, isUint8Array } from 'node:util/types';
import type { Database as Handle, Statement } from 'sqlite3';
import { messageOf, preview, ProcessorError } from '../../lib/support/errors.js';
import { missingPeer } from '../../lib/support/optional-peer.js';
import { retry } from '../../lib/support/retry.js';
import type { Row } from '../../lib/support/rows.js';
import { SerialQueue } from '../../lib/support/serial-queue.js';
import { checkMatches } from '../shared/database/keyed-rows.js';
import { toText } from '../shared/database/values.js';
import { promised, StatementCache } from './statement-cache.js';

/** Not named in the import, so that bundlers leave it out: in a bundle it could not find its addon. */
const DRIVER = 'sqlite3';
/** How long another connection's lock is waited out. */
const LOCK_WAIT_MS = 60_000;
/** The driver waits on one of libuv's four threads, which the holder of the lock may need, so it waits only briefly. */
const NATIVE_WAIT_MS = 100;
const MOST_PARAMS_KEPT = 50;
const GIVES_ROWS = /^\s*(SELECT|WITH|VALUES)\b|\bRETURNING\b/i;

/**
 * An integer beyond 32 bits is bound as text, since the driver would make it a float or NULL. A column of any numeric type
 * turns it back; elsewhere, write `CAST(? AS INTEGER)`.
 */
export type SqliteParam = string | number | bigint | boolean | Uint8Array | Date | null | undefined;

export interface SqliteTransaction {
  /** The driver rounds integers beyond 2^53 as it reads them: select those as text. */
  all<R = Row>(sql: string, params?: readonly SqliteParam[]): Promise<R[]>;
  /** Gives the number of rows that it changed. */
  run(sql: string, params?: readonly SqliteParam[]): Promise<number>;
  /** Runs any number of statements, with no params. */
  exec(script: string): Promise<void>;
  /** Scripts that follow each other take one turn of the event loop together. */
  runSteps(steps: readonly Step[]): Promise<void>;
}

/** A script, or with `input` one statement that takes that as its only param. */
export interface Step {
  readonly sql: string;
  readonly input?: Buffer | string;
  /** How many rows the one statement must select or update. */
  readonly matches?: number | undefined;
}

/** A connection of the sqlite3 driver. Calls run in order, and none lands inside another's transaction. */
export class SqliteConnection {
  readonly #handle: Handle;
  readonly #queue = new SerialQueue();
  readonly #statements: StatementCache;
  #closed: Promise<void> | undefined;

  private constructor(handle: Handle) {
    this.#handle = handle;
    this.#statements = new StatementCache(handle);
  }

  /** With `create: false`, a missing file is an error. */
  static async open(path: string, { create = true } = {}): Promise<SqliteConnection> {
    const { default: driver } = (await import(/* webpackIgnore: true */ DRIVER).catch(explainUnbuilt)) as {
      default: typeof import('sqlite3');
    };
    // Even a reader may have to write, to roll back what a killed process left. A protected file opens read-only.
    const mode = driver.OPEN_READWRITE | driver.OPEN_FULLMUTEX | (create ? driver.OPEN_CREATE : 0);
    return new Promise((resolve, reject) => {
      const handle = new driver.Database(path, mode, (cause) => {
        if (cause) {
          const message = `Cannot open the SQLite file ${path} (${messageOf(cause)}). Check its path and permissions.`;
          return reject(new ProcessorError('ERR_DATABASE', message, { cause }));
        }
        handle.configure('busyTimeout', NATIVE_WAIT_MS);
        resolve(new SqliteConnection(handle));
      });
    });
  }

  all<R = Row>(sql: string, params?: readonly SqliteParam[]): Promise<R[]> {
    return this.#queue.add(() => this.#direct.all<R>(sql, params));
  }

  /** Like `all`, and calls `started` once the statement needs no more of this thread until it is done. */
  allInBackground<R = Row>(sql: string, started: () => void): Promise<R[]> {
    const attempt = (): Promise<R[]> =>
      this.#statements.use(sql, { keep: false }, (statement) => {
        const rows = promised<R[]>((done) => statement.all<R>(done));
        started();
        return rows;
      });
    return this.#queue.add(() => outwaitLock(attempt));
  }

  run(sql: string, params?: readonly SqliteParam[]): Promise<number> {
    return this.#queue.add(() => this.#direct.run(sql, params));
  }

  exec(script: string): Promise<void> {
    return this.#queue.add(() => this.#direct.exec(script));
  }

  /** Commits if `work` resolves, else rolls back. `work` must use the statements it is given, not the connection. */
  transaction<T>(work: (statements: SqliteTransaction) => Promise<T>): Promise<T> {
    return this.#queue.add(async () => {
      await outwaitLock(() => this.#exec('BEGIN IMMEDIATE'));
      return this.#rollingBack(async () => {
        const result = await work(this.#direct);
        await outwaitLock(() => this.#exec('COMMIT'));
        return result;
      });
    });
  }

  /** Runs steps as one transaction. It takes the whole lock first, so that none of them has to wait. */
  commit(steps: readonly Step[]): Promise<void> {
    const whole = [{ sql: 'BEGIN EXCLUSIVE' }, ...steps, { sql: 'COMMIT' }];
    return this.#queue.add(() => outwaitLock(() => this.#rollingBack(() => this.#runSteps(whole))));
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#queue.add(async () => {
      await this.#statements.clear();
      await promised((done) => this.#handle.close(done));
    }));
  }

  readonly #direct: SqliteTransaction = {
    runSteps: (steps) => this.#runSteps(steps),
    all: async <R>(sql: string, params: readonly SqliteParam[] = []) => {
      const bound = params.map(bindable);
      return this.#execute(sql, comesAgain(params), (statement) =>
        promised<R[]>((done) => statement.all<R>(bound, done)),
      );
    },
    run: async (sql, params = []) => {
      const bound = params.map(bindable);
      // The driver's `run` stops at the first row, where a statement that was kept would go on holding its lock.
      return this.#execute(sql, comesAgain(params) && !GIVES_ROWS.test(sql), (statement) =>
        promised((done) =>
          statement.run(bound, function (error) {
            done(error, error ? undefined : this.changes);
          }),
        ),
      );
    },
    // Part of a script may have run when it meets a lock, so it cannot be tried again and has to wait in place.
    exec: async (script) => {
      this.#handle.configure('busyTimeout', LOCK_WAIT_MS);
      await this.#exec(script).finally(() => this.#handle.configure('busyTimeout', NATIVE_WAIT_MS));
    },
  };

  #execute<T>(sql: string, keep: boolean, work: (statement: Statement) => Promise<T>): Promise<T> {
    return outwaitLock(() => this.#statements.use(sql, { keep }, work));
  }

  async #exec(script: string): Promise<void> {
    // SQLite would take a NUL for the end, and report success without having reached the COMMIT.
    if (script.includes('\0')) throw new ProcessorError('ERR_DATABASE', 'SQL cannot contain a NUL character.');
    return promised((done) => this.#handle.exec(script, done));
  }

  async #runSteps(steps: readonly Step[]): Promise<void> {
    const script: string[] = [];
    for (const step of steps) {
      const { sql, input, matches } = step;
      if (!input && matches === undefined) {
        script.push(sql);
        continue;
      }
      if (script.length) await this.#exec(script.splice(0).join(';'));
      if (input) {
        await this.#statements.use(sql, { keep: true }, (statement) =>
          promised((done) => statement.run([input], done)),
        );
      } else {
        const { all, run } = this.#direct;
        checkMatches(step, sql.startsWith('SELECT') ? (await all(sql)).length : await run(sql));
      }
    }
    if (script.length) await this.#exec(script.join(';'));
  }

  async #rollingBack<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      // This fails if SQLite has rolled back by itself, as it does when the disk is full.
      await this.#exec('ROLLBACK').catch(() => {});
      throw error;
    }
  }
}

/** SQL with its values written in, or with those of many rows, seldom does. */
function comesAgain({ length }: readonly unknown[]): boolean {
  return length > 0 && length <= MOST_PARAMS_KEPT;
}

function outwaitLock<T>(attempt: () => Promise<T>): Promise<T> {
  const isBusy = (error: unknown): boolean => (error as NodeJS.ErrnoException).code === 'SQLITE_BUSY';
  const policy = { retries: Infinity, maxRetryTime: LOCK_WAIT_MS, minTimeout: 10, factor: 1, randomize: true };
  // Entered after the first failure, since most statements meet no lock.
  return attempt()
    .catch((error: unknown) =>
      isBusy(error) ? retry(attempt, { ...policy, shouldRetry: isBusy }) : Promise.reject(error),
    )
    .catch((cause: unknown) => {
      const message = `Another connection has kept the SQLite file locked for ${LOCK_WAIT_MS / 1000} s. End its transaction.`;
      throw isBusy(cause) ? new ProcessorError('ERR_DATABASE_LOCKED', message, { cause }) : cause;
    });
}

function bindable(value: SqliteParam): unknown {
  if (value === null || value === undefined) return null;
  if (typeof value === 'boolean') return value;
  if (isUint8Array(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  if (typeof value === 'number' && !Number.isNaN(value)) {
    return Number.isSafeInteger(value) && value !== (value | 0) ? String(value) : value;
  }
  if (typeof value === 'string' || typeof value === 'bigint' || isDate(value)) return toText(value);
  throw new ProcessorError('ERR_INEXACT_VALUE', `SQLite cannot hold ${preview(value)}.`);
}

/** The driver's own error lists the paths that it tried, and not the cause: an install script that never ran. */
function explainUnbuilt(cause: unknown): never {
  if (!messageOf(cause).startsWith('Could not locate the bindings file')) missingPeer(DRIVER, 'SQLite')(cause);
  const message =
    'The sqlite3 package is installed but not built, because its install script did not run. To build it:\n' +
    '  npm:  npm install-scripts approve sqlite3 (from npm 12 on), and then: npm rebuild sqlite3\n' +
    '  pnpm: pnpm approve-builds, and choose sqlite3\n' +
    '  yarn: set "dependenciesMeta": { "sqlite3": { "built": true } } in package.json, and then: yarn install\n' +
    '  yarn 1: yarn install --force';
  throw new ProcessorError('ERR_DATABASE', message, { cause });
}
