import { Logger, ProcessorThread, ProgressBar, type Observer, type Processor, type RunOptions } from '../../index.js';
import type { Report } from '../../lib/contracts/report.js';
import { drainOnSignals } from '../../lib/support/drain-on-signals.js';
import { ConsoleReporter } from './console-reporter.js';
import { EXIT, exitCodeOf } from './exit.js';
import { printJson, printValue, say } from './output.js';
import type { RunFlags } from './run-flags.js';
import { STOPPING } from './words.js';

/** Runs a processor as the flags say, prints the outcome and sets the exit code. */
export async function execute(job: Processor, flags: RunFlags, more: RunOptions = {}): Promise<void> {
  const { limit, maxFailures, timeout, rateLimit, window, dryRun, resumeAnyway, reconnectTimeout, log, json } = flags;
  const options = { limit, maxFailures, timeout, rateLimit, window, dryRun, resumeAnyway, reconnectTimeout, ...more };
  const observers: Observer[] = [new ProgressBar(), new ConsoleReporter(options)];
  if (log) observers.push(new Logger({ folder: log }));
  if (json) observers.push(jsonReporter);
  const thread = new ProcessorThread(job, ...observers);
  const stopListening = drainOnSignals(() => {
    say(STOPPING);
    thread.cancel({ drain: true });
  });
  process.on('exit', refuseSuccess);
  try {
    const report = await runInMode(thread, flags, options);
    if (!json && report.result !== undefined) printValue(report.result);
    process.exitCode ||= exitCodeOf(report);
  } finally {
    stopListening();
    process.off('exit', refuseSuccess);
  }
}

function runInMode(thread: ProcessorThread, flags: RunFlags, options: RunOptions): Promise<Report> {
  const { threads, concurrency, queue } = flags;
  if (queue !== undefined) return thread.runOnQueue(queue, options);
  if (threads !== undefined) return thread.runInThreads(threads, options);
  return concurrency === undefined ? thread.runSuccessive(options) : thread.runConcurrently(concurrency, options);
}

/** A job that calls `process.exit(0)` leaves records undone, which must not look like success. */
function refuseSuccess(code: number): void {
  if (code !== EXIT.done) return;
  say('Error: process.exit() was called before the run had ended. Throw an error instead, or use --limit.');
  process.exitCode = EXIT.fatal;
}

const jsonReporter: Observer = {
  listensTo: (type) => type === 'end' || type === 'failure',
  update(event) {
    if (event.type === 'end') printJson(event.report);
    if (event.type === 'failure') printJson({ ...event.report, error: event.error });
  },
};
