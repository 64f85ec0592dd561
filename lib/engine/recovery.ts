import { isUndeliverable } from '../codec/undeliverable.js';
import type { BatchValues } from '../contracts/batch-call.js';
import type { RetryOptions } from '../contracts/processor.js';
import { retry } from '../support/retry.js';
import type { ActiveRun } from './active-run.js';
import { membersOf, RecordGroup, type Work } from './record-group.js';
import type { RecordState } from './record-state.js';
import { describe, detailsOf } from './run.js';

const MAX_REDOS = 100;
const HOUR_MS = 3_600_000;

/** How an attempt ended. `over` is a success, which the dispatcher has dealt with, or a run that stopped first. */
type AttemptResult = { readonly error: unknown } | 'over';

export interface RecoveryListener {
  /** Another attempt is due. With `first`, before all others. */
  requeue(work: Work, options?: { first: boolean }): void;
  /** No retry and no redo is left. */
  gaveUp(item: RecordState, error: unknown): void;
  /** An attempt that seemed to fail had committed. */
  confirmed(group: RecordGroup, values: BatchValues): void;
  changed(): void;
}

/** Takes a record or a group from its first failure through its retries, `recordError` and redos. */
export class Recovery {
  /** How many are on that way. */
  count = 0;
  readonly #run: ActiveRun;
  readonly #listener: RecoveryListener;
  /** Those that wait for an attempt which is not yet taken, or under way. */
  readonly #awaited = new Map<Work, (result: AttemptResult) => void>();
  #warnedOfRedos = false;

  constructor(run: ActiveRun, listener: RecoveryListener) {
    this.#run = run;
    this.#listener = listener;
  }

  failed(work: Work, error: unknown, { retriable }: { retriable: boolean }): void {
    if (this.#tell(work, { error })) return;
    this.count++;
    void this.#recover(work, error, retriable)
      .catch(this.#run.control.failUnlessCancelled)
      .then(() => {
        this.count--;
        this.#listener.changed();
      });
  }

  /** It has succeeded, or the run has stopped. */
  end(work: Work): void {
    this.#tell(work, 'over');
  }

  #tell(work: Work, result: AttemptResult): boolean {
    this.#awaited.get(work)?.(result);
    return this.#awaited.delete(work);
  }

  #attemptAgain(work: Work): Promise<AttemptResult> {
    if (this.#run.control.stopping) return Promise.resolve('over');
    return new Promise((resolve) => {
      for (const item of membersOf(work)) item.attempt++;
      this.#awaited.set(work, resolve);
      this.#listener.requeue(work);
    });
  }

  /** Read each time, since it may be a getter. */
  get #retry(): RetryOptions {
    const { retry } = this.#run.processor;
    return retry === true ? {} : retry || { attempts: 1 };
  }

  /** A rejection is fatal. */
  async #recover(failed: Work, error: unknown, retriable: boolean): Promise<void> {
    let result: AttemptResult = { error };
    for (let work = failed, redos = 0; result !== 'over'; redos++) {
      if (retriable || redos > 0) result = await this.#useUpAttempts(work, result.error);
      if (result === 'over' || (work instanceof RecordGroup && (await this.#lookCloser(work)))) return;
      const redone: RecordState[] = [];
      for (const item of membersOf(work)) {
        const wanted = (await this.#recordError(item, result.error)) === 'redo';
        if (wanted && this.#mayRedo(item, result.error, redos)) redone.push(item);
        else this.#listener.gaveUp(item, result.error);
      }
      if (redone.length === 0) return;
      if (work instanceof RecordGroup) work = work.part(redone);
      result = await this.#attemptAgain(work);
    }
  }

  /** A transaction that failed has left nothing behind, so its halves can be tried. False if its records have failed. */
  async #lookCloser(group: RecordGroup): Promise<boolean> {
    const { receipts, control } = this.#run;
    if (!receipts) return false;
    if (group.size > 1) {
      if (!control.stopping) for (const half of group.halves().reverse()) this.#listener.requeue(half, { first: true });
      return true;
    }
    const committed = await receipts.confirm(group);
    if (committed) this.#listener.confirmed(group, committed.values);
    return committed !== undefined;
  }

  async #useUpAttempts(work: Work, firstError: unknown): Promise<AttemptResult> {
    const { attempts = 10, interval = 2000, factor = 1, maxInterval, jitter = false } = this.#retry;
    if (attempts === 1) return { error: firstError };
    const { control, events, counters } = this.#run;
    const { signal } = control;
    const members = membersOf(work);
    let last: AttemptResult = { error: firstError };
    const attempt = async (number: number): Promise<'over'> => {
      if (number > 1) {
        counters.retries += members.length;
        last = await this.#attemptAgain(work);
      }
      if (last === 'over') return last;
      // Thrown whole, so that it is told apart from what `retry.when` throws.
      throw last;
    };
    const shouldRetry = async (failure: unknown): Promise<boolean> => {
      const { error } = failure as { error: unknown };
      if (!(await this.#worthRetrying(error))) return false;
      if (!signal.aborted) for (const item of members) events.emit('retry', { ...detailsOf(this.#run, item), error });
      counters.lastRetry = { item: members[0] as RecordState, error };
      return true;
    };
    const backoff = { minTimeout: interval, maxTimeout: maxInterval ?? Math.max(HOUR_MS, interval), factor };
    return retry(attempt, { ...backoff, retries: attempts - 1, randomize: jitter, signal, shouldRetry }).catch(
      (thrown: unknown) => (thrown === last ? last : thrown === signal.reason ? 'over' : Promise.reject(thrown)),
    );
  }

  async #worthRetrying(error: unknown): Promise<boolean> {
    if ((error as { permanent?: unknown } | null)?.permanent === true) return false;
    return this.#retry.when ? Boolean(await this.#retry.when(error)) : true;
  }

  async #recordError(item: RecordState, error: unknown): Promise<unknown> {
    const { events, processor } = this.#run;
    const details = { ...detailsOf(this.#run, item), error };
    events.emit('beforeRecordError', details);
    const verdict = await processor.recordError?.(item.record, error);
    events.emit('afterRecordError', details);
    return verdict;
  }

  #mayRedo(item: RecordState, error: unknown, redos: number): boolean {
    if (item.unreadable || isUndeliverable(error)) return false;
    if (redos === MAX_REDOS && !this.#warnedOfRedos) {
      this.#warnedOfRedos = true;
      this.#run.control.warn(
        `recordError() asked to redo ${describe(this.#run, item)} more than ${MAX_REDOS} times. It counts as failed, as ` +
          'will any other that does the same.',
      );
    }
    return redos < MAX_REDOS;
  }
}
