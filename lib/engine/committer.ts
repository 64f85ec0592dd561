import { isThenable } from '../support/awaitable.js';
import { Fifo } from '../support/fifo.js';
import type { CommitSink } from './commit-sink.js';
import { FAILED, SUCCEEDED, UNSETTLED, type RecordState } from './record-state.js';
import type { Run } from './run.js';

interface CommitterSetup extends Pick<Run, 'control' | 'counters'> {
  readonly sink: CommitSink;
  readonly isStored: boolean;
  readonly durability: { committed(item: RecordState): void };
}

/** The actor that takes outcomes in any order, and hands them to the sink in source order. */
export class Committer {
  /** Records that have had their turn but are not committed, oldest first. */
  readonly pending = new Fifo<RecordState>();
  /** Whether `collect` or a checkpoint is under way. */
  busy = false;
  /** One of those threw, so the processor's state may be half changed. Nothing more is committed. */
  broken = false;
  /** The record of index `at` is not committed until `pass` has given the next such index. */
  barrier: { at: number; pass(): Promise<number> } | undefined;
  readonly #run: CommitterSetup;
  readonly #advanced: () => void;
  #exclusiveAction: (() => Promise<unknown>) | undefined;

  /** `advanced` is told whenever records were committed, which is what earns the reader its credit. */
  constructor(run: CommitterSetup, advanced: () => void) {
    this.#run = run;
    this.#advanced = advanced;
  }

  /** Commits the unbroken run of settled records at the front. */
  commit(): void {
    if (this.busy) return;
    this.busy = true;
    while (!this.broken) {
      const item = this.pending.peek();
      const settled = item !== undefined && (item.state === SUCCEEDED || item.state === FAILED);
      if (this.#exclusiveAction || (settled && item.index === this.barrier?.at)) return this.#pause();
      if (!settled) break;
      try {
        const collecting = this.#collect(item);
        if (isThenable(collecting)) return void collecting.then(this.#collected, this.#break);
      } catch (error) {
        return this.#break(error);
      }
      this.pending.shift();
    }
    this.busy = false;
    this.#advanced();
  }

  /** The short way for a success that nothing collects or stores. False if it has to go through `commit`. */
  dropIfOldest(item: RecordState): boolean {
    const { pending } = this;
    const { sink, isStored, control, counters } = this.#run;
    if (sink.commit || isStored || pending.peek() !== item || control.stopping) return false;
    counters.fraction = item.chunk.batch.fraction;
    pending.shift();
    if (pending.length > 0 && pending.peek()?.state !== UNSETTLED) this.commit();
    return true;
  }

  /** Runs `action` as soon as no `collect` is under way, and starts none until it is done. */
  between(action: () => Promise<unknown>): void {
    this.#exclusiveAction = action;
    this.commit();
  }

  /** After a cancel with no journal: collects what succeeded beyond a record that never settled. */
  async collectSettledAhead(): Promise<void> {
    if (this.broken) return;
    for (let item; (item = this.pending.shift());) if (item.state === SUCCEEDED) await this.#collect(item);
  }

  #collect(item: RecordState): unknown {
    const { durability, sink, counters } = this.#run;
    const { fraction } = item.chunk.batch;
    if (fraction !== undefined) counters.fraction = fraction;
    durability.committed(item);
    return sink.commit?.(item);
  }

  #pause(): void {
    const { barrier } = this;
    const action = this.#exclusiveAction ?? (async () => barrier && (barrier.at = await barrier.pass()));
    this.#exclusiveAction = undefined;
    action().then(this.#goOn, this.#break);
  }

  readonly #collected = (): void => {
    this.pending.shift();
    this.#goOn();
  };

  readonly #goOn = (): void => {
    this.busy = false;
    this.commit();
  };

  readonly #break = (error: unknown): void => {
    this.broken = true;
    this.busy = false;
    this.#run.control.failUnlessCancelled(error);
    this.#advanced();
  };
}
