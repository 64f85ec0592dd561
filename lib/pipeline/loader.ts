import { cannotResume } from '../contracts/cannot-resume.js';
import type { DryRunDestination, OpenContext, Refusal, WriteContext } from '../contracts/destination.js';
import { materialize, sizeOfRecord } from '../contracts/lazy-record.js';
import type { RecordState } from '../engine/record-state.js';
import type { JobRun } from '../jobs/job-run.js';
import { isThenable, type Awaitable } from '../support/awaitable.js';
import { deepCopy } from '../support/copy.js';
import { isError, isProcessorError, messageOf, preview, ProcessorError } from '../support/errors.js';
import type { DestinationStep } from './plan.js';
import { ReceiptTracker } from './receipt-tracker.js';

const SAMPLE_ROWS = 3;
/** A batch is sent early at this size, and so many bytes may wait for the destination. A larger batchSize raises it. */
const BATCH_BYTES = 16 << 20;
const BYTES_A_ROW = 1000;
const MAX_BATCH_BYTES = 128 << 20;
/** While rows are small, one in this many is measured. */
const SAMPLE_GAP = 8;

export interface LoaderSetup {
  readonly run: JobRun;
  /** Others see the same rows, so user code gets copies. */
  readonly shared: boolean;
  /** Loaders whose rows must be in place first, as a parent table's must be before its children's. */
  readonly after: readonly Loader[];
  /** Whether rows were lost on the way out, here or in another loader. */
  isBroken(): boolean;
  digestOf(item: RecordState): string;
  refused(item: RecordState, ordinal: number, error: unknown): void;
}

export interface LoaderState {
  readonly written: number;
  readonly state: unknown;
  /** The `sequence` of the last receipt. A checkpoint of the first release has none. */
  readonly receipt?: number | undefined;
}

/** Batches rows for one destination, and writes one batch while the next fills. */
export class Loader {
  readonly step: DestinationStep;
  readonly sample: unknown[] = [];
  written = 0;
  /** Takes the rows of a dry run, if the destination has a way to check them. */
  standIn: DryRunDestination<unknown> | undefined;
  receipts: ReceiptTracker | undefined;
  /** A write threw. No later one may start, or it would leave a gap. */
  failure: { readonly error: unknown } | undefined;
  readonly #setup: LoaderSetup;
  readonly #copies: boolean;
  readonly #maxBytes: number;
  readonly #writes: { readonly done: Promise<void>; readonly bytes: number }[] = [];
  #rows: unknown[] = [];
  #items: RecordState[] = [];
  #ordinals: number[] = [];
  /** The size of the batch's rows, and that of the chunks which they keep in memory. */
  #rowBytes = 0;
  #chunkBytes = 0;
  #rowSize = 0;
  #lastIndex = -1;
  #ordinal = 0;
  #opened = false;

  constructor(step: DestinationStep, setup: LoaderSetup) {
    this.step = step;
    this.#setup = setup;
    this.#maxBytes = Math.min(Math.max(BATCH_BYTES, step.batchSize * BYTES_A_ROW), MAX_BATCH_BYTES);
    this.#copies = setup.shared && (step.shape !== undefined || !step.destination.leavesRowsAlone);
  }

  async open(context: OpenContext, saved: LoaderState | undefined): Promise<void> {
    const { destination } = this.step;
    const { journal, dryRun } = this.#setup.run;
    this.written = saved?.written ?? 0;
    if (dryRun) return (this.standIn = destination.forDryRun?.())?.open?.(context);
    this.#opened = true;
    await destination.open?.(context);
    if (!journal || !destination.lastReceipt) return;
    const receipt = await destination.lastReceipt();
    const { position } = journal.sourcePosition;
    const receipts = new ReceiptTracker(receipt, position, this.#setup.digestOf);
    if (this.written > 0 && (receipt === undefined || receipts.sequence < (saved?.receipt ?? 0))) {
      const cause = 'It was emptied or dropped, or its database went back to an earlier state';
      throw cannotResume(journal.id, `${this.step.name} no longer has the rows that were written to it. ${cause}`);
    }
    if (position < receipts.earliestReplay) {
      const reason = `the journal has gone back to an earlier state, from before rows that ${this.step.name} refused`;
      throw cannotResume(journal.id, reason);
    }
    if (!context.journal?.closed) this.receipts = receipts;
  }

  /** A promise holds the next row back. */
  add(given: unknown, item: RecordState): Awaitable<void> {
    this.#advance(item);
    let row = this.#copies ? deepCopy(given) : given;
    if (this.step.shape && (row = this.#shaped(row, item)) === null) return undefined;
    item.writes++;
    if (this.receipts?.holds(item.index, this.#ordinal)) return void this.written++;
    const count = this.#rows.push(row);
    if (count === 1 || item.chunk !== this.#items[count - 2]?.chunk) this.#chunkBytes += item.chunk.bytes;
    if (count % SAMPLE_GAP === 1 || this.#rowSize > BYTES_A_ROW) this.#rowSize = sizeOfRecord(row);
    this.#rowBytes += this.#rowSize;
    this.#items.push(item);
    this.#ordinals.push(this.#ordinal);
    // One chunk alone ends no batch, or each row of a very large one would be a batch of its own.
    const isFull = this.#rowBytes >= this.#maxBytes || this.#chunkBytes - item.chunk.bytes >= this.#maxBytes;
    return count < this.step.batchSize && !isFull ? undefined : this.#send();
  }

  /** A row that failed before it got here takes its place all the same, since on a replay it may come through. */
  miss(item: RecordState): void {
    this.#advance(item);
    this.#noteMissing(item);
  }

  /** Resolves when every row added so far is written or refused. */
  async flush(): Promise<void> {
    if (this.#rows.length > 0) await this.#send();
    await this.#waitUntilPending(0);
  }

  async checkpoint(): Promise<LoaderState> {
    const state = await this.step.destination.checkpoint?.();
    return { written: this.written, state, receipt: this.receipts?.sequence };
  }

  async release(keep: boolean): Promise<void> {
    await Promise.all(this.#writes.map(({ done }) => done));
    await (this.#opened ? this.step.destination : this.standIn)?.release?.({ keep });
  }

  #advance({ index }: RecordState): void {
    this.#ordinal = index === this.#lastIndex ? this.#ordinal + 1 : 0;
    this.#lastIndex = index;
  }

  /** If it came through before the resume, it is written, and a retry must not write it again. */
  #noteMissing(item: RecordState): void {
    if (this.receipts?.holdsFrom(item.index, this.#ordinal)) item.writes++;
    else this.receipts?.miss(item.index, this.#ordinal);
  }

  #shaped(row: unknown, item: RecordState): unknown {
    try {
      const shaped = this.step.shape?.(row);
      if (shaped !== undefined && !isThenable(shaped)) return shaped;
      throw new TypeError('Its function must return the row, or null to skip it, and cannot be async.');
    } catch (error) {
      this.#noteMissing(item);
      this.#setup.refused(item, this.#ordinal, error);
      return null;
    }
  }

  async #send(): Promise<void> {
    for (const earlier of this.#setup.after) await earlier.flush();
    const bytes = Math.max(this.#rowBytes, this.#chunkBytes - (this.#items.at(-1)?.chunk.bytes ?? 0));
    await this.#waitUntilPending((this.step.destination.pendingWrites ?? 1) - 1, this.#maxBytes - bytes);
    // The run has failed, perhaps on a row of the batch before, so no later row may be written.
    if (this.#setup.isBroken()) throw this.#setup.run.control.fatal?.error;
    this.#writes.push({ done: this.#write(this.#rows, this.#items, this.#ordinals), bytes });
    [this.#rows, this.#items, this.#ordinals, this.#rowBytes, this.#chunkBytes] = [[], [], [], 0, 0];
  }

  async #waitUntilPending(count: number, bytes = Infinity): Promise<void> {
    const writes = this.#writes;
    const isOver = (): boolean => writes.length > count || writes.reduce((sum, one) => sum + one.bytes, 0) > bytes;
    for (; writes.length > 0 && isOver(); writes.shift()) await writes[0]?.done;
    if (this.failure) throw this.failure.error;
  }

  /** Never rejects, since nobody may be waiting for it yet. */
  async #write(rows: unknown[], items: RecordState[], ordinals: number[]): Promise<void> {
    const { run } = this.#setup;
    const { receipts } = this;
    const receipt =
      receipts && ((refusals: readonly Refusal[]) => receipts.issue(items, ordinals, offsetsOf(refusals)));
    const columnsOf: WriteContext['columnsOf'] = (offset) => {
      const item = items[offset];
      return item?.chunk.batch.columnsOf?.(item.offset);
    };
    const refuse = ({ offset, error }: Refusal): void => {
      const item = items[offset] as RecordState;
      this.written--;
      item.writes--;
      this.#setup.refused(item, ordinals[offset] as number, error);
    };
    try {
      const destination = run.dryRun ? this.standIn : this.step.destination;
      const context = {
        receipt,
        columnsOf,
        isFromFile: items[0]?.chunk.batch.lineOf !== undefined,
        refuseLater: refuse,
      };
      const refusals = destination ? refusalsIn(await destination.write(rows, context), items.length) : [];
      this.written += items.length;
      refusals.forEach(refuse);
      if (run.dryRun ? this.sample.length >= SAMPLE_ROWS : !run.events.wants('afterLoad')) return;
      const refused = new Set(offsetsOf(refusals));
      const loaded = rows.filter((_, offset) => !refused.has(offset)).map(materialize);
      if (run.dryRun) this.sample.push(...loaded.slice(0, SAMPLE_ROWS - this.sample.length));
      else run.events.emit('afterLoad', { destination: this.step.name, rows: loaded });
    } catch (cause) {
      const problem = `The ${this.step.label} failed on the rows from ${items[0]?.index} on: ${messageOf(cause)}`;
      const error = isProcessorError(cause) ? cause : new ProcessorError('ERR_DESTINATION', problem, { cause });
      this.failure ??= { error };
      run.control.fail(this.failure.error);
    }
  }
}

/** A user's `write` may return anything, such as the ids that an insert gave. What tells of an error must be a refusal. */
export function refusalsIn(returned: unknown, rowCount: number): readonly Refusal[] {
  const refusals = ([returned].flat() as Refusal[]).filter(
    (item) => Object(item) === item && (('offset' in item && 'error' in item) || isError(Object(item).error)),
  );
  const seen = new Set<number>();
  for (const { offset, error } of refusals) {
    const isNew = seen.size < seen.add(offset).size;
    if (isNew && Number.isInteger(offset) && offset >= 0 && offset < rowCount) continue;
    throw new TypeError(
      `write() gave the error "${messageOf(error)}" for the offset ${preview(offset)}${isNew ? '' : ' once more'}, so ` +
        `there is no telling which rows it kept. Give one { offset, error } for each refused row, with offsets from ` +
        `0 to ${rowCount - 1}, or throw.`,
    );
  }
  return refusals;
}

function offsetsOf(refusals: readonly Refusal[]): number[] {
  return refusals.map(({ offset }) => offset);
}
