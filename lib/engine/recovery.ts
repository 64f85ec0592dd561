import { isUndeliverable } from '../codec/undeliverable.js';
import type { RetryOptions } from '../contracts/processor.js';
import { retry } from '../support/retry.js';
import type { RecordState } from './record-state.js';
import { describe, detailsOf, type Run } from './run.js';

const MAX_REDOS = 100;
const HOUR_MS = 3_600_000;

/** How an attempt ended. `over` is a success, which the dispatcher has dealt with, or a run that stopped first. */
type AttemptResult = { readonly error: unknown } | 'over';

export interface RecoveryListener {
  /** Another attempt is due. */
  requeue(item: RecordState): void;
  /** No retry and no redo is left. */
  gaveUp(item: RecordState, error: unknown): void;
  changed(): void;
}

/** Takes a record from its first failure through its retries, `recordError` and redos. */
export class Recovery {
  /** How many records are on that way. */
  count = 0;
  readonly #run: Run;
  readonly #listener: RecoveryListener;
  /** Those that wait for an attempt which is not yet taken, or under way. */
  readonly #awaited = new Map<RecordState, (result: AttemptResult) => void>();
  #warnedOfRedos = false;

  constructor(run: Run, listener: RecoveryListener) {
    this.#run = run;
    this.#listener = listener;
  }

  failed(item: RecordState, error: unknown, { retriable }: { retriable: boolean }): void {
    if (this.#tell(item, { error })) return;
    this.count++;
    void this.#recover(item, error, retriable)
      .then((result) => result === 'over' || this.#listener.gaveUp(item, result.error))
      .catch(this.#run.control.fail)
      .then(() => {
        this.count--;
        this.#listener.changed();
      });
  }

  /** The record has succeeded, or the run has stopped. */
  end(item: RecordState): void {
    this.#tell(item, 'over');
  }

  #tell(item: RecordState, result: AttemptResult): boolean {
    this.#awaited.get(item)?.(result);
    return this.#awaited.delete(item);
  }

  #attemptAgain(item: RecordState): Promise<AttemptResult> {
    if (this.#run.control.stopping) return Promise.resolve('over');
    return new Promise((resolve) => {
      item.attempt++;
      this.#awaited.set(item, resolve);
      this.#listener.requeue(item);
    });
  }

  /** Read each time, since it may be a getter. */
  get #retry(): RetryOptions {
    const { retry } = this.#run.processor;
    return retry === true ? {} : retry || { attempts: 1 };
  }

  /** Resolves to the error if the record has failed for good. A rejection is fatal. */
  async #recover(item: RecordState, error: unknown, retriable: boolean): Promise<AttemptResult> {
    let result: AttemptResult = { error };
    for (let redos = 0; result !== 'over'; redos++) {
      if (retriable || redos > 0) result = await this.#useUpAttempts(item, result.error);
      if (result === 'over' || (await this.#recordError(item, result.error)) !== 'redo') break;
      if (item.unreadable || isUndeliverable(result.error)) break;
      if (redos === MAX_REDOS) {
        this.#warnOfRedos(item);
        break;
      }
      result = await this.#attemptAgain(item);
    }
    return result;
  }

  async #useUpAttempts(item: RecordState, firstError: unknown): Promise<AttemptResult> {
    const { attempts = 10, interval = 2000, factor = 1, maxInterval, jitter = false } = this.#retry;
    if (attempts === 1) return { error: firstError };
    const { control, events, counters } = this.#run;
    const { signal } = control;
    let last: AttemptResult = { error: firstError };
    const attempt = async (number: number): Promise<'over'> => {
      if (number > 1) {
        counters.retries++;
        last = await this.#attemptAgain(item);
      }
      if (last === 'over') return last;
      // Thrown whole, so that it is told apart from what `retry.when` throws.
      throw last;
    };
    const shouldRetry = async (failure: unknown): Promise<boolean> => {
      const { error } = failure as { error: unknown };
      if (!(await this.#worthRetrying(error))) return false;
      if (!signal.aborted) events.emit('retry', { ...detailsOf(this.#run, item), error });
      counters.lastRetry = { item, error };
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

  #warnOfRedos(item: RecordState): void {
    if (this.#warnedOfRedos) return;
    this.#warnedOfRedos = true;
    this.#run.control.warn(
      `recordError() asked to redo ${describe(this.#run, item)} more than ${MAX_REDOS} times. It counts as failed, as ` +
        'will any other that does the same.',
    );
  }
}
