import { setTimeout as sleep } from 'node:timers/promises';
import { settlesWithin } from '../../lib/support/awaitable.js';
import { aWholeNumber, type Rules } from '../../lib/support/check-options.js';
import { messageOf, PermanentError } from '../../lib/support/errors.js';
import { formatDuration, printable } from '../../lib/support/format.js';
import { printWarning } from '../../lib/support/print-warning.js';
import { retryAfterMs } from '../../lib/support/retry-after.js';
import { retry } from '../../lib/support/retry.js';

export interface DeliveryOptions {
  /** Milliseconds for each attempt. */
  readonly timeout?: number;
  /**
   * Default 3, with pauses of 250 ms, 500 ms and so on. A refusal is not retried: HTTP 3xx or 4xx but 408 and 429, or
   * SMTP 5xx. A recipient that the server puts off is tried again alone, and one that it refuses is named in a warning.
   *
   * Progress is never retried, and is skipped while something else is being sent. A run's last notification and its
   * mail get all their attempts. Earlier notifications get 2 s more, after any `Retry-After`, and are then given up.
   */
  readonly attempts?: number;
}

export const deliveryRules: Rules<DeliveryOptions> = {
  timeout: aWholeNumber(1, 120_000),
  attempts: aWholeNumber(1, 8),
};

export interface Delivery {
  /** Completes "Could not deliver …". It holds no secrets. */
  readonly description: string;
  readonly attempts?: number;
  /** One attempt. An error that is `permanent` is not retried, and one with `waitMs` holds back all deliveries. */
  send(signal: AbortSignal): Promise<unknown>;
}

export const DEFAULT_TIMEOUT_MS = 5000;

const MAX_WAITING = 100;
const FIRST_PAUSE_MS = 250;
/** How long earlier deliveries may keep the last one waiting. */
const GRACE_MS = 2000;
/** How long a delivery may be held back by Retry-After, and all of them together once the run has ended. */
const MAX_HOLD_MS = 60_000;

/** Sends one run's deliveries in order, one at a time, in bounded time and memory. A failure is only ever a warning. */
export class Outbox {
  readonly #timeout: number;
  readonly #attempts: number;
  readonly #waiting: Delivery[] = [];
  readonly #givingUp = new AbortController();
  #draining: Promise<void> | undefined;
  #warned = false;
  /** When the endpoint will take a request again, by `performance.now()`. */
  #notBefore = 0;
  #closedAt = Infinity;

  constructor({ timeout = DEFAULT_TIMEOUT_MS, attempts = 3 }: DeliveryOptions) {
    this.#timeout = timeout;
    this.#attempts = attempts;
  }

  /** When too many are waiting, the oldest is dropped. */
  enqueue(delivery: Delivery): void {
    const dropped = this.#waiting.push(delivery) > MAX_WAITING && this.#waiting.shift();
    if (dropped) this.#warnOnce(dropped, `more than ${MAX_WAITING} were waiting`);
    this.#draining ??= this.#drain();
  }

  /** For a delivery that soon goes stale: it is sent at once or not at all, and never retried. Says whether it was taken. */
  offer(delivery: Delivery): boolean {
    if (this.#draining || this.#holdMs() > 0) return false;
    this.enqueue({ ...delivery, attempts: 1 });
    return true;
  }

  /** The last delivery gets all its attempts, whatever became of the others. */
  async close(last?: Delivery): Promise<void> {
    this.#closedAt = performance.now();
    // The last one would have to wait as long, so that time is not taken from the earlier ones.
    let graceMs = GRACE_MS;
    while (this.#draining && graceMs > 0) {
      await settlesWithin(this.#draining, graceMs);
      graceMs = this.#mayHold(this.#closedAt) ? this.#notBefore + GRACE_MS - performance.now() : 0;
    }
    if (this.#draining) {
      this.#givingUp.abort(new Error('the run ended first'));
      await this.#draining;
    }
    if (last) await this.#deliver(last).catch((error: unknown) => printWarning(failureOf(last, error)));
  }

  async #drain(): Promise<void> {
    for (let next; (next = this.#waiting.shift());) {
      const delivery = next;
      await this.#deliver(delivery, this.#givingUp.signal).catch((error: unknown) => this.#warnOnce(delivery, error));
    }
    this.#draining = undefined;
  }

  /** Rejects with the reason why the last attempt failed, even if it was the pause after it that was cut short. */
  async #deliver(delivery: Delivery, givingUp?: AbortSignal): Promise<unknown> {
    let failure: unknown;
    let isFinal = false;
    const start = performance.now();
    const attempt = async (): Promise<unknown> => {
      // A timer may fire a little early.
      while (this.#holdMs() > 0 && this.#mayHold(start)) await sleep(this.#holdMs(), undefined, { signal: givingUp });
      return attemptWithin(delivery, this.#timeout, givingUp).catch((error: unknown) => {
        const { permanent, waitMs } = Object(error) as { permanent?: boolean; waitMs?: number };
        this.#notBefore = waitMs === undefined ? 0 : performance.now() + waitMs;
        const isTooLong = waitMs !== undefined && !this.#mayHold(start);
        const limit = `past the limit of ${formatDuration(MAX_HOLD_MS)} in all`;
        failure = isTooLong ? `${messageOf(error)}, and asks for a wait of ${formatDuration(waitMs)}, ${limit}` : error;
        isFinal = Boolean(permanent) || isTooLong;
        throw error;
      });
    };
    const retries = (delivery.attempts ?? this.#attempts) - 1;
    return retry(attempt, { retries, minTimeout: FIRST_PAUSE_MS, signal: givingUp, shouldRetry: () => !isFinal }).catch(
      (error: unknown) => Promise.reject(failure ?? error),
    );
  }

  #holdMs(): number {
    return this.#notBefore - performance.now();
  }

  #mayHold(since: number): boolean {
    return this.#notBefore <= Math.min(since, this.#closedAt) + MAX_HOLD_MS;
  }

  #warnOnce(delivery: Delivery, error: unknown): void {
    if (!this.#warned) printWarning(`${failureOf(delivery, error)} The run goes on.`);
    this.#warned = true;
  }
}

function failureOf({ description }: Delivery, error: unknown): string {
  return printable(`Could not deliver ${description}: ${messageOf(error).replace(/\.$/, '')}.`);
}

/** Ends on time even if the client pays no heed to the signal. */
function attemptWithin(delivery: Delivery, ms: number, givingUp: AbortSignal | undefined): Promise<unknown> {
  const attempt = new AbortController();
  const giveUp = (): void => attempt.abort(givingUp?.reason);
  const timer = setTimeout(() => attempt.abort(new Error(`there was no answer in ${formatDuration(ms)}`)), ms);
  givingUp?.addEventListener('abort', giveUp);
  return new Promise((resolve, reject) => {
    attempt.signal.addEventListener('abort', () => reject(attempt.signal.reason));
    delivery.send(attempt.signal).then(resolve, reject);
  }).finally(() => {
    clearTimeout(timer);
    givingUp?.removeEventListener('abort', giveUp);
  });
}

/** Worth another attempt only if the server is busy or broken, or says when to come back. */
export function httpFailure(status: number, detail = '', headers?: Pick<Headers, 'get'>): Error {
  const message = `it answered ${status} ${detail}`.trim();
  const waitMs = headers && status >= 400 ? retryAfterMs(status, headers) : undefined;
  if (waitMs !== undefined) return Object.assign(new Error(message), { waitMs });
  return status >= 500 || status === 408 || status === 429 ? new Error(message) : new PermanentError(message);
}
