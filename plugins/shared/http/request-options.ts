import { aNumber, aWholeNumber, type Rules } from '../../../lib/support/check-options.js';

/** How patient a request is, whether for a page of an API or for a file. */
export interface RequestOptions {
  /**
   * Requests in a row that may fail. Default 5. A request is retried after a network fault, a timeout, the statuses
   * 408, 425, 429, 500, 502 to 504 and 520 to 524, and any refusal with a `Retry-After`.
   */
  readonly attempts?: number;
  /** Milliseconds before the first retry, doubled for each further one. Default 1000. */
  readonly interval?: number;
  /**
   * The longest `Retry-After` or rate limit to wait out, in milliseconds. Default 15 minutes. A rate limit is a 403 or
   * 429 with `X-RateLimit-Reset`, `X-Rate-Limit-Reset` or `RateLimit-Reset`, unless the server says that requests
   * remain.
   */
  readonly maxWait?: number;
  /**
   * Milliseconds for each page with its body, or of silence while a file is read. Default 60,000. Whatever this says,
   * Node's `fetch` gives up after 5 minutes of silence.
   */
  readonly timeout?: number;
}

const DAY_MS = 86_400_000;

export const requestRules: Rules<RequestOptions> = {
  attempts: aWholeNumber(1, 1000),
  interval: aNumber(0, DAY_MS),
  maxWait: aNumber(0, DAY_MS),
  timeout: aWholeNumber(1, DAY_MS),
};

export function requestSettings(options: RequestOptions): Required<RequestOptions> {
  const { attempts = 5, interval = 1000, maxWait = 900_000, timeout = 60_000 } = options;
  return { attempts, interval, maxWait, timeout };
}
