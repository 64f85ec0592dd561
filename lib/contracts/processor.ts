import type { Observable } from 'rxjs';
import type { Awaitable, Ignored } from '../support/awaitable.js';

/** What `records()` may give. Arrays and streams are iterables too. */
export type Records<R> = Iterable<R> | AsyncIterable<R> | Observable<R>;

/** The second argument of `process`. A copy, as in `{ ...context }`, keeps every member. */
export interface ProcessContext {
  /** The record's place in the source, from 0. */
  readonly index: number;
  /** 1 the first time, and one more for each retry or redo. */
  readonly attempt: number;
  /** Aborted when the attempt times out, or the run is cancelled or fails. */
  readonly signal: AbortSignal;
  /** The file, table or URL that the record came from, if its source says. */
  readonly source?: string | undefined;
}

/** What `start` is told about the run. */
export interface RunContext {
  /** Aborted when the run is cancelled or fails. */
  readonly signal: AbortSignal;
  readonly dryRun: boolean;
  /** The run goes on from a checkpoint, or is a retry, so `start` must not clear what the records before it wrote. */
  readonly resumed: boolean;
}

/** How often a record is attempted, and how long it waits in between. `retry = true` takes the defaults. */
export interface RetryOptions {
  /** Attempts in all, the first included. Default 10. */
  readonly attempts?: number;
  /** Milliseconds before the second attempt. Default 2000. */
  readonly interval?: number;
  /** Each wait is this many times the one before. Default 1. */
  readonly factor?: number;
  /** No wait is longer than this many milliseconds. Default one hour. */
  readonly maxInterval?: number;
  /** Stretches each wait by a random factor from 1 to 2. */
  readonly jitter?: boolean;
  /** Whether an error is worth another attempt. */
  when?(error: unknown): Awaitable<boolean>;
}

/** Where the records come from, and what to do with one. Only `setup`, `process` and `teardown` run in workers. */
export interface Processor<R = unknown, V = unknown, Result = unknown> {
  readonly name?: string | undefined;
  readonly retry?: boolean | RetryOptions | undefined;
  /** Declares that nothing is written when `start` is told of a dry run. Without it a dry run is refused. */
  readonly supportsDryRun?: boolean;
  records(): Awaitable<Records<R>>;
  process(record: R, context: ProcessContext): Awaitable<V>;
  /** Gets each value of `process`, once and in source order. Add things up here. */
  collect?(value: V, record: R): unknown;
  start?(run: RunContext): unknown;
  /** Runs when every record has settled. Its value is the report's `result`. */
  finish?(): Awaitable<Result>;
  /** Runs after a fatal error. */
  error?(error: unknown): unknown;
  /** Runs when a record has used up its attempts. Return `'redo'` to run it again. */
  recordError?(record: R, error: unknown): unknown;
  /** Runs last, on every path. */
  finalize?(): unknown;
  totalRecords?(): Awaitable<number | undefined>;
  /** Runs once in each thread or process that calls `process`. Open connections here. */
  setup?(): unknown;
  teardown?(): unknown;
  /** Records with one key run one at a time, in source order. `null` and `undefined` mean no key. */
  key?(record: R): unknown;
  /** Names a record in logs, failures and checkpoints. */
  recordId?(record: R): unknown;
  /**
   * What `collect` has added up so far, as plain data. It is stored with each checkpoint.
   *
   * A checkpoint is taken every 20 ms, or less often if this would cost more than a twentieth of the run's time.
   */
  snapshot?(): unknown;
  /** Takes a snapshot back when a run resumes. It runs after `start`. */
  restore?(state: unknown): unknown;
}

/** A processor that takes its records a batch at a time. It has no `process`. */
export interface BatchingProcessor<R = unknown, V = unknown, Result = unknown> extends Omit<
  Processor<R, V, Result>,
  'process' | 'key'
> {
  /**
   * The most records in one call. Default 1,000.
   *
   * A batch is shorter at the end of the source, when the source has given too little for two seconds, or when its
   * records are very large.
   */
  readonly batchSize?: number | undefined;
  /** May give one value for each record, in the same order, for `collect`. */
  processBatch(records: R[], context: ProcessContext): Awaitable<readonly V[] | Ignored>;
}
