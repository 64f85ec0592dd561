import { isProcessorError, ProcessorError } from '../support/errors.js';
import type { ProcessContext } from './processor.js';

/** Stands in for the record of an attempt that takes several records, or runs in a transaction. Plain data. */
export interface BatchCall<Receipt = unknown> {
  readonly records: readonly unknown[];
  /** `collect` reads the values. */
  readonly needsValues: boolean;
  /** What its transaction is to store. A dry run has none. */
  readonly receipt?: Receipt | undefined;
}

/** One for each record, if the user's code gave them. */
export type BatchValues = readonly unknown[] | undefined;

export type BatchHandler = (call: BatchCall, context: ProcessContext) => Promise<BatchValues>;

/** The part of `Transactional` that runs wherever `process` does. */
export interface Transactions {
  wrap(handler: BatchHandler): BatchHandler;
  /** Rejects unless a worker thread's own client can do the work. */
  checkInThread(): Promise<void>;
}

/** How a run calls the user's code, unless that is a plain `process`. */
export interface CallStyle {
  readonly transactional: boolean;
}

/** For what is wrong with the job rather than with a record. Its code is tested, since it may cross a thread. */
export function fatalCallError(code: 'ERR_BATCH' | 'ERR_TRANSACTION', message: string, cause?: unknown): Error {
  return new ProcessorError(code, message, cause === undefined ? undefined : { cause });
}

export function isFatalCallError(error: unknown): boolean {
  return isProcessorError(error) && (error.code === 'ERR_BATCH' || error.code === 'ERR_TRANSACTION');
}
