import { PermanentError } from '../support/errors.js';

/** Known by its message, which is all that a worker or a journal of the first release gives. */
const MESSAGE = /^Record \d+ was processed, but its outcome cannot leave the worker: (.*)/s;

/** The failure of a record whose work was done. Another attempt would do that work twice. */
export interface UndeliverableError extends Error {
  /** What `process` returned, with a description in place of each part that is not plain data. */
  readonly result?: unknown;
}

/** `problem` begins with the path of what is not plain data, as in `result.user is an instance of User`. */
export function undeliverableError(index: number, problem: string, result?: unknown): UndeliverableError {
  const error = new PermanentError(
    `Record ${index} was processed, but its outcome cannot leave the worker: ${problem}. It will not run again. ` +
      'Use plain data only, or runConcurrently().',
  );
  return Object.defineProperty(error, 'result', { value: result });
}

/** With `path`, only if that part of the outcome was at fault. */
export function isUndeliverable(error: unknown, path = ''): error is UndeliverableError {
  const { name, message } = Object(error) as Partial<Error>;
  return name === 'PermanentError' && (MESSAGE.exec(String(message))?.[1]?.startsWith(path) ?? false);
}
