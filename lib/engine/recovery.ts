import pRetry from 'p-retry';
import type { RetryOptions } from '../contracts/processor.js';
import { isUndeliverable } from '../codec/undeliverable.js';
import type { Run } from './run.js';
import type { RecordState } from './record-state.js';

const MAX_REDOS = 100;
const HOUR_MS = 3_600_000;

/** How an attempt ended. `over` is a success, which the dispatcher has dealt with, or a run that stopped first. */
export type AttemptResult = { readonly error: unknown } | 'over';

/** Wraps what was thrown, because p-retry never retries a TypeError and replaces what is not an Error. */
class FailedAttempt extends Error {
  readonly thrown: unknown;

  constructor(thrown: unknown) {
    super();
    this.thrown = thrown;
  }
}

/** Takes a record from its first failure through its retries, `recordError` and redos. */
export class Recovery {
  readonly #run: Run;
  readonly #attemptAgain: (item: RecordState) => Promise<AttemptResult>;
  #warnedOfRedos = false;

  constructor(run: Run, attemptAgain: (item: RecordState) => Promise<AttemptResult>) {
    this.#run = run;
    this.#attemptAgain = attemptAgain;
  }

  /** Read each time, since a workflow's is that of the step at hand. */
  get #retry(): RetryOptions {
    const { retry } = this.#run.processor;
    return retry === true ? {} : retry || { attempts: 1 };
  }

  /** Resolves to the error if the record has failed for good. A rejection is fatal. */
  async recover(item: RecordState, error: unknown, { retriable }: { retriable: boolean }): Promise<AttemptResult> {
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
    const { signal, events, counters } = this.#run;
    let last = firstError;
    const attempt = async (number: number): Promise<void> => {
      if (number > 1) {
        counters.retries++;
        const result = await this.#attemptAgain(item);
        if (result === 'over') return;
        last = result.error;
      }
      throw new FailedAttempt(last);
    };
    try {
      await pRetry(attempt, {
        retries: attempts - 1,
        minTimeout: interval,
        maxTimeout: maxInterval ?? Math.max(HOUR_MS, interval),
        factor,
        randomize: jitter,
        signal,
        shouldRetry: async ({ error }) => {
          if (!(error instanceof FailedAttempt) || !(await this.#worthRetrying(last))) return false;
          if (!signal.aborted) events.emit('retry', { ...this.#run.about(item), error: last });
          counters.lastRetry = { item, error: last };
          return true;
        },
      });
      return 'over';
    } catch (error) {
      if (error instanceof FailedAttempt) return { error: error.thrown };
      if (error === signal.reason) return 'over';
      throw error;
    }
  }

  async #worthRetrying(error: unknown): Promise<boolean> {
    if ((error as { permanent?: unknown } | null)?.permanent === true) return false;
    return this.#retry.when ? Boolean(await this.#retry.when(error)) : true;
  }

  async #recordError(item: RecordState, error: unknown): Promise<unknown> {
    const { events, processor } = this.#run;
    const details = { ...this.#run.about(item), error };
    events.emit('beforeRecordError', details);
    const verdict = await processor.recordError?.(item.record, error);
    events.emit('afterRecordError', details);
    return verdict;
  }

  #warnOfRedos(item: RecordState): void {
    if (this.#warnedOfRedos) return;
    this.#warnedOfRedos = true;
    this.#run.events.warn(
      `recordError() asked to redo ${this.#run.describe(item)} more than ${MAX_REDOS} times. It counts as failed, as ` +
        'will any other that does the same.',
    );
  }
}
