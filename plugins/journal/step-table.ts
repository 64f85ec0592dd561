import type { RunUpdate } from '../../lib/contracts/journal-store.js';
import type { StepReport } from '../../lib/contracts/step-report.js';
import type { ErrorJson } from '../../lib/support/error-to-json.js';
import { maskSecrets } from '../../lib/support/secrets.js';
import { pageOf } from './paging.js';
import type { JournalPage, StepQuery } from './run-record.js';
import { isLive, type RunRow } from './run-rows.js';
import { insertRows, type Statements } from './sql/journal-sql.js';

/** A stored format, as JSON. Times are milliseconds since 1970. */
interface StoredStep extends Omit<StepReport, 'path' | 'startedAt' | 'endedAt' | 'lastError'> {
  readonly startedAt: number | undefined;
  readonly endedAt: number | undefined;
  readonly lastError: { readonly error: ErrorJson; readonly at: number } | undefined;
}

const keyOf = (path: readonly string[]): string => JSON.stringify(path.map((name) => maskSecrets(name)));

/** A resume passes over the slices and blocks that had completed, and must leave their figures as they were. */
const REPLACING = `ON CONFLICT (run_id, path) DO UPDATE SET status = excluded.status, report = excluded.report
  WHERE processor_steps.status NOT LIKE 'completed%'`;

export async function saveSteps(sql: Statements, runId: string, { steps = [], outcome }: RunUpdate): Promise<void> {
  const rows = steps.map(({ path, ...step }) => {
    return [runId, keyOf(path), keyOf(path.slice(0, -1)), step.status, JSON.stringify(toStored(step))];
  });
  await insertRows(sql, 'processor_steps (run_id, path, parent, status, report)', rows, REPLACING);
  if (outcome) await insertRows(sql, 'processor_outcomes', [[runId, outcome]]);
}

export async function readSteps(sql: Statements, run: RunRow, page: StepQuery): Promise<JournalPage<StepReport>> {
  const { inside, limit = 50, after = 0 } = page;
  // The paths of a block's run begin with that of the block.
  const outermost = '(SELECT parent FROM processor_steps WHERE run_id = ? ORDER BY number LIMIT 1)';
  const rows = await sql.all<{ number: number; path: string; report: string }>(
    `SELECT number, path, report FROM processor_steps WHERE run_id = ? AND parent = ${inside ? '?' : outermost}
      AND number > ? ORDER BY number LIMIT ?`,
    [run.id, inside ? keyOf(inside) : run.id, after, limit + 1],
  );
  const { items: found, next } = pageOf(rows, limit, ({ number }) => number);
  const items = found.map(({ path, report }) => {
    const step = { path: JSON.parse(path) as string[], ...fromStored(JSON.parse(report) as StoredStep) };
    return step.status === 'running' && !isLive(run.status) ? { ...step, status: 'interrupted' as const } : step;
  });
  return { items, next };
}

function toStored({ startedAt, endedAt, lastError, ...figures }: Omit<StepReport, 'path'>): StoredStep {
  const { at, ...error } = lastError ?? {};
  return {
    ...{ ...figures, startedAt: startedAt?.getTime(), endedAt: endedAt?.getTime() },
    lastError: at && { error: error as ErrorJson, at: at.getTime() },
  };
}

function fromStored({ startedAt, endedAt, lastError, ...figures }: StoredStep): Omit<StepReport, 'path'> {
  const dateOf = (time: number | undefined): Date | undefined => (time === undefined ? undefined : new Date(time));
  return {
    ...{ ...figures, startedAt: dateOf(startedAt), endedAt: dateOf(endedAt) },
    lastError: lastError && { ...lastError.error, at: new Date(lastError.at) },
  };
}
