import { findRuns as findIn, type RunFilter } from '../../../plugins/journal/find-runs.js';
import type { Journal } from '../../../plugins/journal/journal.js';
import type { JournalPage, RunSummary } from '../../../plugins/journal/run-record.js';
import { placeholders } from '../../../plugins/journal/sql/journal-sql.js';

export function findRuns({ sql }: Journal, filter: RunFilter): Promise<JournalPage<RunSummary>> {
  return findIn(sql, filter);
}
