import { messageOf } from '../support/errors.js';
import type { PartialReport, Report } from '../contracts/report.js';
import { ignoreClosedOutput } from '../support/closed-output.js';
import { drainOnSignals } from '../support/drain-on-signals.js';
import { contextOf, type Run } from './run.js';

const PROGRESS_MS = 100;

/** The actor that owns a run's lifecycle: `start`, the work, `finish` or `error`, and `finalize` on every path. */
export async function supervise(run: Run, work: () => Promise<void>): Promise<Report> {
  const { events, options } = run;
  ignoreClosedOutput();
  const cancel = (): void => run.cancel();
  options.signal?.addEventListener('abort', cancel);
  if (options.signal?.aborted) cancel();
  const stopListening = options.handleSignals ? drainOnSignals(() => run.cancel({ drain: true })) : undefined;
  let ticker: NodeJS.Timeout | undefined;
  // This timer also keeps the process alive while the run is paused.
  const startTicking = (): void => void (ticker = setInterval(() => emitProgress(run), PROGRESS_MS));

  const { result, cancelled } = await startAndFinish(run, work, startTicking);
  const status = cancelled ? 'cancelled' : run.counters.failed > 0 ? 'completed_with_failures' : 'completed';
  await attempt(run, async () => run.journal?.end(run.fatal ? 'failed' : status, result));
  if (!cancelled) for (const followUp of run.followUps) if (!run.fatal) await attempt(run, async () => followUp());
  if (run.fatal) await attempt(run, () => callError(run, run.fatal?.error));
  await attempt(run, () => callFinalize(run));
  for (const cleanup of run.cleanups) await attempt(run, async () => cleanup());
  await attempt(run, async () => run.journal?.close());
  clearInterval(ticker);
  stopListening?.();
  options.signal?.removeEventListener('abort', cancel);

  emitProgress(run);
  warnOfUnreportedFailures(run);
  const figures = { ...run.counters.counts(), mode: run.mode, failures: run.counters.failures, ...placeInJournal(run) };
  if (run.fatal) {
    const report: PartialReport = { status: 'failed', result: undefined, ...figures };
    events.emit('failure', { error: run.fatal.error, report });
    await events.flush();
    throw run.fatal.error;
  }
  const report: Report = { status, result, ...figures };
  events.emit('end', { report });
  await events.flush();
  return report;
}

async function startAndFinish(
  run: Run,
  work: () => Promise<void>,
  startTicking: () => void,
): Promise<{ result?: unknown; cancelled: boolean }> {
  const { events, processor } = run;
  try {
    if (run.stopping) return { cancelled: true };
    const { journal } = run.options;
    if (journal !== undefined && !run.dryRun) {
      const { RunJournal } = await import('../journal/run-journal.js');
      await (run.journal = await RunJournal.open(run, journal)).begin();
    }
    // Only now has the run its id, and the counts that it resumes with.
    startTicking();
    events.emit('beforeStart', {});
    await processor.start?.(contextOf(run));
    events.emit('afterStart', {});
    await run.journal?.restore();
    if (!run.stopping) await work();
    if (run.stopping) return { cancelled: true };
    events.emit('beforeFinish', {});
    const result = await processor.finish?.();
    events.emit('afterFinish', { result });
    return { result, cancelled: false };
  } catch (error) {
    if (!run.isCancellation(error)) run.fail(error);
    return { cancelled: true };
  }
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

function attempt(run: Run, action: () => Promise<unknown>): Promise<unknown> {
  return action().catch((error: unknown) => run.fail(error));
}

function placeInJournal({ journal }: Run): Pick<Report, 'runId' | 'resumedAt'> {
  return { ...(journal && { runId: journal.id }), ...(journal?.saved && { resumedAt: journal.saved.position }) };
}

function emitProgress({ events, counters }: Run): void {
  if (events.wants('progress')) events.emit('progress', counters.progress());
}

function warnOfUnreportedFailures(run: Run): void {
  const { failed, failures } = run.counters;
  const [first] = failures;
  if (!first || run.fatal || run.events.hasAudience || run.sink || run.defines('recordError')) return;
  run.events.warn(
    `${failed} ${failed === 1 ? 'record' : 'records'} of ${run.name} failed. The first was ${run.describe(first)}: ` +
      `${messageOf(first.error)}. See report.failures, or add a Logger or a recordError() hook.`,
  );
}
