import { defines } from '../contracts/job.js';
import type { Report } from '../contracts/report.js';
import { ignoreClosedOutput } from '../support/closed-output.js';
import { drainOnSignals } from '../support/drain-on-signals.js';
import { messageOf } from '../support/errors.js';
import type { ActiveRun } from './active-run.js';
import { NO_DURABILITY, type Durability } from './durability.js';
import { describe, type Run } from './run.js';

const PROGRESS_MS = 100;

/** What the supervisor does between the processor's hooks. */
export interface RunPhases {
  openDurability(): Promise<Durability>;
  /** Calls the processor's `start`, and puts the run together. */
  start(): Promise<ActiveRun>;
  work(run: ActiveRun): Promise<void>;
}

/** The actor that owns a run's lifecycle: `start`, the work, `finish` or `error`, and `finalize` on every path. */
export async function supervise(run: Run, phases: RunPhases): Promise<Report> {
  const { processor, control, counters, events, options } = run;
  const guarded = (action: () => unknown): Promise<unknown> => Promise.resolve().then(action).catch(control.fail);
  const cancel = (): void => control.cancel();
  ignoreClosedOutput();
  options.signal?.addEventListener('abort', cancel);
  if (options.signal?.aborted) cancel();
  const removeHandlers = options.handleSignals ? drainOnSignals(() => control.cancel({ drain: true })) : undefined;
  const stopListening = (): void => {
    removeHandlers?.();
    options.signal?.removeEventListener('abort', cancel);
  };
  let durability = NO_DURABILITY;
  let active: ActiveRun | undefined;
  let ticker: NodeJS.Timeout | undefined;

  async function runToFinish(): Promise<{ result: unknown } | undefined> {
    if (control.stopping) return undefined;
    durability = await phases.openDurability();
    if (durability.earlierReport) return undefined;
    await durability.begin();
    // Only now has the run its id and its counts. This timer also keeps the process alive while the run is paused.
    ticker = setInterval(() => emitProgress(run), PROGRESS_MS);
    events.emit('beforeStart', {});
    active = await phases.start();
    events.emit('afterStart', {});
    await durability.restore(active.sink);
    if (!control.stopping) await phases.work(active);
    if (control.stopping) return undefined;
    events.emit('beforeFinish', {});
    const result = await processor.finish?.();
    events.emit('afterFinish', { result });
    return { result };
  }

  const finished = await runToFinish().catch(control.failUnlessCancelled);
  if (durability.earlierReport) {
    stopListening();
    events.emit('alreadyCompleted', { report: durability.earlierReport });
    await events.flush();
    return durability.earlierReport;
  }
  const result = finished?.result;
  const status = !finished ? 'cancelled' : counters.failed > 0 ? 'completed_with_failures' : 'completed';
  await guarded(() => durability.end(control.fatal ? 'failed' : status, result));
  for (let followUp; finished && !control.fatal && (followUp = run.followUps.shift());) await guarded(followUp);
  if (control.fatal) await guarded(() => callError(run, control.fatal?.error));
  await guarded(() => callFinalize(run));
  for (let cleanup; (cleanup = run.cleanups.shift());) await guarded(cleanup);
  await guarded(() => durability.close());
  clearInterval(ticker);
  stopListening();

  emitProgress(run);
  if (!active?.sink.reportsFailures) warnOfUnreportedFailures(run);
  const figures = { ...counters.counts(), mode: control.mode, failures: counters.failures, ...durability.stored };
  if (control.fatal) {
    events.emit('failure', { error: control.fatal.error, report: { status: 'failed', result: undefined, ...figures } });
    await events.flush();
    throw control.fatal.error;
  }
  const report: Report = { status, result, ...figures };
  events.emit('end', { report });
  await events.flush();
  return report;
}

async function callError({ events, processor }: Run, error: unknown): Promise<void> {
  events.emit('beforeError', { error });
  await processor.error?.(error);
  events.emit('afterError', { error });
}

async function callFinalize({ events, processor }: Run): Promise<void> {
  events.emit('beforeFinalize', {});
  await processor.finalize?.();
  events.emit('afterFinalize', {});
}

function emitProgress({ events, counters }: Run): void {
  if (events.wants('progress')) events.emit('progress', counters.progress());
}

function warnOfUnreportedFailures(run: Run): void {
  const { failed, failures } = run.counters;
  const [first] = failures;
  if (!first || run.control.fatal || run.events.hasAudience || defines(run.processor, 'recordError')) return;
  run.control.warn(
    `${failed} ${failed === 1 ? 'record' : 'records'} of ${run.name} failed. The first was ${describe(run, first)}: ` +
      `${messageOf(first.error)}. See report.failures, or add a Logger or a recordError() hook.`,
  );
}
