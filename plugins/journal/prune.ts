import { rememberCompletions } from './completions.js';
import { isFinished, selectRuns, type RunRow } from './run-rows.js';
import { readSettings } from './settings-table.js';
import { placeholders, type JournalSql } from './sql/journal-sql.js';

/** A few at a time, so that live runs get their turn to save. */
const RUNS_A_STATEMENT = 50;

export interface PruneOptions {
  /** Only runs that have not changed for this many milliseconds. */
  readonly olderThanMs?: number | undefined;
  /** Spares this many of the newest runs of each name. */
  readonly keep?: number | undefined;
  /**
   * Also runs that could be resumed, whose jobs will then begin anew, and migrations and runs with `once` that have
   * failed records.
   */
  readonly unfinished?: boolean | undefined;
  /** Deletes nothing, and tells what it would. */
  readonly dryRun?: boolean | undefined;
}

/** Children and retries go with the run that they belong to. */
export async function prune(sql: JournalSql, options: PruneOptions): Promise<string[]> {
  const { olderThanMs = 0, keep = 0, unfinished = false, dryRun = false } = options;
  const old = await selectRuns(
    sql,
    `updated_at <= ? AND number IN (
      SELECT number FROM (
        SELECT number, ROW_NUMBER() OVER (PARTITION BY name ORDER BY number DESC) AS newness
        FROM processor_runs WHERE parent_id IS NULL AND retry_of IS NULL
      ) ranked WHERE newness > CAST(? AS BIGINT)
    ) ORDER BY number`,
    [Math.round(Date.now() - olderThanMs), keep],
  );
  const retries = await selectRuns(sql, "retry_of IS NOT NULL AND status NOT LIKE 'completed%' AND owner IS NOT NULL");
  const retrying = new Map(retries.map((retry) => [retry.retry_of, retry]));
  // A run that is done once is never run again, so nothing but a retry of its failed records can put them right.
  const toRetry = new Set<RunRow>();
  for (const run of old) {
    const settings = run.status === 'completed_with_failures' ? await readSettings(sql, run.id) : undefined;
    if (settings?.once || settings?.migration) toRetry.add(run);
  }
  /** The run itself, or its retry, if that has more to do. */
  const openPartOf = (run: RunRow): RunRow | undefined =>
    retrying.get(run.id) ?? (isFinished(run.status) && !toRetry.has(run) ? undefined : run);
  const pruned = old.filter((run) => !openPartOf(run)).map(({ id }) => id);
  if (!dryRun) await remove(sql, pruned);
  for (const run of unfinished ? old : []) {
    const open = openPartOf(run);
    const unlock = open && (await sql.lock(open.identity));
    if (!unlock) continue;
    await remove(sql, dryRun ? [] : [run.id]).finally(unlock);
    pruned.push(run.id);
  }
  return pruned;
}

async function remove(sql: JournalSql, ids: readonly string[]): Promise<void> {
  for (let start = 0; start < ids.length; start += RUNS_A_STATEMENT) {
    const piece = ids.slice(start, start + RUNS_A_STATEMENT);
    await sql.transaction(async (statements) => {
      await rememberCompletions(statements, piece);
      await statements.run(`DELETE FROM processor_runs WHERE id IN (${placeholders(piece.length)})`, piece);
    });
  }
}
