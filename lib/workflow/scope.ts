import type { Processor } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import type { Source } from '../contracts/source.js';
import { FAILED_RECORDS } from '../contracts/workflow-store.js';
import { childParams, type ChildRunOptions } from '../jobs/child-run.js';
import { storageOf } from '../jobs/environment.js';
import type { JobRun } from '../jobs/job-run.js';
import { givenOptions } from '../support/check-options.js';
import { messageOf, type ProcessorError } from '../support/errors.js';
import { RunFolder } from './context-file.js';
import type { Settings, WorkflowPlan, WorkflowServices } from './plan.js';
import type { EntryPoint, FailureSummary } from './position.js';
import { keyOf, labelOf, StepTracker } from './step-tracker.js';

const DEFAULT_CONCURRENCY = 4;

/** The addresses of the steps that a workflow has warned of since it began. Its blocks in this process share them. */
const warnedOf = new WeakMap<WorkflowPlan, Set<string>>();

/** What the steps of one run have in common, and how they start child runs. */
export class WorkflowScope {
  readonly run: JobRun;
  /** The whole workflow, as a worker loads it. */
  readonly job: Processor;
  readonly entry: EntryPoint;
  readonly services: WorkflowServices;
  readonly tracker: StepTracker;
  readonly folder: RunFolder;
  /** The sources that splits and slices under way have read to their ends, by the key of the step's path. */
  readonly sourcesRead = new Map<string, Source<unknown>>();
  /** The mode and the options about records, which are meant for the child runs. A queue goes with the environment. */
  readonly childOptions: ChildRunOptions;

  constructor(run: JobRun, job: Processor, entry: EntryPoint, progressed: () => void) {
    const { services } = entry.root;
    const { lanes, control, options, observed } = run;
    const { limit, maxFailures, timeout, grace, rateLimit, fallback, window, resumeAnyway, reconnectTimeout } = options;
    this.run = run;
    this.job = job;
    this.entry = entry;
    this.services = services;
    if (entry.address.length === 0) warnedOf.delete(entry.root);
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

  /** Once for a step, however many chunks and blocks it runs in. */
  warnOnce(address: readonly string[], message: string): void {
    const { root } = this.entry;
    const warned = warnedOf.get(root) ?? new Set();
    if (warned.has(keyOf(address))) return;
    warnedOf.set(root, warned.add(keyOf(address)));
    this.run.control.warn(message);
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
  if (error?.code === FAILED_RECORDS) return { count: failed, first: error.message };
  return { count: failed, first: `${failedIn(failed, path)}. Record ${first?.index}: ${messageOf(error)}` };
}

/** In the words that `sumsUpRecords` knows. */
export function failedIn(count: number, path: readonly string[]): string {
  return `${count} ${count === 1 ? 'record' : 'records'} failed in "${labelOf(path)}"`;
}
