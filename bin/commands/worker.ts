import { Option, type Command } from 'commander';
import { drainOnSignals } from '../../lib/support/drain-on-signals.js';
import { usageError } from '../../lib/support/errors.js';
import type { WorkerOptions } from '../../plugins/bullmq/worker/start-worker.js';
import { wholeNumber } from '../shared/arguments.js';
import { EXIT, exitCodeOf } from '../shared/exit.js';
import { journalOption } from '../shared/journal-location.js';
import { say } from '../shared/output.js';
import { storageOption } from '../shared/run-flags.js';
import { STOPPING } from '../shared/words.js';

interface Flags extends Omit<WorkerOptions, 'log'> {
  readonly queue?: string;
  readonly journal: string;
}

const HELP = `
A worker runs only the jobs in its files. It knows a default export by the name
of its file, and an exported processor class, workflow, import or task chain by
its own name. For those last three, give it the sender's journal and storage. The
first SIGTERM or Ctrl-C lets the records under way finish; Ctrl-C again exits.

Examples:
  processor worker migrate.ts --queue redis://localhost --concurrency 20
  processor worker jobs/*.ts --queue "redis://localhost?name=reports" --threads 4
  processor worker migrate.ts --queue "rediss://queue.internal:6380?ca=ca.pem"`;

export function addWorker(program: Command): void {
  const queue = new Option('--queue <url>', 'the Redis URL, with ?name=… for a named queue');
  program
    .command('worker')
    .description('work on a queue, for the jobs in these files')
    .argument('<files...>', 'the jobs')
    .addOption(queue.env('PROCESSOR_QUEUE'))
    .option('--threads <n>', 'use n threads for each run (default: 1)', wholeNumber)
    .option('--concurrency <n>', 'run n records of each run at once (default: one a thread)', wholeNumber)
    .addOption(journalOption())
    .addOption(storageOption())
    .addHelpText('after', HELP)
    .action(work);
}

async function work(files: string[], { queue, ...options }: Flags): Promise<void> {
  if (process.env.PROCESSOR_ORDER) return workOnce(process.env.PROCESSOR_ORDER, files, options);
  if (queue === undefined) throw usageError('A worker needs a queue: --queue redis://…, or PROCESSOR_QUEUE.');
  const { startWorker } = await import('../../queue-worker.js');
  let stopListening = (): void => {};
  const signalled = new Promise<void>((resolve) => (stopListening = drainOnSignals(resolve)));
  try {
    const worker = await startWorker(queue, files, { ...options, log: say });
    await signalled;
    say(STOPPING);
    await worker.close();
  } finally {
    stopListening();
  }
}

/** In a one-off dyno. */
async function workOnce(order: string, files: string[], { journal, storage }: Flags): Promise<void> {
  const { workInDyno } = await import('../../plugins/heroku/in-dyno.js');
  const { services } = await import('../../services.js');
  const outcome = await workInDyno(order, files, { services, journal, storage, log: say });
  if (outcome.is !== 'ended') process.exitCode = 'reason' in outcome ? EXIT.fatal : EXIT.done;
  else process.exitCode = 'error' in outcome.result ? EXIT.fatal : exitCodeOf(outcome.result.report);
}
