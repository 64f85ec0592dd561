import type { Completion } from '../../lib/contracts/journal-store.js';
import type { RunRow } from './run-rows.js';
import { placeholders, type Statements } from './sql/journal-sql.js';

const NAMES = [
  ...(['number', 'id', 'identity', 'name', 'file', 'status', 'mode', 'processed', 'failed', 'retries'] as const),
  ...(['repeated', 'total', 'elapsed_ms', 'ended_at'] as const),
];

/** The columns that `processor_completions` has in common with `processor_runs`. */
export const COMPLETION_COLUMNS = NAMES.join(', ');

export type CompletionRow = Pick<RunRow, (typeof NAMES)[number]>;

/** One statement, so that a prune cannot come between the two tables. */
export async function latestCompletion(sql: Statements, identity: string): Promise<Completion | undefined> {
  const [row] = await sql.all<CompletionRow>(
    `SELECT ${COMPLETION_COLUMNS} FROM processor_runs WHERE identity = ? AND status LIKE 'completed%'
      UNION ALL SELECT ${COMPLETION_COLUMNS} FROM processor_completions WHERE identity = ? ORDER BY number DESC LIMIT 1`,
    [identity, identity],
  );
  return row && completionFrom(row);
}

export function completionFrom(row: CompletionRow): Completion {
  const { id: runId, processed, failed, retries, repeated, elapsed_ms: elapsedMs } = row;
  const { status, mode } = row as Pick<Completion, 'status' | 'mode'>;
  const counts = { processed, failed, retries, repeated, total: row.total ?? undefined, elapsedMs };
  return { runId, status, mode, ...counts, completedAt: new Date(row.ended_at as number) };
}

/** For runs that are about to be deleted. Of those with one identity and one file, only the latest is kept. */
export async function rememberCompletions(sql: Statements, ids: readonly string[]): Promise<void> {
  const chosen = `FROM processor_runs WHERE id IN (${placeholders(ids.length)}) AND status LIKE 'completed%'`;
  await sql.run(
    `INSERT INTO processor_completions (${COMPLETION_COLUMNS}) SELECT ${COMPLETION_COLUMNS} ${chosen} ON CONFLICT DO NOTHING`,
    ids,
  );
  await sql.run(
    `DELETE FROM processor_completions WHERE identity IN (SELECT identity ${chosen}) AND EXISTS (
      SELECT 1 FROM processor_completions later WHERE later.identity = processor_completions.identity
        AND later.number > processor_completions.number
        AND COALESCE(later.file, '') = COALESCE(processor_completions.file, '')
    )`,
    ids,
  );
}
