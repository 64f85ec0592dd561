import { decodeValue } from '../../lib/codec/stored-value.js';
import { isSlice, type StepReport } from '../../lib/contracts/step-report.js';
import {
  FAILED_RECORDS,
  sumsUpRecords,
  type StepFailure,
  type WorkflowStore,
} from '../../lib/contracts/workflow-store.js';
import { FailureTable } from './failure-table.js';
import type { JournalSql, Statements } from './sql/journal-sql.js';
import { labelsAlong, partsWithFailures, readPart, sumByStep } from './workflow-parts.js';

const PAGE_SIZE = 1000;

export function workflowStore(sql: JournalSql): WorkflowStore {
  return {
    partsWithFailures: (runId) => partsWithFailures(sql, runId),
    part: (id) => readPart(sql, id),
    stepFailures: (runId) => stepFailuresOf(sql, runId),
    async increment(runId, after) {
      const query = 'SELECT number, value FROM processor_increments WHERE run_id = ? AND number > ? ORDER BY number';
      return (await sql.all<{ number: number; value: Uint8Array }>(`${query} LIMIT 1`, [runId, after]))[0];
    },
    refreshSteps: (runId) => sql.transaction((statements) => refreshSteps(statements, runId)),
  };
}

export async function stepFailuresOf(sql: Statements, runId: string): Promise<StepFailure[]> {
  const table = new FailureTable(sql, runId);
  const found: StepFailure[] = [];
  for (let after = -1, page; (page = await table.page(after, PAGE_SIZE)).length > 0;) {
    after = page.at(-1)?.position as number;
    for (const { record, error } of page) {
      if (error.code !== FAILED_RECORDS || sumsUpRecords(error)) continue;
      found.push({ path: decodeValue(record), message: error.message });
    }
  }
  return found;
}

async function refreshSteps(sql: Statements, runId: string): Promise<void> {
  const parts = await partsWithFailures(sql, runId);
  const failedAt = sumByStep(parts);
  const unresolved = [...parts.filter(({ status }) => status !== 'completed'), ...(await stepFailuresOf(sql, runId))];
  const stillFailing = new Set(unresolved.flatMap(({ path }) => labelsAlong(path)));
  // The figures of a split, a block or a nested workflow are not of records.
  const countsRecords = new Set(
    parts.flatMap(({ path, isBlock }) => (isBlock ? [] : labelsAlong(path).slice(isSlice(path) ? -2 : -1))),
  );
  const rows = await sql.all<{ number: number; path: string; report: string }>(
    "SELECT number, path, report FROM processor_steps WHERE run_id = ? AND status = 'completed_with_failures'",
    [runId],
  );
  for (const row of rows) {
    const [path, step] = [JSON.parse(row.path) as string[], JSON.parse(row.report) as StepReport];
    const label = path.join(' > ');
    const isMended = !stillFailing.has(label);
    const failed = countsRecords.has(label) ? failedAt(path) : isMended ? 0 : step.failed;
    const processed = Math.min(step.total ?? Infinity, step.processed + step.failed - failed);
    const now = { ...step, processed, failed, ...(isMended && { status: 'completed', lastError: undefined }) };
    const update = 'UPDATE processor_steps SET status = ?, report = ? WHERE number = ?';
    if (isMended || failed !== step.failed) await sql.run(update, [now.status, JSON.stringify(now), row.number]);
  }
}
