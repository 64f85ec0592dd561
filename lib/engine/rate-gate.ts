import type { RateLimit } from '../contracts/run-options.js';
import { RateLimiter } from './rate-limiter.js';
import { membersOf, type Work } from './record-group.js';

/** Holds attempts back until the rate limit lets them start. */
export class RateGate {
  /** The overall limit holds one back, and so all others too. */
  closed = false;
  readonly #limiter: RateLimiter;
  readonly #release: (item: Work) => void;
  readonly #waiting = new Map<Work, NodeJS.Timeout>();

  /** `release` gets an attempt back when its wait is over. */
  constructor(rate: number | RateLimit, release: (item: Work) => void) {
    this.#limiter = new RateLimiter(rate);
    this.#release = release;
  }

  /** Whether the attempt may start now. */
  admit(item: Work): boolean {
    const now = performance.now();
    const keyWait = this.#limiter.waitForKey(item.key, now);
    const wait = Math.max(keyWait, this.#limiter.wait(now));
    if (wait <= 0) {
      this.#limiter.started(item.key, now, membersOf(item).length);
      return true;
    }
    const holdsAll = (this.closed = keyWait <= 0);
    const release = (): void => {
      this.#waiting.delete(item);
      if (holdsAll) this.closed = false;
      this.#release(item);
    };
    this.#waiting.set(item, setTimeout(release, Math.ceil(wait)));
    return false;
  }

  /** Gives those that wait, and will never release them. */
  stop(): Work[] {
    this.#waiting.forEach((timer) => clearTimeout(timer));
    return [...this.#waiting.keys()];
  }
}
