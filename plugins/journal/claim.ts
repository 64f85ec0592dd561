import type { Claim, RunCommand, RunUpdate, StoredFailure } from '../../lib/contracts/journal-store.js';
import { ProcessorError } from '../../lib/support/errors.js';
import { FailureTable } from './failure-table.js';
import { saveFiles } from './file-table.js';
import { isLive, markCancelled, selectRuns } from './run-rows.js';
import { insertRows, type JournalSql, type Lock, type Statements } from './sql/journal-sql.js';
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
export class SqlClaim implements Claim {
  readonly id: string;
  readonly checkpoint: Uint8Array | undefined;
  readonly retriedCheckpoint: Uint8Array | undefined;
  readonly abandoned: Claim['abandoned'];
  readonly partsHaveBegun: boolean;
  readonly earlierSettings: Claim['earlierSettings'];
  readonly repeats: Claim['repeats'];
  readonly #sql: JournalSql;
  readonly #lock: Lock;
  readonly #holding: Holding;
  #saves = 0;

  constructor(sql: JournalSql, lock: Lock, holding: Holding) {
    this.id = holding.id;
    this.checkpoint = holding.checkpoint;
    this.retriedCheckpoint = holding.retriedCheckpoint;
    this.abandoned = holding.abandoned;
    this.partsHaveBegun = holding.partsHaveBegun;
    this.earlierSettings = holding.earlierSettings;
    this.repeats = holding.repeats;
    this.#sql = sql;
    this.#lock = lock;
    this.#holding = holding;
  }

  async *increments(): AsyncGenerator<Uint8Array> {
    const sql =
      'SELECT number, value FROM processor_increments WHERE run_id = ? AND number > ? ORDER BY number LIMIT ?';
    for (let after: number | undefined = 0; after !== undefined;) {
      const params: (string | number)[] = [this.id, after, INCREMENTS_A_PAGE];
      const rows = await this.#sql.all<{ number: number; value: Uint8Array }>(sql, params);
      for (const { value } of rows) yield value;
      after = rows.at(-1)?.number;
    }
  }

  failures(limit: number): Promise<StoredFailure[]> {
    return new FailureTable(this.#sql, this.id).page(-1, limit);
  }

  failuresToRetry(afterPosition: number, limit: number): Promise<StoredFailure[]> {
    return this.#retried(this.#sql).page(afterPosition, limit);
  }

  countFailuresToRetry(): Promise<number> {
    return this.#retried(this.#sql).count();
  }

  async save(update: RunUpdate): Promise<RunCommand | undefined> {
    const taken = await this.#sql.transaction(async (sql) => {
      const command = await this.#saveFigures(sql, update);
      // A cancel stays in the row, so that no worker goes on with the run if this one dies or hands it back.
      if (command === 'cancel') await markCancelled(sql, this.id, 'waiting');
      else if (command) await sql.run('UPDATE processor_runs SET command = NULL WHERE id = ?', [this.id]);
      await this.#saveCheckpoint(sql, update);
      await this.#saveFailures(sql, update);
      await saveSteps(sql, this.id, update);
      await saveFiles(sql, this.id, update.files ?? []);
      await this.#holding.throughput.sample(sql, update.counts, update.heldBack, !isLive(update.status));
      return command;
    });
    this.#saves++;
    return taken;
  }

  release(): Promise<void> {
    return this.#lock.release();
  }

  async #saveFigures(sql: Statements, update: RunUpdate): Promise<RunCommand | undefined> {
    const { status, mode, counts, fraction, revision, file, result, lastError } = update;
    const { processed, failed, retries, repeated, total } = counts;
    const now = Date.now();
    const changes = Object.entries({
      ...{ status, mode, processed, failed, retries, repeated, total, fraction, revision, file, result },
      rate: this.#holding.throughput.rate(counts),
      elapsed_ms: Math.round(counts.elapsedMs),
      processing_ms: Math.round(update.processingMs),
      owner: this.#ownerAfter(this.#saves + 1),
      updated_at: now,
      ended_at: isLive(status) || status === 'waiting' ? null : now,
      last_error: lastError && JSON.stringify(lastError.error),
      last_error_at: lastError?.at,
    }).filter(([, value]) => value !== undefined);
    const [row] = await sql.all<{ command: RunCommand | null }>(
      `UPDATE processor_runs SET ${changes.map(([column]) => `${column} = ?`).join(', ')}
        WHERE id = ? AND owner = ? RETURNING command`,
      [...changes.map(([, value]) => value), this.id, this.#ownerAfter(this.#saves)],
    );
    if (row) return row.command ?? undefined;
    const [found] = await selectRuns(sql, 'id = ?', [this.id]);
    if (found?.owner?.startsWith(this.#holding.owner)) throw new Error('it has gone back to an earlier state');
    throw new ProcessorError('ERR_TAKEN_OVER', `Another process has taken run ${this.id} over, so this one stops.`);
  }

  /** A save holds only what is new, so each checks that the journal still has the one before. */
  #ownerAfter(saves: number): string {
    return saves === 0 ? this.#holding.owner : `${this.#holding.owner} ${saves}`;
  }

  async #saveCheckpoint(sql: Statements, { status, checkpoint, increments = [] }: RunUpdate): Promise<void> {
    const replacing = 'ON CONFLICT (run_id) DO UPDATE SET checkpoint = excluded.checkpoint';
    if (checkpoint) await insertRows(sql, 'processor_checkpoints', [[this.id, checkpoint]], replacing);
    const rows = increments.map((value) => [this.id, value]);
    await insertRows(sql, 'processor_increments (run_id, value)', rows);
    if (status === 'completed') await sql.run('DELETE FROM processor_increments WHERE run_id = ?', [this.id]);
  }

  async #saveFailures(sql: Statements, update: RunUpdate): Promise<void> {
    const { forgetFailuresFrom, failures = [], resolved = [], unresolved = [] } = update;
    const own = new FailureTable(sql, this.id);
    if (forgetFailuresFrom !== undefined) await own.removeFrom(forgetFailuresFrom);
    await own.put(failures);
    await this.#retried(sql).put(unresolved);
    const count = await this.#retried(sql).remove(resolved);
    if (count === 0) return;
    await sql.run(
      `UPDATE processor_runs SET processed = processed + ?, failed = failed - ?, updated_at = ?,
        status = CASE WHEN failed = ? THEN 'completed' ELSE status END WHERE id = ?`,
      [count, count, Date.now(), count, this.#holding.retryOf],
    );
  }

  #retried(sql: Statements): FailureTable {
    return new FailureTable(sql, this.#holding.retryOf ?? '');
  }
}
