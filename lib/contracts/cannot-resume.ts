import { ProcessorError } from '../support/errors.js';

export function cannotResume(runId: string | undefined, reason: string): ProcessorError {
  return new ProcessorError(
    'ERR_CANNOT_RESUME',
    `${runId ? `Run ${runId}` : 'The run'} is unfinished and cannot be resumed: ${reason}. To begin again from the ` +
      'first record, use --restart (or restart: true); what was already written stays written.',
  );
}
