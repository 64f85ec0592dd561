import { ProcessorError } from '../errors.js';

export function cannotResume(runId: string, reason: string): ProcessorError {
  return new ProcessorError(
    'ERR_CANNOT_RESUME',
    `Run ${runId} is unfinished and cannot be resumed: ${reason}. To begin again from the first record, use ` +
      '--restart (or restart: true); what was already written stays written.',
  );
}
