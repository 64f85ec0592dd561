import { isProcessorError, messageOf, ProcessorError } from '../errors.js';
import { cannotResume } from '../journal/refusal.js';
import type { Run } from '../runtime/run.js';
import type { Slot } from '../runtime/slot.js';
import { isThenable, type Awaitable } from '../support/awaitable.js';
import { deepCopy } from '../support/copy.js';
import { parsed } from '../text-line.js';
import type { OpenContext, Refusal } from './destination.js';
import type { DestinationStep } from './plan.js';
import { Receipts } from './receipts.js';

const SAMPLE_ROWS = 3;

export interface LoaderSetup {
  readonly run: Run;
  /** Others see the same rows, so user code gets copies. */
  readonly shared: boolean;
  /** Loaders whose rows must be in place first, as a parent table's must be before its children's. */
  readonly after: readonly Loader[];
  digestOf(slot: Slot): string;
  refused(slot: Slot, ordinal: number, error: unknown): void;
}

export interface LoaderState {
  readonly written: number;
  readonly state: unknown;
}

/** Batches rows for one destination, and writes one batch while the next fills. */
export class Loader {
  readonly step: DestinationStep;
  readonly sample: unknown[] = [];
  written = 0;
  receipts: Receipts | undefined;
  /** A write threw. No later one may start, or it would leave a gap. */
  failure: { readonly error: unknown } | undefined;
  readonly #setup: LoaderSetup;
  readonly #copies: boolean;
  readonly #writes: Promise<void>[] = [];
  #rows: unknown[] = [];
  #slots: Slot[] = [];
  #ordinals: number[] = [];
  #lastIndex = -1;
  #ordinal = 0;
  #opened = false;

  constructor(step: DestinationStep, setup: LoaderSetup) {
    this.step = step;
    this.#setup = setup;
    this.#copies = setup.shared && (step.shape !== undefined || !step.destination.leavesRowsAlone);
  }

  async open(context: OpenContext, saved: LoaderState | undefined): Promise<void> {
    const { destination } = this.step;
    const { journal, dryRun } = this.#setup.run;
    this.written = saved?.written ?? 0;
    if (dryRun) return;
    this.#opened = true;
    await destination.open?.(context);
    if (!journal || !destination.lastReceipt) return;
    const receipt = await destination.lastReceipt();
    if (receipt === undefined && this.written > 0) {
      throw cannotResume(journal.id, `${this.step.name} no longer has the rows that were written to it`);
    }
    if (!context.journal?.closed)
      this.receipts = new Receipts(receipt, journal.bookmark.position, this.#setup.digestOf);
  }

  /** A promise holds the next row back. */
  add(given: unknown, slot: Slot): Awaitable<void> {
    this.#advance(slot);
    let row = this.#copies ? deepCopy(given) : given;
    if (this.step.shape && (row = this.#shaped(row, slot)) === null) return undefined;
    slot.delivered++;
    if (this.receipts?.holds(slot.index, this.#ordinal)) return void this.written++;
    this.#slots.push(slot);
    this.#ordinals.push(this.#ordinal);
    return this.#rows.push(row) < this.step.batchSize ? undefined : this.#send();
  }

  /** A row that failed before it got here takes its place all the same, since on a replay it may come through. */
  miss(slot: Slot): void {
    this.#advance(slot);
    this.#noteMissing(slot);
  }

  /** Resolves when every row added so far is written or refused. */
  async flush(): Promise<void> {
    if (this.#rows.length > 0) await this.#send();
    await this.#waitUntilPending(0);
  }

  async checkpoint(): Promise<LoaderState> {
    return { written: this.written, state: await this.step.destination.checkpoint?.() };
  }

  async release(keep: boolean): Promise<void> {
    await Promise.all(this.#writes);
    if (this.#opened) await this.step.destination.release?.({ keep });
  }

  #advance({ index }: Slot): void {
    this.#ordinal = index === this.#lastIndex ? this.#ordinal + 1 : 0;
    this.#lastIndex = index;
  }

  /** If it came through before the resume, it is written, and a retry must not write it again. */
  #noteMissing(slot: Slot): void {
    if (this.receipts?.holdsFrom(slot.index, this.#ordinal)) slot.delivered++;
    else this.receipts?.miss(slot.index, this.#ordinal);
  }

  #shaped(row: unknown, slot: Slot): unknown {
    try {
      const shaped = this.step.shape?.(row);
      if (shaped !== undefined && !isThenable(shaped)) return shaped;
      throw new TypeError('Its function must return the row, or null to skip it, and cannot be async.');
    } catch (error) {
      this.#noteMissing(slot);
      this.#setup.refused(slot, this.#ordinal, error);
      return null;
    }
  }

  async #send(): Promise<void> {
    for (const earlier of this.#setup.after) await earlier.flush();
    await this.#waitUntilPending((this.step.destination.pendingWrites ?? 1) - 1);
    // The run has failed, perhaps on a row of the batch before, so no later row may be written.
    if (this.#setup.run.overseer?.broken) throw this.#setup.run.fatal?.error;
    this.#writes.push(this.#write(this.#rows, this.#slots, this.#ordinals));
    [this.#rows, this.#slots, this.#ordinals] = [[], [], []];
  }

  async #waitUntilPending(count: number): Promise<void> {
    for (; this.#writes.length > count; void this.#writes.shift()) await this.#writes[0];
    if (this.failure) throw this.failure.error;
  }

  /** Never rejects, since nobody may be waiting for it yet. */
  async #write(rows: unknown[], slots: Slot[], ordinals: number[]): Promise<void> {
    const { run } = this.#setup;
    const { receipts } = this;
    const receipt =
      receipts && ((refusals: readonly Refusal[]) => receipts.issue(slots, ordinals, offsetsOf(refusals)));
    try {
      if (run.dryRun) this.sample.push(...rows.slice(0, SAMPLE_ROWS - this.sample.length));
      const refusals = run.dryRun ? [] : refusalsIn(await this.step.destination.write(rows, { receipt }), slots.length);
      this.written += slots.length - refusals.length;
      for (const { offset, error } of refusals) {
        const slot = slots[offset] as Slot;
        slot.delivered--;
        this.#setup.refused(slot, ordinals[offset] as number, error);
      }
      if (run.dryRun || !run.events.wants('afterLoad')) return;
      const refused = new Set(offsetsOf(refusals));
      run.events.emit('afterLoad', {
        destination: this.step.name,
        rows: rows.filter((_, offset) => !refused.has(offset)).map(parsed),
      });
    } catch (cause) {
      const problem = `The ${this.step.label} failed on the rows from ${slots[0]?.index} on: ${messageOf(cause)}`;
      this.failure ??= {
        error: isProcessorError(cause) ? cause : new ProcessorError('ERR_DESTINATION', problem, { cause }),
      };
      run.fail(this.failure.error);
    }
  }
}

/** A user's `write` may return anything, such as the ids that an insert gave. */
function refusalsIn(returned: unknown, rowCount: number): readonly Refusal[] {
  const isRefusal = (item: Partial<Refusal> | null): boolean =>
    Number.isInteger(item?.offset) && (item?.offset as number) < rowCount && 'error' in (item as object);
  return Array.isArray(returned) && returned.every(isRefusal) ? returned : [];
}

function offsetsOf(refusals: readonly Refusal[]): number[] {
  return refusals.map(({ offset }) => offset);
}
