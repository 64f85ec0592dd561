import type { RunCommand } from '../../lib/contracts/journal-store.js';
import type { RunMode } from '../../lib/contracts/report.js';
import { paramsToStore } from '../../lib/journal/identity.js';
import type { ErrorJson } from '../../lib/support/error-to-json.js';
import { ProcessorError } from '../../lib/support/errors.js';
import { timeLeft, timeLeftOfWorkflow } from '../../lib/support/time-left.js';
import type { RunStatus, RunSummary } from './run-record.js';
import type { JournalSql, SqlValue, Statements } from './sql/journal-sql.js';
import { readSamples } from './throughput.js';
import { countFailedRecords } from './workflow-parts.js';

type CountColumn = 'resumes' | 'processed' | 'failed' | 'retries' | 'repeated';

export interface RunRow extends Pick<RunSummary, 'id' | 'name' | 'folder' | 'status' | 'host' | 'pid' | CountColumn> {
  readonly number: number;
  readonly identity: string;
  readonly parent_id: string | null;
  readonly retry_of: string | null;
  readonly params: string;
  readonly file: string | null;
  readonly mode: RunMode | null;
  readonly owner: string;
  readonly command: RunCommand | null;
  readonly total: number | null;
  readonly fraction: number | null;
  readonly rate: number | null;
  readonly elapsed_ms: number;
  readonly processing_ms: number;
  readonly started_at: number;
  readonly updated_at: number;
  readonly ended_at: number | null;
  readonly revision: string | null;
  readonly last_error: string | null;
  readonly last_error_at: number | null;
}

const MOST_PARTS_ASKED = 20;

/** All but the result, which may be large. */
const COLUMNS = `number, id, identity, parent_id, retry_of, name, params, file, status, mode, owner, host, pid, command,
  resumes, processed, failed, retries, repeated, total, fraction, rate, elapsed_ms, processing_ms, started_at,
  updated_at, ended_at, revision, last_error, last_error_at, folder`;

export const isLive = (status: RunStatus): boolean => status === 'running' || status === 'paused';
export const isStopped = (status: RunStatus): boolean => ['interrupted', 'cancelled', 'failed'].includes(status);
export const isComplete = (status: RunStatus): boolean => status.startsWith('completed');
export const isFinished = (status: RunStatus): boolean => isComplete(status) || status === 'abandoned';

/** `rest` is what follows `WHERE`. Statuses are as stored: a dead run still says that it is running. */
export async function selectRuns(sql: Statements, rest: string, params?: readonly SqlValue[]): Promise<RunRow[]> {
  const rows = await sql.all<RunRow>(`SELECT ${COLUMNS} FROM processor_runs WHERE ${rest}`, params);
  // The release that stored them may have known fewer forms of secret.
  return rows.map((row) => ({ ...row, params: paramsToStore(JSON.parse(row.params)) }));
}

export async function latestRow(sql: Statements, identity: string): Promise<RunRow | undefined> {
  return (await selectRuns(sql, 'identity = ? ORDER BY number DESC LIMIT 1', [identity]))[0];
}

/** For a run that no process is carrying out. With `from`, only if that is its status. Says whether it changed. */
export async function markCancelled(sql: Statements, id: string, from?: RunStatus): Promise<boolean> {
  const now = Date.now();
  const query = `UPDATE processor_runs SET status = 'cancelled', ended_at = ?, updated_at = ?
    WHERE id = ? AND status = COALESCE(?, status)`;
  return (await sql.run(query, [now, now, id, from])) > 0;
}

export function noSuchRun(sql: JournalSql, id: string): ProcessorError {
  return new ProcessorError('ERR_NO_RUN', `The journal ${sql.name} has no run ${id}. "processor runs" lists them.`);
}

/** A row that says it is running is believed only if someone holds its lock. */
export async function withTrueStatus(sql: JournalSql, row: RunRow): Promise<RunRow> {
  if (!isLive(row.status) || (await sql.isLocked(row.identity))) return row;
  // It may have ended, or been resumed, since it was read.
  const [now = row] = await selectRuns(sql, 'id = ?', [row.id]);
  return isLive(now.status) && now.owner === row.owner ? { ...now, status: 'interrupted', command: null } : now;
}

/** A run is also held back while all its parts that are running are. `status` must be the true one. */
async function heldBackOf(sql: JournalSql, { id, status }: RunRow): Promise<string | undefined> {
  if (status !== 'running') return undefined;
  let reason = (await readSamples(sql, id)).at(-1)?.heldBack;
  if (reason) return reason;
  for (const part of await selectRuns(sql, "parent_id = ? AND status = 'running' LIMIT ?", [id, MOST_PARTS_ASKED])) {
    reason = await heldBackOf(sql, await withTrueStatus(sql, part));
    if (!reason) break;
  }
  return reason;
}

export async function summaryOf(sql: JournalSql, stored: RunRow): Promise<RunSummary> {
  const row = await withTrueStatus(sql, stored);
  const heldBack = await heldBackOf(sql, row);
  const { id, name, status, host, pid, resumes, processed, failed, retries, repeated, elapsed_ms: elapsedMs } = row;
  const settled = processed + failed;
  const failedRecords = await countFailedRecords(sql, id);
  const counted = isComplete(status) ? 1 : row.total ? Math.min(1, settled / row.total) : (row.fraction ?? undefined);
  const fraction = failedRecords !== undefined && row.fraction ? Math.max(row.fraction, counted ?? 0) : counted;
  const rate = isLive(status) ? (row.rate ?? 0) : (settled * 1000) / Math.max(elapsedMs, 1);
  const isMoving = status === 'running' && !heldBack;
  const etaMs =
    failedRecords === undefined
      ? timeLeft(fraction, (rate * (fraction ?? 0)) / settled, 1000)
      : timeLeftOfWorkflow(fraction, elapsedMs);
  const lastError = row.last_error === null ? undefined : (JSON.parse(row.last_error) as ErrorJson);
  return {
    ...{ id, name, status, params: JSON.parse(row.params) as RunSummary['params'], file: row.file ?? undefined },
    folder: row.folder,
    parentId: row.parent_id ?? undefined,
    retryOf: row.retry_of ?? undefined,
    requested: (isLive(status) && row.command) || undefined,
    ...(heldBack && { heldBack }),
    ...{ mode: row.mode ?? undefined, host, pid, resumes, processed, failed, retries, repeated },
    ...{ total: row.total ?? undefined, fraction, rate },
    ...(failedRecords !== undefined && { failedRecords }),
    etaMs: isMoving ? etaMs : undefined,
    elapsedMs,
    processingMs: row.processing_ms,
    startedAt: new Date(row.started_at),
    updatedAt: new Date(row.updated_at),
    endedAt: row.ended_at === null ? undefined : new Date(row.ended_at),
    revision: row.revision ?? undefined,
    lastError: lastError && { ...lastError, at: new Date(row.last_error_at as number) },
  };
}
