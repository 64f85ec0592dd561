import { fatalCallError } from '../contracts/batch-call.js';
import type { TransactionAdapter } from '../contracts/transaction-adapter.js';
import { messageOf, preview } from '../support/errors.js';
import { Reconnector, type ReconnectContext } from '../support/reconnect.js';
import { retry } from '../support/retry.js';
import { SerialQueue } from '../support/serial-queue.js';
import { adapterFor } from './adapters.js';
import { isAborted, isConflict, isConnectionLoss } from './client-errors.js';
import type { Query } from './receipt-table.js';
import type { Dialect } from './receipt.js';

const CONFLICT_BACKOFF = { retries: 30, minTimeout: 5, maxTimeout: 1000, factor: 1.5, randomize: true };

/** By the user's client, which several jobs may share. */
const queues = new WeakMap<object, SerialQueue>();

/** Carries an error that must not be taken for the loss of the database, whatever it looks like. */
class NoLoss {
  constructor(readonly error: unknown) {}
}

/** The user's database client, whose transactions it tries again after a conflict or a lost connection. */
export class Client {
  /** Known after `connect`, or once the caller's thread has said. */
  dialect: Dialect | undefined;
  readonly #adapter: TransactionAdapter;
  /** SQLite has one writer, and some clients have one connection, on which two transactions would mix. */
  readonly #oneAtATime: SerialQueue;
  #reconnector = reconnectorFor(undefined);

  constructor(db: unknown) {
    this.#adapter = adapterFor(db);
    this.#oneAtATime = queues.get(db as object) ?? new SerialQueue();
    queues.set(db as object, this.#oneAtATime);
  }

  /** Fails at once if the database cannot be reached. From then on it is waited for. */
  async connect(context?: ReconnectContext): Promise<Dialect> {
    const askOnce = (sql: string): PromiseLike<string> =>
      this.#adapter.transaction(async (tx) =>
        String((await this.#queryIn(tx)(`SELECT ${sql} AS version`))[0]?.version),
      );
    const ask = (sql: string): Promise<string> =>
      untilNoConflict(() => this.#oneAtATime.add(async () => askOnce(sql)), context?.signal);
    this.#reconnector = reconnectorFor(context);
    try {
      return (this.dialect = /PostgreSQL|Cockroach/i.test(await ask('version()')) ? 'postgres' : 'mysql');
    } catch (error) {
      await ask('sqlite_version()').catch(() => {
        throw fatalCallError('ERR_TRANSACTION', `Transactional cannot use its database: ${messageOf(error)}`, error);
      });
      return (this.dialect = 'sqlite');
    }
  }

  /** `work` may be called several times. If a connection was lost, the call before may have committed. */
  async transaction<T>(work: (query: Query, tx: unknown) => Promise<T>, signal?: AbortSignal): Promise<T> {
    const once = async (): Promise<T> => {
      signal?.throwIfAborted();
      let noLoss = false;
      const watched = (tx: unknown): Promise<T> =>
        work(this.#queryIn(tx), tx).catch(async (error: unknown) => {
          // A request to some other server may fail in just the same words.
          noLoss = isConnectionLoss(error) && (await this.#answers(tx));
          throw error;
        });
      try {
        return await this.#adapter.transaction(watched);
      } catch (error) {
        throw noLoss ? new NoLoss(error) : error;
      }
    };
    const inTurn = (): Promise<T> => (this.dialect === 'sqlite' ? this.#oneAtATime.add(once) : once());
    try {
      return await this.#reconnector.run(() => untilNoConflict(inTurn, signal));
    } catch (error) {
      if (error instanceof NoLoss) throw error.error;
      const { code, cause } = Object(error) as { code?: unknown; cause?: unknown };
      throw code === 'ERR_DATABASE' && isConnectionLoss(cause)
        ? fatalCallError('ERR_TRANSACTION', messageOf(error), cause)
        : error;
    }
  }

  #queryIn(tx: unknown): Query {
    return async (sql) => {
      const rows = await this.#adapter.query(tx, sql);
      if (!sql.startsWith('SELECT')) return [];
      if (Array.isArray(rows)) return rows as Record<string, unknown>[];
      const problem = `query(tx, sql) of the adapter must give an array of rows for a SELECT, but gave ${preview(rows)}.`;
      throw fatalCallError('ERR_TRANSACTION', problem);
    };
  }

  async #answers(tx: unknown): Promise<boolean> {
    try {
      await this.#adapter.query(tx, 'SELECT 1');
      return true;
    } catch (error) {
      return isAborted(error);
    }
  }
}

function untilNoConflict<T>(attempt: () => Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return attempt().catch((error: unknown) => {
    if (!isConflict(error)) throw error;
    return retry(attempt, { ...CONFLICT_BACKOFF, signal, shouldRetry: isConflict });
  });
}

function reconnectorFor(context: ReconnectContext | undefined): Reconnector {
  return new Reconnector(
    'the database of Transactional',
    (error) => !(error instanceof NoLoss) && isConnectionLoss(error),
    context,
  );
}
