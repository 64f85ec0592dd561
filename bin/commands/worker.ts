import { Option, type Command } from 'commander';
import { drainOnSignals } from '../../lib/support/drain-on-signals.js';
import { wholeNumber } from '../arguments.js';
import { say } from '../output.js';

interface Flags {
  readonly queue: string;
  readonly threads?: number;
  readonly concurrency?: number;
}

const HELP = `
A worker runs only the jobs in its files. It knows a default export by the name
of its file, and an exported processor class by the name of the class. The first
SIGTERM or Ctrl-C lets the records under way finish; the second exits.

Examples:
  processor worker migrate.ts --queue redis://localhost --concurrency 20
  processor worker jobs/*.ts --queue "redis://localhost?name=reports" --threads 4`;

export function addWorker(program: Command): void {
  const queue = new Option('--queue <url>', 'the Redis URL, with ?name=… for a named queue');
  program
    .command('worker')
    .description('work on a queue, for the jobs in these files')
    .argument('<files...>', 'the jobs')
    .addOption(queue.env('PROCESSOR_QUEUE').makeOptionMandatory())
    .option('--threads <n>', 'use n threads for each run (default: 1)', wholeNumber)
    .option('--concurrency <n>', 'run n records of each run at once (default: one a thread)', wholeNumber)
    .addHelpText('after', HELP)
    .action(work);
}

async function work(files: string[], { queue, ...options }: Flags): Promise<void> {
  const { startWorker } = await import('../../plugins/bullmq/index.js');
  let stopListening = (): void => {};
  const signalled = new Promise<void>((resolve) => (stopListening = drainOnSignals(resolve)));
  try {
    const worker = await startWorker(queue, files, { ...options, log: say });
    await signalled;
    say('Stopping when the records under way are done. Press Ctrl-C again to exit at once.');
    await worker.close();
  } finally {
    stopListening();
  }
}
