import { sizeOf } from '../support/size-of.js';
import type { ActiveRun, NextAction } from './active-run.js';
import type { ByteWindow } from './byte-window.js';
import type { Committer } from './committer.js';
import type { KeyOrder } from './key-order.js';
import { FAILED, FAILED_FATALLY, SUCCEEDED, type RecordState } from './record-state.js';
import { countFailure, countSuccess } from './run.js';

export interface SettlerSetup {
  readonly committer: Committer;
  readonly keys: KeyOrder;
  /** Absent where no record waits for another. */
  readonly bytes: ByteWindow | undefined;
  /** Takes a record whose next call of `process` is due. */
  requeue(item: RecordState): void;
  changed(): void;
}

/** Gives a record its outcome when its attempts are over, unless the run's planner has another call for it. */
export class Settler {
  /** How many records the planner is deciding on. */
  planning = 0;
  readonly #run: ActiveRun;
  readonly #setup: SettlerSetup;

  constructor(run: ActiveRun, setup: SettlerSetup) {
    this.#run = run;
    this.#setup = setup;
  }

  /** For a record whose turn has come. */
  begin(item: RecordState): void {
    const { planner } = this.#run;
    if (planner) this.#follow(item, planner.begin(item));
    else this.#setup.requeue(item);
  }

  /** With no planner, the success has been counted. */
  succeeded(item: RecordState, value: unknown): void {
    const { planner } = this.#run;
    if (planner) this.#follow(item, planner.called(item, { value }));
    else this.#settle(item, SUCCEEDED, value);
  }

  failed(item: RecordState, error: unknown): void {
    const { planner } = this.#run;
    if (planner) this.#follow(item, planner.called(item, { error }));
    else this.#failForGood(item, error);
  }

  #follow(item: RecordState, deciding: Promise<NextAction>): void {
    this.planning++;
    void deciding
      .then((action) => {
        if (action === 'call') {
          [item.attempt, item.announced] = [1, 0];
          return this.#setup.requeue(item);
        }
        if ('error' in action) return this.#failForGood(item, action.error);
        countSuccess(this.#run);
        this.#settle(item, SUCCEEDED, action.value);
      })
      .catch(this.#run.control.failUnlessCancelled)
      .then(() => {
        this.planning--;
        this.#setup.changed();
      });
  }

  #failForGood(item: RecordState, thrown: unknown): void {
    const { sink, limits, control } = this.#run;
    item.chunk.batch.failed?.(item.offset);
    const error = sink.explain ? sink.explain(item, thrown) : thrown;
    countFailure(this.#run, item, error, limits.maxFailures);
    this.#settle(item, control.fatal ? FAILED_FATALLY : FAILED, error);
  }

  #settle(item: RecordState, state: RecordState['state'], outcome: unknown): void {
    const { committer, keys, bytes } = this.#setup;
    item.state = state;
    item.outcome = state !== SUCCEEDED || this.#run.sink.commit ? outcome : undefined;
    const waits = committer.busy || committer.pending.peek() !== item;
    if (waits && item.outcome !== undefined) bytes?.grow(item.chunk, sizeOf(outcome));
    const nextOfKey = item.key === undefined ? undefined : keys.leave(item.key);
    if (nextOfKey) this.begin(nextOfKey);
    committer.commit();
  }
}
