import type { Processor } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import type { Source } from '../contracts/source.js';
import { childParams, type ChildRunOptions } from '../jobs/child-run.js';
import { storageOf } from '../jobs/environment.js';
import type { JobRun } from '../jobs/job-run.js';
import { givenOptions } from '../support/check-options.js';
import { messageOf, type ProcessorError } from '../support/errors.js';
import { RunFolder } from './context-file.js';
import type { Settings, WorkflowServices } from './plan.js';
import type { FailureSummary } from './position.js';
import { keyOf, labelOf, StepTracker } from './step-tracker.js';

const DEFAULT_CONCURRENCY = 4;

/** What the steps of one run have in common, and how they start child runs. */
export class WorkflowScope {
  readonly run: JobRun;
  /** The whole workflow, as a worker loads it. */
  readonly job: Processor;
  readonly services: WorkflowServices;
  readonly tracker: StepTracker;
  readonly folder: RunFolder;
  /** The sources that splits under way have read to their ends, by the key of the split's path. */
  readonly splitSources = new Map<string, Source<unknown>>();
  /** The mode and the options about records, which are meant for the child runs. A queue goes with the environment. */
  readonly childOptions: ChildRunOptions;

  constructor(run: JobRun, job: Processor, services: WorkflowServices, progressed: () => void) {
    const { lanes, control, options, observed } = run;
    const { limit, maxFailures, timeout, grace, rateLimit, fallback, window, resumeAnyway, reconnectTimeout } = options;
    this.run = run;
    this.job = job;
    this.services = services;
    this.tracker = new StepTracker(run, progressed);
    this.folder = new RunFolder(storageOf(services, options.storage), observed.id);
    this.childOptions = {
      ...{ limit, maxFailures, timeout, grace, rateLimit, fallback, window },
      ...(['concurrent', 'threads'].includes(control.mode) && { lanes, threads: control.mode === 'threads' }),
      // Only if they are given, since a worker of the first release refuses an option that it does not know.
      ...(resumeAnyway && { resumeAnyway }),
      ...(reconnectTimeout !== undefined && { reconnectTimeout }),
    };
  }

  /** Each child run keeps a rate limit for itself, so several at once would exceed it. */
  concurrencyOf({ concurrency = DEFAULT_CONCURRENCY }: Settings): number {
    return this.childOptions.rateLimit === undefined ? concurrency : 1;
  }

  childOptionsAt(path: readonly string[], changes: ChildRunOptions = {}): ChildRunOptions {
    return { ...this.childOptions, ...givenOptions(changes), params: childParams(this.run, keyOf(path)) };
  }

  /** A child run was cancelled, so its step is unfinished and the workflow cannot go on. */
  halt(): never {
    if (!this.run.control.stopping) this.run.control.cancel({ drain: true });
    throw this.run.control.signal.reason;
  }
}

export function summarizeFailures(path: readonly string[], { failed, failures }: Report): FailureSummary | undefined {
  if (failed === 0) return undefined;
  const [first] = failures;
  const error = first?.error as ProcessorError | undefined;
  if (error?.code === 'ERR_FAILED_RECORDS') return { count: failed, first: error.message };
  const count = `${failed} ${failed === 1 ? 'record' : 'records'}`;
  return { count: failed, first: `${count} failed in "${labelOf(path)}". Record ${first?.index}: ${messageOf(error)}` };
}
