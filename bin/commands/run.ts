import type { Command } from 'commander';
import { originOf } from '../../lib/contracts/job.js';
import type { Processor } from '../../lib/contracts/processor.js';
import type { RunOptions } from '../../lib/contracts/run-options.js';
import { usageError } from '../../lib/support/errors.js';
import { pairs } from '../shared/arguments.js';
import { journalOption } from '../shared/journal-location.js';
import { addModeFlags, addRunFlags, addTrialFlags, storageOption, type RunFlags } from '../shared/run-flags.js';

interface Flags extends RunFlags, Pick<RunOptions, 'restart' | 'once' | 'storage'> {
  readonly param?: Record<string, unknown>;
  readonly journal: string | false;
}

const HELP = `
The file is TypeScript or JavaScript. It default-exports a processor, a pipeline,
a workflow, a function from params to one, or a class that is made with them. If
it exports a Standard Schema as "params", they are validated. Records run one at
a time unless --threads, --concurrency or --queue is given.
The first Ctrl-C lets the records under way finish; the second exits.

The run is kept in the journal. If it is stopped or killed, the same command
resumes it; once it has completed, the same command runs it anew, unless it has
--once.

Examples:
  processor run migrate.ts --threads 10
  processor run report.ts --param year=2024 --limit 100 --json`;

export function addRun(program: Command): void {
  const command = program
    .command('run')
    .description('run the job in a file')
    .argument('<file>', 'the job')
    .option('--param <name=value>', 'pass a param to the job (repeatable)', pairs)
    .addOption(journalOption())
    .option('--no-journal', 'keep no record, so that the run cannot be resumed')
    .option('--restart', 'begin anew, even if an unfinished run could be resumed')
    .option('--once', 'do nothing if this run has completed before')
    .option('--no-once', 'run it again with no warning that it has completed before')
    .addOption(storageOption());
  addRunFlags(addTrialFlags(addModeFlags(command)))
    .addHelpText('after', HELP)
    .action(run);
}

async function run(file: string, flags: Flags): Promise<void> {
  const { journal, restart, storage, param, once } = flags;
  if (restart && journal === false) throw usageError('With --no-journal every run begins anew. Leave --restart out.');
  if (once && journal === false)
    throw usageError('--once needs the journal, which knows what has completed. Leave --no-journal out.');
  const [{ loadJobFile, warnOfUnusedParams }, { execute }] = await Promise.all([
    import('../shared/load-job-file.js'),
    import('../shared/execute.js'),
  ]);
  const job = await loadJobFile(file, param);
  warnOfUnusedParams(job);
  await execute(job, flags, {
    journal: journal === false ? undefined : journal,
    ...{ restart, once, storage },
    migration: await migrationOf(job, flags),
  });
}

/** A file that `migrate` has begun stays that migration, or this would begin it anew and repeat its records. */
async function migrationOf(job: Processor, { journal, param, limit, dryRun }: Flags): Promise<string | undefined> {
  if (journal === false || param || limit !== undefined || dryRun) return undefined;
  const { migrationNameAt } = await import('../../plugins/journal/migration-history.js');
  return migrationNameAt(journal, originOf(job)?.url as string);
}
