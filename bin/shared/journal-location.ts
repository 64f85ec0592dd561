import { Option } from 'commander';
import { isProcessorError } from '../../lib/support/errors.js';
import type { Journal } from '../../plugins/journal/index.js';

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

/** What another command needs in order to find this journal, for a hint. */
export function journalArgument(location: string): string {
  if (location === IMPLIED_JOURNAL) return '';
  return ` --journal ${/^[\w./-]+$/.test(location) ? location : `'${location.replaceAll("'", "'\\''")}'`}`;
}

export function isNoJournal(error: unknown): boolean {
  return isProcessorError(error) && error.code === 'ERR_NO_JOURNAL';
}

/** Never creates the journal. */
export async function withJournal<T>(location: string, use: (journal: Journal) => Promise<T>): Promise<T> {
  const journal = await (await import('../../plugins/journal/index.js')).openJournal(location);
  return use(journal).finally(() => journal.close());
}
