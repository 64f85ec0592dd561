import type { Processor } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import type { Source } from '../contracts/source.js';
import { childParams, environmentOf, type ChildRunOptions } from '../jobs/child-run.js';
import { storageOf } from '../jobs/environment.js';
import type { JobRun } from '../jobs/job-run.js';
import { runElsewhere } from '../jobs/orders.js';
import { messageOf, ProcessorError } from '../support/errors.js';
import { RunFolder } from './context-file.js';
import type { Settings, WorkflowServices } from './plan.js';
import type { FailureSummary } from './position.js';
import { figuresOf, keyOf, labelOf, lastError, StepTracker } from './step-tracker.js';

const DEFAULT_CONCURRENCY = 4;

/** An async block or a slice. */
export interface BackgroundPart {
  readonly address: readonly string[];
  readonly path: readonly string[];
  readonly input: unknown;
  readonly queue: string | undefined;
  readonly childOptions?: ChildRunOptions;
  /** Cancels it. */
  readonly signal: AbortSignal;
  progressed?(): void;
}

/** `cancelled` is told apart, because it is no failure of its own. */
export type PartOutcome = { readonly report: Report } | { readonly error: unknown } | 'cancelled';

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
    const given = Object.entries(changes).filter(([, value]) => value !== undefined);
    return { ...this.childOptions, ...Object.fromEntries(given), params: childParams(this.run, keyOf(path)) };
  }

  /** Runs it through the background provider, and reports its end. Never rejects. */
  async delegate({
    address,
    path,
    input,
    queue,
    childOptions,
    signal,
    progressed,
  }: BackgroundPart): Promise<PartOutcome> {
    const { run, job, tracker } = this;
    try {
      const environment = { ...environmentOf(run, tracker.follow(path, progressed)), signal };
      const report = await runElsewhere(environment, {
        job,
        path: address,
        input,
        queue,
        childOptions: this.childOptionsAt(path, childOptions),
      });
      tracker.update(path, figuresOf(report));
      progressed?.();
      tracker.end(path, report.status);
      return report.status === 'cancelled' ? 'cancelled' : { report };
    } catch (error) {
      const cancelled = run.control.isCancellation(error) || (signal.aborted && error === signal.reason);
      tracker.end(path, cancelled ? 'cancelled' : 'failed', cancelled ? {} : lastError(error));
      return cancelled ? 'cancelled' : { error };
    }
  }

  /** A child run was cancelled, so its step is unfinished and the workflow cannot go on. */
  halt(): never {
    if (!this.run.control.stopping) this.run.control.cancel({ drain: true });
    throw this.run.control.signal.reason;
  }
}

export function summarizeFailures(
  path: readonly string[],
  { failed, failures: [first] }: Report,
): FailureSummary | undefined {
  if (failed === 0) return undefined;
  const error = first?.error as ProcessorError | undefined;
  if (error?.code === 'ERR_FAILED_RECORDS') return { count: failed, first: error.message };
  const count = `${failed} ${failed === 1 ? 'record' : 'records'}`;
  return { count: failed, first: `${count} failed in "${labelOf(path)}". Record ${first?.index}: ${messageOf(error)}` };
}

export function mergeSummaries(
  earlier: FailureSummary | undefined,
  later: FailureSummary | undefined,
): FailureSummary | undefined {
  return earlier && later ? { count: earlier.count + later.count, first: earlier.first } : (earlier ?? later);
}

/** One error for the async blocks or slices that failed. Its cause holds each of theirs. */
export function partsFailed(
  what: 'async block' | 'slice',
  failures: readonly { path: readonly string[]; error: unknown }[],
): ProcessorError {
  const shown = failures.slice(0, 3).map(({ path, error }) => `"${labelOf(path)}": ${messageOf(error)}`);
  const message = `${failures.length} ${what}${failures.length === 1 ? '' : 's'} failed. ${shown.join('; ')}`;
  const cause = new AggregateError(failures.map(({ error }) => error));
  return new ProcessorError('ERR_PARTS_FAILED', message, { cause });
}
