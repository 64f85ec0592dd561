import { isThenable } from '../support/awaitable.js';
import { Fifo } from '../support/fifo.js';
import type { Run } from './run.js';
import { SUCCEEDED, UNSETTLED, type Slot } from './slot.js';

/** The actor that takes outcomes in any order, and hands them to `collect` in source order. */
export class Committer {
  /** Records that are read but not committed, oldest first. */
  readonly pending = new Fifo<Slot>();
  /** Whether `collect` is running. */
  busy = false;
  readonly #run: Run;
  readonly #collects: boolean;
  readonly #advanced: () => void;
  #broken = false;

  /** `advanced` is told whenever records were committed, which is what earns the reader its credit. */
  constructor(run: Run, advanced: () => void) {
    this.#run = run;
    this.#collects = run.defines('collect');
    this.#advanced = advanced;
  }

  /** Commits the unbroken run of settled records at the front. */
  commit(): void {
    if (this.busy) return;
    this.busy = true;
    for (let slot; (slot = this.pending.peek()) && slot.state !== UNSETTLED && !this.#broken;) {
      try {
        const collecting = this.#collect(slot);
        if (isThenable(collecting)) return void collecting.then(this.#collected, this.#collectFailed);
      } catch (error) {
        return this.#collectFailed(error);
      }
      this.pending.shift();
    }
    this.busy = false;
    this.#advanced();
  }

  /** After a cancel: collects the records that succeeded beyond one that never settled, so that none goes unheard. */
  async collectStragglers(): Promise<void> {
    for (let slot; (slot = this.pending.shift());) await this.#collect(slot);
  }

  #collect(slot: Slot): unknown {
    const { batch } = slot.chunk;
    if (batch.fraction !== undefined) this.#run.tally.fraction = batch.fraction;
    if (slot.state !== SUCCEEDED || !this.#collects) return undefined;
    return this.#run.processor.collect?.(slot.outcome, slot.record);
  }

  readonly #collected = (): void => {
    this.pending.shift();
    this.busy = false;
    this.commit();
  };

  readonly #collectFailed = (error: unknown): void => {
    this.#broken = true;
    this.busy = false;
    this.#run.fail(error);
    this.#advanced();
  };
}
