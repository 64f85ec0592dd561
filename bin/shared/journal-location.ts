import { Option, type Command } from 'commander';
import type { Journal, RunDetails, RunSummary } from '../../plugins/journal/index.js';

const DEFAULT_JOURNAL = '.processor/journal.db';
/** Taken before any --env-file, which the next command may not be given. */
const IMPLIED_JOURNAL = process.env.PROCESSOR_JOURNAL ?? DEFAULT_JOURNAL;

export interface JournalFlags {
  readonly journal: string;
  readonly json?: boolean;
}

export function journalOption(): Option {
  return new Option('--journal <file|url>', 'the journal: a SQLite file or a postgres:// URL')
    .env('PROCESSOR_JOURNAL')
    .default(DEFAULT_JOURNAL);
}

/** Adds a subcommand that is about one run. */
export function addRunCommand(program: Command, name: string, description: string): Command {
  const command = program.command(name).description(description);
  return command.argument('<id>', 'the run, or the name of its job').addOption(journalOption());
}

/** What another command needs in order to find this journal, for a hint. */
export function journalArgument(location: string): string {
  if (location === IMPLIED_JOURNAL) return '';
  return ` --journal ${/^[\w./-]+$/.test(location) ? location : `'${location.replaceAll("'", "'\\''")}'`}`;
}

/** Never creates the journal. */
export async function withJournal<T>(location: string, use: (journal: Journal) => Promise<T>): Promise<T> {
  const journal = await (await import('../../plugins/journal/index.js')).openJournal(location);
  return use(journal).finally(() => journal.close());
}

/** The run itself, unless it is a retry. Then the run that it retries, which has all the failed records that are left. */
export async function originalOf<Run extends RunSummary>(journal: Journal, run: Run): Promise<Run | RunDetails> {
  return run.retryOf === undefined ? run : journal.run(run.retryOf);
}
