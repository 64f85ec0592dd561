import type { Refusal, WriteContext } from '../../../lib/contracts/destination.js';
import { materialize } from '../../../lib/contracts/lazy-record.js';
import type { SerialQueue } from '../../../lib/support/serial-queue.js';
import { BatchGroup, type PendingBatch } from './batch-group.js';
import { blamesRows, unusable, writeWhatIsTaken } from './bisect.js';
import type { Database, Execute, Statement } from './database.js';
import { refuseUnknownKeys } from './keyed-rows.js';
import type { RowEncoder } from './row-encoder.js';
import { StatementLog } from './statement-log.js';
import type { TargetTable } from './target-table.js';
import type { TransactionAttempt, Transactor } from './transactor.js';

/** What an open transaction has been given for the batches that were answered. */
interface Taken {
  /** Absent where they could never be needed again. */
  readonly log: StatementLog | undefined;
  receipt?: string | undefined;
}

/**
 * Writes batches in order, each whole or not at all. A batch is encoded as it arrives, while the database works on the
 * ones before. Those that queue up meanwhile share one commit, which is where most of the time would go.
 */
export class BatchWriter {
  readonly #log = new StatementLog();
  #latest: { readonly group: BatchGroup; readonly written: Promise<void> } | undefined;
  #failure: { readonly error: unknown } | undefined;

  constructor(
    readonly database: Database,
    readonly target: TargetTable,
    readonly queue: SerialQueue,
    readonly transactor: Transactor,
    /** The most batches that go to an open transaction at once, so that the next can be made meanwhile. */
    readonly stride: () => number,
    readonly isOnServer: boolean,
  ) {}

  write(rows: readonly unknown[], context: WriteContext): Promise<readonly Refusal[]> {
    return new Promise((resolve, reject) => {
      const { statements = [], refusals } = this.target.encoder?.encode(rows) ?? {};
      const group = this.#groupFor(refusals?.length === 0 ? this.target.encoder : undefined);
      group.add({ rows, context, statements, refusals: [], resolve, reject });
    });
  }

  /** Resolves when all that was written is committed. */
  async settle(): Promise<void> {
    this.#latest?.group.close();
    await this.#latest?.written;
    if (this.#failure) throw this.#failure.error;
  }

  #groupFor(encoder: RowEncoder | undefined): BatchGroup {
    const latest = this.#latest;
    if (latest?.group.takes(encoder) && this.queue.endsWith(latest.written)) return latest.group;
    latest?.group.close();

    const group = new BatchGroup(encoder);
    const written = this.queue.add(async () => {
      try {
        if (this.#failure) throw this.#failure.error;
        if (this.target.context.mayCommitLate && this.#isCurrent(group)) await this.#writeAsTheyCome(group);
        group.close();
        if (group.batches.length > 0) await this.#writeTogether(group);
        group.answer();
      } catch (error) {
        group.close();
        this.#failure = { error };
        for (const { reject } of group.batches) reject(error);
      }
    });
    this.#latest = { group, written };
    return group;
  }

  #isCurrent({ encoder }: BatchGroup): boolean {
    return encoder !== undefined && encoder === this.target.encoder;
  }

  /**
   * Answers each batch as soon as the database has taken it, and commits when no more come. Rows that waited for the
   * commit would outlive the young heap, and collecting them would cost more than a shared commit saves. It stops at a
   * batch that is refused, and leaves that and the later ones in the group.
   */
  async #writeAsTheyCome(group: BatchGroup): Promise<void> {
    const { database } = this;
    const load = group.encoder?.table.refusesNothing ? database.load?.bind(database) : undefined;
    // Only a refusal, or the loss of a server, undoes batches that were answered.
    const taken: Taken = { log: load && !this.isOnServer ? undefined : this.#log.clear() };
    const open = load ?? database.transaction.bind(database);
    group.isLoading = load !== undefined;
    group.keepsStatements = taken.log !== undefined;
    let begun = false;
    await this.transactor.run(async (attempt) => {
      if (!begun) {
        begun = true;
        try {
          return await open((execute) => this.#executeEach(group, execute, attempt, taken));
        } catch (error) {
          if (!taken.log || !blamesRows(database.dialect, error)) throw error;
        }
      }
      if (!taken.log?.statements.length) return;
      await database.commit([...attempt.store(taken.receipt), ...taken.log.statements], attempt.committing);
    });
  }

  async #executeEach(group: BatchGroup, execute: Execute, attempt: TransactionAttempt, taken: Taken): Promise<void> {
    for (let batches; (batches = await group.next(this.stride())).length > 0; group.answer(batches.length)) {
      const statements = statementsOf(batches);
      await execute(statements);
      taken.receipt = receiptFor(batches);
      for (const statement of statements) taken.log?.add(statement);
    }
    await execute(attempt.store(taken.receipt));
    attempt.committing();
  }

  /** A receipt also vouches for the batches before it, so these are never split: they commit whole or not at all. */
  async #writeTogether(group: BatchGroup): Promise<void> {
    const { batches } = group;
    const statements = this.#isCurrent(group) ? statementsOf(batches) : await this.#encodeAnew(batches);
    if (await this.#commitAll(batches, statements)) return;

    const unknown: Refusal[][] = [];
    for (const { rows } of batches) unknown.push(await this.#unknownKeys(rows));
    await this.transactor.run(({ store, committing }) =>
      this.database.transaction(async (execute) => {
        for (const [index, batch] of batches.entries()) {
          batch.refusals = await writeWhatIsTaken(execute, this.target, batch.rows, unknown[index]!);
        }
        await execute(store(receiptFor(batches)));
        committing();
      }),
    );
  }

  /** To find many of them by halving would write and take back each of the other rows ten times. */
  async #unknownKeys(rows: readonly unknown[]): Promise<Refusal[]> {
    const { encoder, reconnector } = this.target;
    if (encoder?.options.key?.action !== 'update') return [];
    return reconnector.run(() => refuseUnknownKeys(this.database, encoder, rows));
  }

  async #encodeAnew(batches: readonly PendingBatch[]): Promise<Statement[]> {
    for (const { rows } of batches) await this.target.makeRoomFor(rows.map(materialize));
    return batches.flatMap((batch) => {
      const encoded = this.target.encoder?.encode(batch.rows);
      batch.refusals = encoded?.refusals ?? unusable(batch.rows);
      return encoded?.statements ?? [];
    });
  }

  /** False if the database refused some row, in which case nothing was written. */
  async #commitAll(batches: readonly PendingBatch[], statements: readonly Statement[]): Promise<boolean> {
    try {
      const receipt = receiptFor(batches);
      await this.transactor.run(({ store, committing }) =>
        this.database.commit([...store(receipt), ...statements], committing),
      );
      return true;
    } catch (error) {
      if (blamesRows(this.database.dialect, error)) return false;
      throw error;
    }
  }
}

function receiptFor(batches: readonly PendingBatch[]): string | undefined {
  return batches.map(({ context, refusals }) => context.receipt?.(refusals)).at(-1);
}

function statementsOf(batches: readonly PendingBatch[]): Statement[] {
  return batches.flatMap(({ statements }) => statements);
}
