import type { JournalStore } from '../../lib/contracts/journal-store.js';
import { usageError } from '../../lib/support/errors.js';
import type { JournalSql, SqlValue } from './sql/journal-sql.js';
import type { SqlJournalStore } from './store.js';

export function sqlOf(journal: JournalStore): JournalSql {
  const { sql } = journal as Partial<SqlJournalStore>;
  if (sql) return sql;
  throw usageError('Task chains and imports need a journal in SQLite or PostgreSQL. Give its path or URL.');
}

/** A condition that each of these columns has its value, leaving out those that are `undefined`. */
export function matching(values: Readonly<Record<string, string | undefined>>): [string, SqlValue[]] {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  return [given.map(([column]) => `${column} = ?`).join(' AND ') || '1 = 1', given.map(([, value]) => value)];
}
