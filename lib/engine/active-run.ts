import { transactionsOf } from '../contracts/decoration.js';
import type { ExecutorContext } from '../contracts/executor.js';
import type { RecordLimits } from '../contracts/run-options.js';
import type { CommitSink } from './commit-sink.js';
import type { Durability } from './durability.js';
import { targetOf, type Grouping, type GroupReceipts } from './grouping.js';
import type { RecordState } from './record-state.js';
import { describe, type Run } from './run.js';

/** What becomes of a record: one more call of `process`, with attempts of its own, or its outcome. */
export type NextAction = 'call' | { readonly value: unknown } | { readonly error: unknown };

/** For records that take several calls of `process`. It works on the caller's thread between them, in any order. */
export interface AttemptPlanner {
  begin(item: RecordState): Promise<NextAction>;
  /** A call has succeeded, or has used up its attempts. */
  called(item: RecordState, outcome: Exclude<NextAction, 'call'>): Promise<NextAction>;
}

/** The parts that a job may choose for itself, in its `start`. */
export interface RunParts {
  readonly sink: CommitSink;
  readonly planner: AttemptPlanner | undefined;
  readonly limits: RecordLimits;
  readonly receipts: GroupReceipts | undefined;
}

/** A run with all its parts, put together once `start` has returned. */
export interface ActiveRun extends Run, RunParts {
  readonly durability: Durability;
  readonly grouping: Grouping | undefined;
  /** Whether that stores anything. */
  readonly isStored: boolean;
}

export function executorContextOf(run: ActiveRun): ExecutorContext {
  const { name, processor, control, limits, sink, planner, events, counters, cleanups, decorators, grouping } = run;
  return {
    ...{ id: run.observed.id, name, processor, control, limits, skipsProcess: sink.skipsProcess ?? false },
    target: targetOf(processor, transactionsOf(decorators)),
    callStyle: grouping && { transactional: run.receipts !== undefined },
    paced: limits.rateLimit !== undefined || decorators.some(({ throttle }) => throttle),
    valueUse: () => (!sink.ignoresValues || planner ? 'used' : events.wants('afterProcess') ? 'observed' : 'unread'),
    countRepeats: (count) => void (counters.repeated += count),
    describe: (attempt) => describe(run, attempt),
    defer: (cleanup) => cleanups.push(cleanup),
  };
}
