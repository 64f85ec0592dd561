import type { Run } from '../engine/run.js';
import type { RecordState } from '../engine/record-state.js';

/** One attempt at one record. */
export interface Attempt {
  readonly index: number;
  readonly attempt: number;
  readonly record: unknown;
  readonly source?: string | undefined;
}

/** What becomes of the values of `process`: the job uses them, only observers see them, or nothing reads them. */
export type ValueUse = 'used' | 'observed' | 'unread';

/** Where workers take tasks from. Each task that was taken is answered exactly once. */
export interface Mailbox<T extends Attempt> {
  /** Only where the run that the tasks belong to is in another process. */
  readonly valueUse?: ValueUse;
  /** The next task that may start now, if there is one. */
  take(): T | undefined;
  succeeded(task: T, value: unknown): void;
  /** `succeeded` and `take` in one, for a value that nobody wants: the task becomes the next. False if it did neither. */
  renew?(task: T): boolean;
  failed(task: T, error: unknown): void;
  /** The task has no outcome: it never started, or it was interrupted. */
  returned(task: T): void;
  /** The task has outlived its timeout and the grace period. */
  stuck(task: T): void;
}

/** A run mode. It makes single attempts; retries, keys, limits and order are the runtime's. */
export interface Executor {
  /** The mailbox may have something to take. This must not take it before returning. */
  wake(): void;
  /** Returns to the mailbox every task that was taken but has not started. */
  recall(): void;
  /** Aborts the signals of the attempts under way. */
  interrupt(reason: unknown): void;
  /** Sees the first record before anything is taken. It may close, and give the executor that takes over. */
  probe?(record: unknown): Promise<Executor> | undefined;
  /** Runs `teardown`, and frees everything. */
  close(): Promise<void>;
}

/** Called after `start`. It runs `setup` wherever `process` will run. */
export type ExecutorFactory = (run: Run, mailbox: Mailbox<RecordState>) => Promise<Executor>;
