import type { JournalPage, PageOptions, RunStatus, RunSummary } from './run-record.js';
import { selectRuns, summaryOf } from './run-rows.js';
import { placeholders, type JournalSql } from './sql/journal-sql.js';

export interface RunFilter extends PageOptions {
  /** Any part of a name or of the params, in either case, or the beginning of an id. */
  readonly search?: string | undefined;
  readonly name?: string | undefined;
  readonly statuses?: readonly RunStatus[] | undefined;
  readonly retryOf?: string | undefined;
}

/** Newest first, without those that are part of another run. */
export async function findRuns(sql: JournalSql, filter: RunFilter): Promise<JournalPage<RunSummary>> {
  const { statuses, limit = 50 } = filter;
  const [condition, params] = conditionOf(filter);
  const rest = `${condition} AND number < ? ORDER BY number DESC LIMIT ?`;
  const items: RunSummary[] = [];
  // Only its lock tells a dead run from a live one, so a page may take more than one query.
  for (let after = filter.after ?? Number.MAX_SAFE_INTEGER; ;) {
    const rows = await selectRuns(sql, rest, [...params, after, limit + 1]);
    for (const row of rows) {
      const run = await summaryOf(sql, row);
      const matches = statuses?.includes(run.status) ?? true;
      if (matches && items.length === limit) return { items, next: after };
      if (matches) items.push(run);
      after = row.number;
    }
    if (rows.length <= limit) return { items, next: undefined };
  }
}

function conditionOf({ search, name, statuses, retryOf }: RunFilter): [string, string[]] {
  const parts: [string, ...string[]][] = [['parent_id IS NULL']];
  if (name !== undefined) parts.push(['name = ?', name]);
  if (retryOf !== undefined) parts.push(['retry_of = ?', retryOf]);
  if (statuses) {
    const stored = statuses.flatMap((status) => (status === 'interrupted' ? ['running', 'paused'] : status));
    parts.push([`status IN (${placeholders(stored.length)})`, ...stored]);
  }
  if (search !== undefined) {
    const text = search.replace(/[!%_]/g, '!$&');
    const like = ['name', 'params', 'id'].map((column) => `LOWER(${column}) LIKE LOWER(?) ESCAPE '!'`);
    parts.push([`(${like.join(' OR ')})`, `%${text}%`, `%${text}%`, `${text}%`]);
  }
  return [parts.map(([condition]) => condition).join(' AND '), parts.flatMap(([, ...params]) => params)];
}
