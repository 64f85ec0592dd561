import { Option, type Command } from 'commander';
import type { Migration } from '../../lib/jobs/migrate.js';
import { isProcessorError } from '../../lib/support/errors.js';
import { formatTime } from '../../lib/support/format.js';
import { printTable } from '../journal/table.js';
import { EXIT, exitEvenIfOpen } from '../shared/exit.js';
import { journalOption, type JournalFlags } from '../shared/journal-location.js';
import { printError, printJson, say } from '../shared/output.js';
import { addModeFlags, addRunFlags, storageOption, type RunFlags } from '../shared/run-flags.js';
import { counted } from '../shared/words.js';

interface Flags extends RunFlags, JournalFlags {
  readonly check?: boolean;
  readonly restart?: boolean;
  readonly storage?: string;
}

const EXIT_OF_CODE: Readonly<Record<string, number>> = {
  ERR_FAILED_RECORDS: EXIT.failedRecords,
  ERR_CANCELLED: EXIT.interrupted,
};

const HELP = `
Each file of the folder is a job, known by its name without the extension. They
run in the order of their names. An unfinished one is resumed, and one that fails
or has failed records left stops the rest. When several machines start this
together, one works and the others wait.

A file may choose its own mode and limits, in place of the flags:
  export const runOptions = { threads: 4, rateLimit: 500 };

Only the journal knows what has run, so keep it in PostgreSQL:
  PROCESSOR_JOURNAL=$DATABASE_URL processor migrate data-migrations`;

export function addMigrate(program: Command): void {
  const command = program
    .command('migrate')
    .description("run a folder's pending jobs in order, each once")
    .argument('<folder>', 'the migrations')
    .addOption(journalOption())
    .addOption(new Option('--check', 'only list them, and exit with 1 unless all are done').conflicts('restart'))
    .option('--restart', 'begin the unfinished migration anew, rather than resume it')
    .addOption(storageOption());
  addRunFlags(addModeFlags(command))
    .addHelpText('after', HELP)
    .action(async (folder: string, flags: Flags) => {
      exitEvenIfOpen();
      if (command.getOptionValueSource('journal') === 'default') warnOfLocalJournal(flags);
      await runMigrations(folder, flags).then((migrations) => report(folder, migrations, flags), reportStop);
    });
}

function warnOfLocalJournal({ journal }: Flags): void {
  say(
    `Warning: Only ${journal} knows which migrations have run, and a machine without that file runs them all again. ` +
      'In a deploy, set PROCESSOR_JOURNAL to a postgres:// URL.',
  );
}

async function runMigrations(folder: string, flags: Flags): Promise<Migration[]> {
  const [{ migrate }, { services }, { loadJobFile }, { ConsoleReporter }, running] = await Promise.all([
    import('../../lib/jobs/migrate.js'),
    import('../../services.js'),
    import('../shared/load-job-file.js'),
    import('../shared/console-reporter.js'),
    import('../shared/execute.js'),
  ]);
  const { json: _json, log: _log, envFile: _envFile, ...options } = flags;
  const observers = running.observersOf(flags, new ConsoleReporter(flags, () => 'run "processor migrate" again.'));
  const host = { load: loadJobFile, say, command: running.commandSettingsOf(flags) };
  process.on('exit', running.refuseSuccess);
  try {
    return await migrate(services, folder, { ...options, observers, handleSignals: true }, host);
  } finally {
    process.off('exit', running.refuseSuccess);
  }
}

function reportStop(error: unknown): void {
  const code = isProcessorError(error) && EXIT_OF_CODE[error.code];
  if (!code) throw error;
  printError(error);
  process.exitCode = code;
}

function report(folder: string, migrations: readonly Migration[], { check, json }: Flags): void {
  if (json) printJson(migrations);
  else if (check && migrations.length > 0)
    printTable([['MIGRATION', 'STATUS', 'RUN', 'COMPLETED'], ...migrations.map(rowOf)]);
  const left = migrations.filter(({ status }) => status !== 'done').length;
  if (migrations.length === 0) return say(`${folder} has no migrations.`);
  say(`${counted(migrations.length - left, 'migration')} done, ${left || 'none'} pending.`);
  if (left > 0) process.exitCode = EXIT.fatal;
}

function rowOf({ name, status, runId = '', completedAt }: Migration): string[] {
  const words = status === 'has_failures' ? 'failed records left' : status;
  return [name, words, runId, completedAt ? formatTime(completedAt) : ''];
}
