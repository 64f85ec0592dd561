import type { Client, QueryResult } from 'pg';
import { isPostgresLoss, markReached, onceReached } from '../../../lib/support/connection-loss.js';
import { ProcessorError } from '../../../lib/support/errors.js';
import { digestOf } from '../../../lib/support/identity.js';
import { Reconnector, type ReconnectContext } from '../../../lib/support/reconnect.js';
import { poll } from '../../../lib/support/retry.js';
import { maskSecrets } from '../../../lib/support/secrets.js';
import { SerialQueue } from '../../../lib/support/serial-queue.js';
import { postgresSettings, type PostgresSettings } from '../../sql/postgres/url.js';
import { nameOfUrl } from '../../sql/shared/url.js';
import type { JournalConnection, SqlValue, Statements, Unlock } from './journal-sql.js';
import { openSession, type Session } from './postgres-session.js';

/** The server takes a moment to see that a killed process has gone. */
const LOCK_TRIES = 10;
const LOCK_RETRY_MS = 35;

/**
 * One session, which holds the locks too. If it is lost, another is opened and takes them again. Someone else may have
 * been quicker, which a run learns at its next save.
 */
export class PostgresConnection implements JournalConnection {
  readonly dialect = 'postgres';
  readonly types = { bytes: 'BYTEA', serialKey: 'BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY' };
  readonly name: string;
  readonly location: string;
  readonly #settings: PostgresSettings;
  readonly #reconnector: Reconnector;
  readonly #queue = new SerialQueue();
  /** The keys of the locks that were taken and not released. The server would let a session take one twice. */
  readonly #locks = new Set<string>();
  #session: Session | undefined;
  #closed = false;

  constructor(location: string, url: URL, context: ReconnectContext | undefined) {
    this.location = location;
    this.name = maskSecrets(location);
    this.#settings = postgresSettings(location, url);
    const isLoss = onceReached(location, isPostgresLoss);
    this.#reconnector = new Reconnector(`the journal ${nameOfUrl(url)}`, isLoss, context);
  }

  all<R>(sql: string, params?: readonly SqlValue[]): Promise<R[]> {
    return this.#use(({ client }) => portable(client).all<R>(sql, params));
  }

  run(sql: string, params?: readonly SqlValue[]): Promise<number> {
    return this.transaction((statements) => statements.run(sql, params));
  }

  /** The server remembers how each transaction ended, so one whose COMMIT got no answer is not done twice. */
  transaction<T>(work: (statements: Statements) => Promise<T>): Promise<T> {
    let unanswered: { readonly id: string; readonly result: T } | undefined;
    return this.#use(async ({ client }) => {
      if (unanswered && (await hasCommitted(client, unanswered.id))) return unanswered.result;
      unanswered = undefined;
      try {
        const begun = (await client.query('BEGIN; SELECT txid_current()::text AS id')) as unknown as QueryResult[];
        unanswered = { id: String(begun[1]?.rows[0].id), result: await work(portable(client)) };
        await client.query('COMMIT');
        return unanswered.result;
      } catch (error) {
        await client.query('ROLLBACK').catch(() => {});
        throw error;
      }
    });
  }

  lock(name: string): Promise<Unlock | undefined> {
    return poll(() => this.#use((session) => this.#tryLock(session, keyOf(session, name))), LOCK_TRIES, LOCK_RETRY_MS);
  }

  isLocked(name: string): Promise<boolean> {
    const sql = `SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 1
      AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND (classid::bigint << 32 | objid::bigint) = $1`;
    return this.#use(async (session) => (await session.client.query(sql, [keyOf(session, name)])).rowCount !== 0);
  }

  /** The journal's tables have a prefix, and may stand beside the user's own. */
  async survey(table: string, statements: Statements): Promise<'journal' | 'empty'> {
    const sql = 'SELECT 1 FROM pg_tables WHERE schemaname = current_schema() AND tablename = ?';
    return (await statements.all(sql, [table])).length > 0 ? 'journal' : 'empty';
  }

  async adopt(): Promise<void> {}

  async excludeMigrators(statements: Statements): Promise<void> {
    await statements.all('SELECT pg_advisory_xact_lock(?)', [keyOf(this.#session as Session, 'migrations')]);
  }

  close(): Promise<void> {
    return this.#queue.add(async () => {
      this.#closed = true;
      if (!this.#session || this.#session.lost) return;
      this.#session.lost = true;
      await this.#session.client.end();
    });
  }

  async #tryLock(session: Session, key: string): Promise<Unlock | undefined> {
    if (session.isShared) {
      throw new ProcessorError(
        'ERR_JOURNAL',
        `The journal ${this.name} is behind a pooler in transaction mode, which cannot hold the lock that shows a run ` +
          "to be alive. Give the journal the server's direct URL, or that of a pooler in session mode.",
      );
    }
    if (this.#locks.has(key) || !(await takeLock(session, key))) return undefined;
    this.#locks.add(key);
    let released = false;
    const unlock = async (): Promise<void> => {
      if (released) return;
      released = true;
      this.#locks.delete(key);
      const holder = this.#session;
      // This fails only with the session, which frees the lock as well.
      if (holder?.locks.delete(key)) await holder.client.query('SELECT pg_advisory_unlock($1)', [key]).catch(() => {});
    };
    return () => this.#queue.add(unlock);
  }

  #use<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.#queue.add(() =>
      this.#reconnector.run(async (again) => {
        if (this.#closed) throw new Error('The journal is closed.');
        if (again) this.#session?.client.connection.stream.destroy();
        if (again || !this.#session || this.#session.lost) {
          this.#session = await openSession(this.#settings);
          markReached(this.location);
        }
        const session = this.#session;
        // The server may not have seen yet that the session before has gone, so this is tried each time.
        for (const key of this.#locks) if (!session.locks.has(key)) await takeLock(session, key);
        return work(session);
      }),
    );
  }
}

async function takeLock({ client, locks }: Session, key: string): Promise<boolean> {
  const { rows } = await client.query<{ taken: boolean }>('SELECT pg_try_advisory_lock($1) AS taken', [key]);
  if (rows[0]?.taken) locks.add(key);
  return locks.has(key);
}

async function hasCommitted(client: Client, id: string): Promise<boolean> {
  // An id that the server has not reached yet is an error. It has then gone back to before that transaction.
  const sql = 'SELECT CASE WHEN $1::bigint < txid_current() THEN txid_status($1::bigint) END AS status';
  const outcome = async (): Promise<boolean | undefined> => {
    const status = (await client.query<{ status: string | null }>(sql, [id])).rows[0]?.status;
    return status === 'in progress' ? undefined : status === 'committed';
  };
  return (await poll(outcome, Infinity, LOCK_RETRY_MS)) === true;
}

/** Advisory locks belong to the database, and each of its schemas may hold a journal. */
function keyOf({ schema }: Session, name: string): string {
  return String(BigInt(`0x${digestOf(['processor', schema, name]).slice(0, 15)}`));
}

function portable(client: Client): Statements {
  const query = (sql: string, params: readonly SqlValue[] = []): Promise<QueryResult> => {
    let count = 0;
    const numbered = sql.replace(/'[^']*'|\?/g, (match) => (match === '?' ? `$${++count}` : match));
    // PostgreSQL's text cannot hold a NUL.
    const values = params.map((value) => (typeof value === 'string' ? value.replaceAll('\0', '\uFFFD') : value));
    return client.query(numbered, values);
  };
  return {
    all: async <R>(sql: string, params?: readonly SqlValue[]) => (await query(sql, params)).rows as R[],
    run: async (sql, params) => (await query(sql, params)).rowCount ?? 0,
  };
}
