import { PermanentError } from '../../lib/support/errors.js';
import { retryAfterMs } from '../../lib/support/retry-after.js';

/** Worth another attempt only if the server is busy or broken, or says when to come back. */
export function httpFailure(status: number, detail = '', headers?: Pick<Headers, 'get'>): Error {
  const message = `it answered ${status} ${detail}`.trim();
  const waitMs = headers && status >= 400 ? retryAfterMs(status, headers) : undefined;
  if (waitMs !== undefined) return Object.assign(new Error(message), { waitMs });
  return status >= 500 || status === 408 || status === 429 ? new Error(message) : new PermanentError(message);
}
