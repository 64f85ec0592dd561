import { isProcessorError, messageOf, ProcessorError } from '../../../lib/support/errors.js';

/** Makes the function that throws a driver's error again, with what was being done, and where. */
export function failedTo(action: 'read' | 'write', name: string): (cause: unknown) => never {
  return (cause) => {
    if (isProcessorError(cause)) throw cause;
    throw new ProcessorError('ERR_DATABASE', `Cannot ${action} ${name}: ${messageOf(cause)}`, { cause });
  };
}
