import { PermanentError } from '../support/errors.js';

/** A task lacks options, or entries of the report, that it requires. */
export class MissingParametersError extends PermanentError {
  override name = 'MissingParametersError';
}

/** A task's `validate` refused its input, or the task gave something that is not a result. */
export class InvalidTaskError extends PermanentError {
  override name = 'InvalidTaskError';
}

/** A task said that it had failed. */
export class TaskFailedError extends PermanentError {
  override name = 'TaskFailedError';
}
