import { PermanentError } from '../../lib/errors.js';

/** Worth another attempt only if the server is busy or broken. */
export function httpFailure(status: number, detail = ''): Error {
  const message = `it answered ${status} ${detail}`.trim();
  return status >= 500 || status === 408 || status === 429 ? new Error(message) : new PermanentError(message);
}
