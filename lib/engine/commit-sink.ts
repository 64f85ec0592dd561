import { defines } from '../contracts/job.js';
import type { Processor } from '../contracts/processor.js';
import { mayReadArgument } from '../support/parameters.js';
import { SUCCEEDED, type RecordState } from './record-state.js';

/** Where the committer hands each record, in source order. */
export interface CommitSink {
  /** It sees to it itself that a resume repeats nothing, so checkpoints may be rare, and a record needs no copy. */
  readonly exactlyOnce: boolean;
  /** Its state is half changed, and must not be stored. */
  readonly broken?: boolean;
  /** A kill would take back what it has been given, so there is no checkpoint after the first until it takes one. */
  readonly isUncommitted?: boolean;
  /** `process` would do nothing, and need not be called. */
  readonly skipsProcess?: boolean;
  /** It never looks at what `process` gives. */
  readonly ignoresValues?: boolean;
  /** Somebody hears of failed records through it. */
  readonly reportsFailures?: boolean;
  /** Takes a record that has succeeded or failed. Without it, records are only counted. */
  commit?(item: RecordState): unknown;
  /** The error to report for a record that has failed for good. */
  explain?(item: RecordState, error: unknown): unknown;
  /** Hears what a source has found out, before the records that it is about. */
  detected?(facts: Readonly<Record<string, unknown>>): void;
}

/** The default, which calls `collect`. */
export function collectSink(processor: Processor): CommitSink {
  if (!processor.collect || !defines(processor, 'collect')) return { exactlyOnce: false, ignoresValues: true };
  // A row that went to a thread as a line need never be made on this one.
  const recordFree = mayReadArgument(processor.collect, 1) ? undefined : processor.collect;
  return {
    exactlyOnce: false,
    ignoresValues: !mayReadArgument(processor.collect, 0),
    commit(item): unknown {
      if (item.state !== SUCCEEDED) return undefined;
      return processor.collect?.(item.outcome, processor.collect === recordFree ? item.given : item.record);
    },
  };
}
