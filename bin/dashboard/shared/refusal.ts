import { isProcessorError, messageOf } from '../../../lib/support/errors.js';

const STATUS_OF_CODE: Readonly<Record<string, number>> = {
  ERR_USAGE: 400,
  ERR_NO_RUN: 404,
  ERR_NO_JOURNAL: 404,
  ERR_RUN_NOT_LIVE: 409,
};

/** Why a request is not served, in words for the visitor. */
export class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }

  static of(error: unknown): Refusal {
    if (error instanceof Refusal) return error;
    return new Refusal((isProcessorError(error) && STATUS_OF_CODE[error.code]) || 500, messageOf(error));
  }
}
