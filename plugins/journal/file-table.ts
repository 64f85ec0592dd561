import type { PublishedFile } from '../../lib/contracts/journal-store.js';
import { pageOf } from './paging.js';
import type { JournalPage, PageOptions } from './run-record.js';
import { insertRows, placeholders, statementSized, type Statements } from './sql/journal-sql.js';

export interface StoredFile extends PublishedFile {
  readonly number: number;
}

export async function saveFiles(sql: Statements, runId: string, files: readonly PublishedFile[]): Promise<void> {
  for (const paths of statementSized(files.map(({ path }) => path))) {
    const replaced = `run_id = ? AND path IN (${placeholders(paths.length)})`;
    await sql.run(`DELETE FROM processor_files WHERE ${replaced}`, [runId, ...paths]);
  }
  const rows = files.map(({ path, bytes, modifiedMs }) => [runId, path, bytes, modifiedMs]);
  await insertRows(sql, 'processor_files (run_id, path, bytes, modified_at)', rows);
}

/** The files of a run and of all its parts, in the order in which they were published. */
export async function readFiles(sql: Statements, runId: string, page: PageOptions): Promise<JournalPage<StoredFile>> {
  const { after = 0, limit = 50 } = page;
  const rows = await sql.all<StoredFile>(
    `WITH RECURSIVE family (id) AS (
      SELECT CAST(? AS TEXT) UNION ALL SELECT part.id FROM processor_runs part JOIN family ON part.parent_id = family.id
    ) SELECT number, path, bytes, modified_at AS "modifiedMs" FROM processor_files
      WHERE run_id IN (SELECT id FROM family) AND number > ? ORDER BY number LIMIT ?`,
    [runId, after, limit + 1],
  );
  return pageOf(rows, limit, ({ number }) => number);
}
