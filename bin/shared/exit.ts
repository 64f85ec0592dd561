import type { Report } from '../../lib/contracts/report.js';
import { isProcessorError } from '../../lib/support/errors.js';
import { say } from './output.js';

export const EXIT = { done: 0, fatal: 1, usage: 2, failedRecords: 3, interrupted: 130 } as const;

const LINGER_MS = 3000;

let mustExit = false;

export function exitCodeOf({ status }: Pick<Report, 'status'>): number {
  return { completed: EXIT.done, completed_with_failures: EXIT.failedRecords, cancelled: EXIT.interrupted }[status];
}

export function exitCodeFor(error: unknown): number {
  return isProcessorError(error, 'ERR_USAGE') ? EXIT.usage : EXIT.fatal;
}

/** A deploy waits for its release step, and a job that is skipped never gets to close the pool that its file opened. */
export function exitEvenIfOpen(): void {
  mustExit = true;
}

/**
 * Node exits by itself unless the job left something open. After a run that was cut short, that is ended. After one
 * that finished, it may be work that nobody awaited, so it is left to end and the user is told.
 */
export function leave(): void {
  const cutShort = process.exitCode === EXIT.fatal || process.exitCode === EXIT.interrupted;
  const lingering = (): void => {
    if (cutShort) process.exit();
    if (mustExit) {
      say('Exiting, although a job left something open, such as a pool or work that nothing awaited.');
      process.exit();
    }
    say('The run has ended, but the job left something open. Close connections in teardown() or finalize().');
  };
  process.stdout.write('', () => setTimeout(lingering, LINGER_MS).unref());
}
