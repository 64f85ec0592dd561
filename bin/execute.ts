import { Option, type Command } from 'commander';
import { Logger, ProcessorThread, ProgressBar, type Observer, type Processor, type RunOptions } from '../index.js';
import type { Report } from '../lib/report.js';
import { drainOnSignals } from '../lib/support/drain-on-signals.js';
import { wholeNumber } from './arguments.js';
import { EXIT, exitCodeOf } from './exit.js';
import { Narrator } from './narrator.js';
import { printJson, printValue, say } from './output.js';

/** The flags of every subcommand that runs a processor. */
export interface RunFlags {
  readonly threads?: number;
  readonly concurrency?: number;
  readonly queue?: string;
  readonly limit?: number;
  readonly maxFailures?: number;
  readonly timeout?: number;
  readonly rateLimit?: number;
  readonly dryRun?: boolean;
  readonly log?: string;
  readonly json?: boolean;
}

export function addModeFlags(command: Command): Command {
  const threads = new Option('--threads <n>', 'run n records at once, on worker threads');
  const queue = new Option('--queue <url>', 'run records on the workers of the queue at this Redis URL');
  return command
    .addOption(threads.argParser(wholeNumber).conflicts('concurrency'))
    .option('--concurrency <n>', 'run n records at once, on one thread', wholeNumber)
    .addOption(queue.conflicts(['threads', 'concurrency']))
    .option('--timeout <ms>', 'fail an attempt that takes longer', wholeNumber)
    .option('--rate-limit <n>', 'start at most n attempts a second', wholeNumber);
}

export function addRunFlags(command: Command): Command {
  return command
    .option('--limit <n>', 'read only the first n records', wholeNumber)
    .option('--max-failures <n>', 'stop when more than n records have failed', wholeNumber)
    .option('--dry-run', 'read and transform, but write nothing')
    .option('--log <folder>', 'also write a JSON log there')
    .option('--json', 'print the report as JSON');
}

/** Runs a processor as the flags say, prints the outcome and sets the exit code. */
export async function execute(job: Processor, flags: RunFlags, more: RunOptions = {}): Promise<void> {
  const { limit, maxFailures, timeout, rateLimit, dryRun, log, json } = flags;
  const options = { limit, maxFailures, timeout, rateLimit, dryRun, ...more };
  const observers: Observer[] = [new ProgressBar(), new Narrator(options)];
  if (log) observers.push(new Logger({ directory: log }));
  if (json) observers.push(jsonReporter);
  const thread = new ProcessorThread(job, ...observers);
  const stopListening = drainOnSignals(() => {
    say('Stopping when the records under way are done. Press Ctrl-C again to exit at once.');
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
