import type { Report } from '../contracts/report.js';
import type { RunControl } from '../contracts/run-control.js';
import type { Services } from '../contracts/services.js';
import type { ActiveRun, RunParts } from '../engine/active-run.js';
import { collectSink } from '../engine/commit-sink.js';
import { NO_DURABILITY, type Durability } from '../engine/durability.js';
import { groupingOf } from '../engine/grouping.js';
import { mostAtOnce } from '../engine/rate-limiter.js';
import { createRun, type RunSetup } from '../engine/run.js';
import { supervise } from '../engine/supervisor.js';
import type { RunJournal } from '../journal/run-journal.js';
import { JOB_RUN, type JobRun } from './job-run.js';

export interface JobSetup extends Omit<RunSetup, 'storedId'> {
  readonly services: Services;
  work(run: ActiveRun): Promise<void>;
}

/** Puts a run together: the journal or none, and the parts that the job's `start` provides or the defaults. */
export function assembleRun(setup: JobSetup): { control: RunControl; complete(): Promise<Report> } {
  const { services, options, work } = setup;
  let journal: RunJournal | undefined;
  const run = createRun({ ...setup, storedId: () => journal?.id });
  const { processor, control, dryRun } = run;

  async function openDurability(): Promise<Durability> {
    if (options.journal === undefined || dryRun) return NO_DURABILITY;
    const { RunJournal } = await import('../journal/run-journal.js');
    const opened = await RunJournal.open(run, options.journal, services);
    return opened instanceof RunJournal ? (journal = opened) : { ...NO_DURABILITY, earlierReport: opened };
  }

  async function start(): Promise<ActiveRun> {
    const provided: Partial<RunParts> = {};
    const resumed = journal?.saved !== undefined || options.retryOf !== undefined;
    const provide: JobRun['provide'] = (parts) => void Object.assign(provided, parts);
    const jobRun: JobRun = Object.freeze({ ...run, services, journal, resumed, provide });
    const context = { signal: control.signal, dryRun, resumed, [JOB_RUN]: jobRun };
    await processor.start?.(context);
    for (const hooks of run.decorators) hooks.start?.(context);
    const { sink = collectSink(processor), planner, limits = options, receipts } = provided;
    const grouping = groupingOf(processor, { sink, receipts, most: mostAtOnce(limits.rateLimit) });
    const durability = journal ?? NO_DURABILITY;
    return Object.freeze({ ...run, sink, planner, limits, receipts, grouping, durability, isStored: !!journal });
  }

  return { control, complete: () => supervise(run, { openDurability, start, work }) };
}
