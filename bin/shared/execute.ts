import { Logger, ProcessorThread, ProgressBar, type Observer, type Processor, type RunOptions } from '../../index.js';
import { originOf } from '../../lib/contracts/job.js';
import { runInMode } from '../../lib/jobs/run-in-mode.js';
import { givenOptions } from '../../lib/support/check-options.js';
import { drainOnSignals } from '../../lib/support/drain-on-signals.js';
import { ConsoleReporter } from './console-reporter.js';
import { EXIT, exitCodeOf, exitEvenIfOpen } from './exit.js';
import { journalArgument } from './journal-location.js';
import { printJson, printValue, say } from './output.js';
import type { RunFlags } from './run-flags.js';
import { STOPPING } from './words.js';

/** Runs a processor as the flags say, prints the outcome and sets the exit code. */
export async function execute(job: Processor, flags: RunFlags, more: RunOptions = {}): Promise<void> {
  const { limit, maxFailures, timeout, rateLimit, window, dryRun, resumeAnyway, reconnectTimeout, json } = flags;
  const given = { limit, maxFailures, timeout, rateLimit, window, dryRun, resumeAnyway, reconnectTimeout };
  const options = { ...given, command: commandSettingsOf(flags), ...more };
  if (options.once || options.migration) exitEvenIfOpen();
  const observers = observersOf(flags, new ConsoleReporter(options, howToGoOn(job, options)));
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

export function observersOf({ log }: RunFlags, reporter: ConsoleReporter): Observer[] {
  return [new ProgressBar(), reporter, ...(log ? [new Logger({ folder: log })] : [])];
}

export function commandSettingsOf({ log, envFile }: RunFlags): RunOptions['command'] {
  return givenOptions({ log, envFiles: envFile?.files });
}

/** A copy comes from no file, so only its own command can make it again. */
function howToGoOn(job: Processor, { journal = '' }: RunOptions): (runId: string) => string {
  if (!originOf(job)) return () => 'run the same command again';
  return (runId) => `run the job again, or: processor resume ${runId}${journalArgument(journal)}`;
}

/** A job that calls `process.exit(0)` leaves records undone, which must not look like success. */
export function refuseSuccess(code: number): void {
  if (code !== EXIT.done) return;
  say('Error: process.exit() was called before the run had ended. Throw an error instead, or use --limit.');
  process.exitCode = EXIT.fatal;
}

const jsonReporter: Observer = {
  listensTo: (type) => type === 'end' || type === 'failure' || type === 'alreadyCompleted',
  update(event) {
    if (event.type === 'end' || event.type === 'alreadyCompleted') printJson(event.report);
    if (event.type === 'failure') printJson({ ...event.report, error: event.error });
  },
};
