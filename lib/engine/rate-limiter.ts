import type { RateLimit } from '../contracts/run-options.js';

/** Timers fire late. This much lateness is made up for, and paid for by a slightly wider spacing. */
const MAX_SLACK_MS = 10;
const MIN_KEYS_TO_SWEEP = 1024;

/** Spaces starts evenly, so that no interval, wherever it begins, holds more than the limit. */
export class RateLimiter {
  readonly #slack: number;
  readonly #gap: number;
  readonly #keyGap: number;
  readonly #dueByKey = new Map<string, number>();
  #due = 0;
  #sweepAt = MIN_KEYS_TO_SWEEP;

  constructor(rate: number | RateLimit) {
    const { limit = Infinity, perKey = Infinity, interval = 1000 } = typeof rate === 'number' ? { limit: rate } : rate;
    this.#slack = Math.min(MAX_SLACK_MS, interval / 50);
    this.#gap = (interval + this.#slack) / limit;
    this.#keyGap = (interval + this.#slack) / perKey;
  }

  /** Milliseconds until any attempt may start. */
  wait(now: number): number {
    return this.#due - this.#slack - now;
  }

  waitForKey(key: string | undefined, now: number): number {
    return key === undefined ? 0 : (this.#dueByKey.get(key) ?? 0) - this.#slack - now;
  }

  started(key: string | undefined, now: number, records = 1): void {
    this.#due = Math.max(this.#due, now) + this.#gap * records;
    if (key === undefined || this.#keyGap === 0) return;
    this.#dueByKey.set(key, Math.max(this.#dueByKey.get(key) ?? 0, now) + this.#keyGap);
    if (this.#dueByKey.size < this.#sweepAt) return;
    for (const [known, due] of this.#dueByKey) if (due <= now) this.#dueByKey.delete(known);
    this.#sweepAt = Math.max(MIN_KEYS_TO_SWEEP, this.#dueByKey.size * 2);
  }
}

/** A batch starts all at once, so it holds no more records than one interval allows. */
export function mostAtOnce(rate: number | RateLimit | undefined): number {
  return Math.max(1, Math.floor((typeof rate === 'number' ? rate : rate?.limit) ?? Infinity));
}
