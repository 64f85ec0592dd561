import { isProcessorError, messageOf, ProcessorError } from '../../../lib/support/errors.js';

/** Adds to a driver's error what was being done, and where. */
export function explainFailure(what: string, cause: unknown): ProcessorError {
  return isProcessorError(cause)
    ? cause
    : new ProcessorError('ERR_DATABASE', `${what}: ${messageOf(cause)}`, { cause });
}
