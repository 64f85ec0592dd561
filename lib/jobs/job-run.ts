import { markOf } from '../contracts/marks.js';
import type { RunContext } from '../contracts/processor.js';
import type { Services } from '../contracts/services.js';
import type { RunParts } from '../engine/active-run.js';
import { FAILED, type RecordState } from '../engine/record-state.js';
import { countFailure, type Run } from '../engine/run.js';
import type { RunJournal } from '../journal/run-journal.js';
import { usageError } from '../support/errors.js';

/** An own field of the context of `start`, so that it lasts through `{ ...context }` and a processor that wraps a job. */
export const JOB_RUN: unique symbol = Symbol.for('processor-thread.jobRun');

/** A run as a pipeline, a workflow, a task chain or an import sees it. */
export interface JobRun extends Run {
  readonly services: Services;
  readonly journal: RunJournal | undefined;
  readonly resumed: boolean;
  /** Hands in parts in place of the defaults. Only during `start`. */
  provide(parts: Partial<RunParts>): void;
}

/** `owner` begins a sentence. */
export function jobRunOf(context: RunContext, owner: string): JobRun {
  const run = markOf<JobRun>(context, JOB_RUN);
  if (run) return run;
  throw usageError(`${owner} is run by a ProcessorThread, whose context start() must get.`);
}

/** For what has failed in the sink: a record that counted as a success, or else a row that came from no record. */
export function failInSink(
  run: JobRun,
  item: RecordState,
  error: unknown,
  { isRecord = true, maxFailures = Infinity } = {},
): void {
  item.state = FAILED;
  item.outcome = error;
  if (isRecord) run.counters.processed--;
  run.journal?.failed(item, { isRecord });
  countFailure(run, item, error, maxFailures);
}

/** Holds the object that a job's hooks are forwarded to, for the length of one run. */
export class CurrentRun<T> {
  value: T | undefined;

  /** `label` is as in `The pipeline orders`. */
  constructor(readonly label: string) {}

  get required(): T {
    if (this.value) return this.value;
    throw usageError(`${this.label} is not running. Run it with a ProcessorThread.`);
  }

  /** `release` is a cleanup of the run, and not part of `finalize`, which a refused second run calls too. */
  begin(run: Run, value: T, release?: (value: T) => unknown): T {
    if (this.value) throw usageError(`${this.label} is already running. Declare another for a second run.`);
    run.cleanups.push(() => release?.(value));
    run.cleanups.push(() => (this.value = undefined));
    return (this.value = value);
  }
}
