import type { CallStyle } from './batch-call.js';
import type { Processor } from './processor.js';
import type { RunControl } from './run-control.js';
import type { RecordLimits } from './run-options.js';

/** One attempt at one record. */
export interface Attempt {
  readonly index: number;
  readonly attempt: number;
  readonly record: unknown;
  /** What the source gave, which may be a `TextLine` until somebody asks for `record`. */
  readonly given?: unknown;
  readonly source?: string | undefined;
  /** How many records it is for, if its `record` is a `BatchCall`. */
  readonly size?: number;
  /** Whether the record has had its last outcome, where that is known. */
  readonly settled?: boolean;
}

/** What becomes of the values of `process`: the job uses them, only observers see them, or nothing reads them. */
export type ValueUse = 'used' | 'observed' | 'unread';

/** Where workers take attempts from. Each one that was taken is answered exactly once. */
export interface Mailbox<T extends Attempt = Attempt> {
  /** The next attempt that may start now, if there is one. */
  take(): T | undefined;
  succeeded(attempt: T, value: unknown): void;
  /** `succeeded` and `take` in one, for a value that nobody wants: the attempt becomes the next. False if it did neither. */
  renew?(attempt: T): boolean;
  failed(attempt: T, error: unknown): void;
  /** The attempt has no outcome: it never started, or it was interrupted. */
  returned(attempt: T): void;
  /** The attempt has outlived its timeout and the grace period. */
  stuck(attempt: T): void;
}

/** A run mode. It makes single attempts; retries, keys, limits and order are the runtime's. */
export interface Executor {
  /** It would rather have rows as lines of text, and make them where they are processed. */
  readonly takesLines?: boolean;
  /** The mailbox may have something to take. This must not take it before returning. */
  wake(): void;
  /** Returns to the mailbox every attempt that was taken but has not started. */
  recall(): void;
  /** Aborts the signals of the attempts under way. */
  interrupt(reason: unknown): void;
  /** Sees the first record before anything is taken. It may close, and give the executor that takes over. */
  probe?(record: unknown): Promise<Executor> | undefined;
  /** Runs `teardown`, and frees everything. */
  close(): Promise<void>;
}

/** What it takes to send attempts to workers. A queue's worker has one for a run that is in another process. */
export interface SendingContext {
  readonly control: RunControl;
  readonly limits: RecordLimits;
  /** An attempt must start when it is let through, and not wait in a chunk. */
  readonly paced: boolean;
  valueUse(): ValueUse;
  /** Attempts have started again because a worker died. */
  countRepeats(count: number): void;
  /** Names a record in a message. */
  describe(attempt: Pick<Attempt, 'index' | 'record'>): string;
}

export interface ExecutorContext extends SendingContext {
  readonly id: string;
  readonly name: string;
  readonly processor: Processor;
  /** What an attempt on this thread calls. */
  readonly target: Pick<Processor, 'process'>;
  readonly callStyle: CallStyle | undefined;
  /** `process` would do nothing, and need not be called. */
  readonly skipsProcess: boolean;
  /** Runs `cleanup` when the run has ended. */
  defer(cleanup: () => unknown): void;
}

/** Called after `start`. It runs `setup` wherever `process` will run. */
export type ExecutorFactory = (context: ExecutorContext, mailbox: Mailbox) => Promise<Executor>;
