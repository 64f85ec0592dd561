import { Option, type Command } from 'commander';
import type { RunOptions } from '../../lib/contracts/run-options.js';
import type { ModeChoice } from '../../lib/contracts/run-settings.js';
import { decimal, wholeNumber } from './arguments.js';
import type { EnvFiles } from './env-file.js';

type Limit = 'limit' | 'maxFailures' | 'timeout' | 'rateLimit' | 'window' | 'reconnectTimeout';

/** The flags of every subcommand that runs a processor. */
export interface RunFlags extends ModeChoice, Pick<RunOptions, Limit | 'dryRun' | 'resumeAnyway'> {
  readonly log?: string;
  readonly json?: boolean;
  readonly envFile?: EnvFiles;
}

export function addModeFlags(command: Command): Command {
  const threads = new Option('--threads <n>', 'run n records at once, on worker threads');
  const queue = new Option('--queue <url>', 'run records on the workers of the queue at this Redis URL');
  return command
    .addOption(threads.argParser(wholeNumber).conflicts('concurrency'))
    .option('--concurrency <n>', 'run n records at once, on one thread', wholeNumber)
    .addOption(queue.conflicts(['threads', 'concurrency']))
    .option('--window <n>', 'let at most n records pass a slow one (default: 10000)', wholeNumber)
    .option('--timeout <ms>', 'fail an attempt that takes longer', wholeNumber)
    .option('--rate-limit <n>', 'start at most n attempts a second, such as 50 or 0.5', decimal);
}

/** For trying a job out. */
export function addTrialFlags(command: Command): Command {
  return command
    .option('--limit <n>', 'read only the first n records', wholeNumber)
    .option('--dry-run', 'read and transform, but write nothing');
}

export function addRunFlags(command: Command): Command {
  return command
    .option('--max-failures <n>', 'stop when more than n records have failed', wholeNumber)
    .option('--resume-anyway', "go on although the job's fields, its file or its database differ")
    .option('--reconnect-timeout <ms>', 'how long to wait for a database that is away (default: 60000)', wholeNumber)
    .option('--log <folder>', 'also write a JSON log there')
    .option('--json', 'print the report as JSON');
}

export function storageOption(): Option {
  const meaning = 'where workflows keep their files: a folder or an s3:// prefix';
  // The library reads the variable itself.
  return new Option('--storage <folder|url>', `${meaning} (default: .processor-storage, env: PROCESSOR_STORAGE)`);
}
