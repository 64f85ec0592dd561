import type { Claim, RunCommand, RunUpdate } from '../../lib/contracts/journal-store.js';
import { ProcessorError } from '../../lib/support/errors.js';
import { FailureTable } from './failure-table.js';
import { saveFiles } from './file-table.js';
import { isLive, markCancelled, selectRuns } from './run-rows.js';
import { insertRows, type JournalSql, type Statements, type Unlock } from './sql/journal-sql.js';
import { saveSteps } from './step-table.js';
import type { Throughput } from './throughput.js';

const INCREMENTS_A_PAGE = 16;

export interface Holding extends Pick<
  Claim,
  'id' | 'checkpoint' | 'retriedCheckpoint' | 'abandoned' | 'partsHaveBegun' | 'earlierSettings' | 'repeats'
> {
  /** Written into the run's row by each claim, so that an earlier holder that is somehow alive can save nothing. */
  readonly owner: string;
  readonly retryOf: string | undefined;
  readonly throughput: Throughput;
}

/** A run that this process holds. */
export function sqlClaim(journal: JournalSql, release: Unlock, holding: Holding): Claim {
  const { owner, retryOf = '', throughput, ...facts } = holding;
  const { id } = facts;
  const retried = new FailureTable(journal, retryOf);
  let saves = 0;
  return {
    ...facts,
    failures: (limit) => new FailureTable(journal, id).page(-1, limit),
    failuresToRetry: (afterPosition, limit) => retried.page(afterPosition, limit),
    countFailuresToRetry: () => retried.count(),
    release,

    async *increments(): AsyncGenerator<Uint8Array> {
      const sql =
        'SELECT number, value FROM processor_increments WHERE run_id = ? AND number > ? ORDER BY number LIMIT ?';
      for (let after: number | undefined = 0; after !== undefined;) {
        const params: (string | number)[] = [id, after, INCREMENTS_A_PAGE];
        const rows = await journal.all<{ number: number; value: Uint8Array }>(sql, params);
        for (const { value } of rows) yield value;
        after = rows.at(-1)?.number;
      }
    },

    async save(update: RunUpdate): Promise<RunCommand | undefined> {
      const taken = await journal.transaction(async (sql) => {
        const command = await saveFigures(sql, holding, saves, update);
        // A cancel stays in the row, so that no worker goes on with the run if this one dies or hands it back.
        if (command === 'cancel') await markCancelled(sql, id, 'waiting');
        else if (command) await sql.run('UPDATE processor_runs SET command = NULL WHERE id = ?', [id]);
        await saveCheckpoint(sql, id, update);
        await saveFailures(sql, holding, update);
        await saveSteps(sql, id, update);
        await saveFiles(sql, id, update.files ?? []);
        await throughput.sample(sql, update.counts, update.heldBack, !isLive(update.status));
        return command;
      });
      saves++;
      return taken;
    },
  };
}

async function saveFigures(
  sql: Statements,
  holding: Holding,
  saves: number,
  update: RunUpdate,
): Promise<RunCommand | undefined> {
  const { id, owner, throughput } = holding;
  // A save holds only what is new, so each checks that the journal still has the one before.
  const ownerAfter = (count: number): string => (count === 0 ? owner : `${owner} ${count}`);
  const { status, mode, counts, fraction, revision, file, result, lastError } = update;
  const { processed, failed, retries, repeated, total } = counts;
  const now = Date.now();
  const changes = Object.entries({
    ...{ status, mode, processed, failed, retries, repeated, total, fraction, revision, file, result },
    rate: throughput.rate(counts),
    elapsed_ms: Math.round(counts.elapsedMs),
    processing_ms: Math.round(update.processingMs),
    owner: ownerAfter(saves + 1),
    updated_at: now,
    ended_at: isLive(status) || status === 'waiting' ? null : now,
    last_error: lastError && JSON.stringify(lastError.error),
    last_error_at: lastError?.at,
  }).filter(([, value]) => value !== undefined);
  const [row] = await sql.all<{ command: RunCommand | null }>(
    `UPDATE processor_runs SET ${changes.map(([column]) => `${column} = ?`).join(', ')}
        WHERE id = ? AND owner = ? RETURNING command`,
    [...changes.map(([, value]) => value), id, ownerAfter(saves)],
  );
  if (row) return row.command ?? undefined;
  const [found] = await selectRuns(sql, 'id = ?', [id]);
  if (found?.owner?.startsWith(owner)) throw new Error('it has gone back to an earlier state');
  throw new ProcessorError('ERR_TAKEN_OVER', `Another process has taken run ${id} over, so this one stops.`);
}

async function saveCheckpoint(sql: Statements, id: string, update: RunUpdate): Promise<void> {
  const { status, checkpoint, increments = [] } = update;
  const replacing = 'ON CONFLICT (run_id) DO UPDATE SET checkpoint = excluded.checkpoint';
  if (checkpoint) await insertRows(sql, 'processor_checkpoints', [[id, checkpoint]], replacing);
  const rows = increments.map((value) => [id, value]);
  await insertRows(sql, 'processor_increments (run_id, value)', rows);
  if (status === 'completed') await sql.run('DELETE FROM processor_increments WHERE run_id = ?', [id]);
}

async function saveFailures(sql: Statements, { id, retryOf }: Holding, update: RunUpdate): Promise<void> {
  const { forgetFailuresFrom, failures = [], resolved = [], unresolved = [] } = update;
  const [own, retried] = [new FailureTable(sql, id), new FailureTable(sql, retryOf ?? '')];
  if (forgetFailuresFrom !== undefined) await own.removeFrom(forgetFailuresFrom);
  await own.put(failures);
  await retried.put(unresolved);
  const count = await retried.remove(resolved);
  if (count === 0) return;
  await sql.run(
    `UPDATE processor_runs SET processed = processed + ?, failed = failed - ?, updated_at = ?,
        status = CASE WHEN failed = ? THEN 'completed' ELSE status END WHERE id = ?`,
    [count, count, Date.now(), count, retryOf],
  );
}
