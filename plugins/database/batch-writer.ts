import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, ProcessorError } from '../../lib/errors.js';
import type { Refusal, WriteContext } from '../../lib/pipeline/destination.js';
import type { Database, Execute, Statement } from './database.js';
import type { Lane } from './lane.js';
import type { Receipts } from './receipts.js';
import type { RowEncoder } from './row-encoder.js';
import type { TargetTable } from './target-table.js';

/** No more batches join a transaction once its statements pass this many bytes. */
const GROUP_SIZE = 8 << 20;
const ATTEMPTS_AFTER_DEADLOCK = 5;

interface Batch {
  readonly rows: readonly unknown[];
  readonly context: WriteContext;
  refusals: readonly Refusal[];
}

/** Batches that wait for their turn together. Only a group of sound batches has an encoder and statements. */
interface Group {
  readonly batches: Batch[];
  readonly encoder: RowEncoder | undefined;
  readonly statements: Statement[];
  size: number;
}

/**
 * Writes batches in order, each whole or not at all. A batch is encoded as it arrives, while the database works on the
 * ones before. Those that queue up meanwhile share one commit, which is where most of the time would go.
 */
export class BatchWriter {
  #waiting: { readonly group: Group; readonly written: Promise<void> } | undefined;
  #failure: { readonly error: unknown } | undefined;

  constructor(
    readonly database: Database,
    readonly target: TargetTable,
    readonly lane: Lane,
    readonly receipts: Receipts | undefined,
  ) {}

  async write(rows: readonly unknown[], context: WriteContext): Promise<readonly Refusal[]> {
    const batch: Batch = { rows, context, refusals: [] };
    const encoded = this.target.encoder?.encode(rows);
    const encoder = encoded?.refusals.length === 0 ? this.target.encoder : undefined;
    const { group, written } = this.#groupFor(encoder);
    group.batches.push(batch);
    for (const statement of encoder ? encoded!.statements : []) {
      group.statements.push(statement);
      group.size += statement.sql.length + (statement.input?.length ?? 0);
    }
    await written;
    return batch.refusals;
  }

  #groupFor(encoder: RowEncoder | undefined): { group: Group; written: Promise<void> } {
    const waiting = this.#waiting;
    const mayJoin = encoder && waiting?.group.encoder === encoder && waiting.group.size < GROUP_SIZE;
    if (mayJoin && this.lane.endsWith(waiting.written)) return waiting;

    const group: Group = { batches: [], encoder, statements: [], size: 0 };
    const written = this.lane.add(async () => {
      if (this.#waiting?.group === group) this.#waiting = undefined;
      if (this.#failure) throw this.#failure.error;
      try {
        await this.#writeGroup(group);
      } catch (error) {
        this.#failure = { error };
        throw error;
      }
    });
    return (this.#waiting = { group, written });
  }

  /** A receipt also vouches for the batches before it, so a group is never split: it commits whole or not at all. */
  async #writeGroup({ batches, encoder, statements }: Group): Promise<void> {
    const isCurrent = encoder !== undefined && encoder === this.target.encoder;
    if (await this.#commitAll(batches, isCurrent ? statements : await this.#encodeAnew(batches))) return;

    await this.#outlastDeadlocks(() =>
      this.database.transaction(async (execute) => {
        for (const batch of batches) {
          batch.refusals = await this.#sift(execute, batch.rows, [...batch.rows.keys()]);
        }
        await execute(this.#receiptFor(batches)).catch((error: unknown) => {
          throw this.receipts?.explain(error) ?? error;
        });
      }),
    );
  }

  async #encodeAnew(batches: readonly Batch[]): Promise<Statement[]> {
    for (const { rows } of batches) await this.target.makeRoomFor(rows);
    return batches.flatMap((batch) => {
      const encoded = this.target.encoder?.encode(batch.rows);
      batch.refusals = encoded?.refusals ?? unusable(batch.rows);
      return encoded?.statements ?? [];
    });
  }

  /** False if the database refused some row, in which case nothing was written. */
  async #commitAll(batches: readonly Batch[], statements: readonly Statement[]): Promise<boolean> {
    try {
      const all = [...this.#receiptFor(batches), ...statements];
      await this.#outlastDeadlocks(() => this.database.commit(all));
      return true;
    } catch (error) {
      if (this.database.dialect.blamesRows(error)) return false;
      throw error;
    }
  }

  /** Writes the rows at `offsets`, halving any part that is refused until the rows to blame stand alone. */
  async #sift(execute: Execute, rows: readonly unknown[], offsets: readonly number[]): Promise<Refusal[]> {
    const { encoder } = this.target;
    if (!encoder) return unusable(rows);
    const { statements, refusals } = encoder.encode(offsets.map((offset) => rows[offset]));
    const release = { sql: 'RELEASE SAVEPOINT part' };
    try {
      await execute([{ sql: 'SAVEPOINT part' }, ...statements, release]);
      return refusals.map(({ offset, error }) => ({ offset: offsets[offset]!, error }));
    } catch (cause) {
      if (!this.database.dialect.blamesRows(cause)) throw cause;
      await execute([{ sql: 'ROLLBACK TO SAVEPOINT part' }, release]).catch((error: unknown) => {
        const message = `A refused row ended the whole transaction (${messageOf(cause)}): ${messageOf(error)}`;
        throw new ProcessorError('ERR_DATABASE', message, { cause });
      });
      if (offsets.length === 1) {
        const message = `${encoder.table.reference} refused the row: ${messageOf(cause)}`;
        return [{ offset: offsets[0]!, error: new ProcessorError('ERR_ROW_REFUSED', message, { cause }) }];
      }
    }
    const middle = offsets.length >> 1;
    const first = await this.#sift(execute, rows, offsets.slice(0, middle));
    return [...first, ...(await this.#sift(execute, rows, offsets.slice(middle)))];
  }

  #receiptFor(batches: readonly Batch[]): Statement[] {
    const receipt = batches.map(({ context, refusals }) => context.receipt?.(refusals)).at(-1);
    return this.receipts && receipt !== undefined ? [this.receipts.store(receipt)] : [];
  }

  async #outlastDeadlocks(transaction: () => Promise<void>): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await transaction();
      } catch (error) {
        if (attempt === ATTEMPTS_AFTER_DEADLOCK || !this.database.dialect.lostRace?.(error)) throw error;
        await sleep(Math.random() * 50 * attempt);
      }
    }
  }
}

function unusable(rows: readonly unknown[]): Refusal[] {
  const error = new ProcessorError('ERR_ROW_REFUSED', 'The row has no key that could name a column of a new table.');
  return rows.map((_row, offset) => ({ offset, error }));
}
