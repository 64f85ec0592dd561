import { messageOf, ProcessorError } from '../../../lib/support/errors.js';
import type { Reconnector } from '../../../lib/support/reconnect.js';
import { retry } from '../../../lib/support/retry.js';
import type { Database, Statement } from './database.js';
import type { ReceiptTable } from './receipt-table.js';

const AFTER_DEADLOCK = { retries: 4, minTimeout: 20, factor: 1.5, randomize: true };

/** What one try at a transaction tells of itself. */
export interface TransactionAttempt {
  /** The statements that store a receipt. They must be part of the transaction. */
  store(receipt: string | undefined): Statement[];
  /** Call it just before the COMMIT. */
  committing(): void;
}

/** Sees that a transaction commits exactly once, through deadlocks and lost connections. */
export class Transactor {
  constructor(
    readonly database: Database,
    readonly reconnector: Reconnector,
    readonly receipts: ReceiptTable | undefined,
    /** Whether it does no harm to commit the same rows twice in a row. */
    readonly isIdempotent: boolean,
  ) {}

  /** `transaction` may be called again, and must then write the same rows. */
  async run(transaction: (attempt: TransactionAttempt) => Promise<void>): Promise<void> {
    const { receipts, reconnector, database } = this;
    let [stored, committing, failure] = [false, false, undefined as unknown];
    const attempt: TransactionAttempt = {
      store: (receipt) => (receipts && receipt !== undefined ? ((stored = true), receipts.store(receipt)) : []),
      committing: () => void (committing = true),
    };
    const tryOnce = (): Promise<void> => {
      [stored, committing] = [false, false];
      return transaction(attempt);
    };
    const shouldRetry = (error: unknown): boolean => database.dialect.lostRace?.(error) ?? false;
    await reconnector.run(async (again) => {
      if (again && (await receipts?.isAhead())) return;
      if (again && committing && !stored && !this.isIdempotent) throw inDoubt(failure);
      try {
        await retry(tryOnce, { ...AFTER_DEADLOCK, shouldRetry });
      } catch (error) {
        failure = error;
        // Any error may come of a database that has gone back to before the table, and the receipt tells.
        if (!reconnector.isLoss(error)) await receipts?.isAhead().catch(this.#unlessUnreadable);
        throw error;
      }
    });
    if (stored) receipts?.advance();
  }

  readonly #unlessUnreadable = (error: unknown): void => {
    if (error instanceof ProcessorError || this.reconnector.isLoss(error)) throw error;
  };
}

function inDoubt(cause: unknown): ProcessorError {
  return new ProcessorError(
    'ERR_DATABASE',
    `The connection was lost during a commit (${messageOf(cause)}), and there is no telling whether its rows are in ` +
      'the table. With --journal (or journal) the table keeps a receipt, and the run goes on by itself.',
    { cause },
  );
}
