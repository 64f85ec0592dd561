import { isSlice } from '../../lib/contracts/step-report.js';
import type { StoredPart } from '../../lib/contracts/workflow-store.js';
import { orNothing } from '../../lib/support/or-nothing.js';
import type { Statements } from './sql/journal-sql.js';

const hasSteps = (run: string): string => `EXISTS (SELECT 1 FROM processor_steps s WHERE s.run_id = ${run}.id)`;

/** Takes a run's id, and names it and the blocks inside it, at any depth. A job's own parts are its own affair. */
export const WITH_BLOCKS = `WITH RECURSIVE blocks (id) AS (
  SELECT r.id FROM processor_runs r WHERE r.id = ? AND ${hasSteps('r')}
  UNION ALL SELECT r.id FROM processor_runs r JOIN blocks b ON r.parent_id = b.id WHERE ${hasSteps('r')})`;

/** The runs `r` inside those that hold failed records. The failures of a block itself are steps. */
export const FAILED_JOBS = `r.parent_id IN (SELECT id FROM blocks) AND r.failed > 0 AND NOT ${hasSteps('r')}`;

interface PartRow {
  readonly id: string;
  readonly params: string;
  readonly status: string;
  readonly failed: number;
  readonly is_block: number;
}

/** Those of all its steps, slices and blocks, as they stand. `undefined` for a run that is no workflow. */
export async function countFailedRecords(sql: Statements, runId: string): Promise<number | undefined> {
  const [row] = await sql.all<{ blocks: number; failed: number | null }>(
    `${WITH_BLOCKS} SELECT (SELECT COUNT(*) FROM blocks) AS blocks,
      (SELECT SUM(r.failed) FROM processor_runs r WHERE ${FAILED_JOBS}) AS failed`,
    [runId],
  );
  return row?.blocks ? (row.failed ?? 0) : undefined;
}

/** The runs of a workflow's jobs and slices that have failed records, at any depth, oldest first. */
export function failedJobsOf(sql: Statements, runId: string): Promise<StoredPart[]> {
  return selectParts(sql, FAILED_JOBS, runId, WITH_BLOCKS);
}

/** The ids of a run and, if it is a workflow, of the runs inside it. */
export async function idsWithin(sql: Statements, runId: string): Promise<Set<string>> {
  const query = `${WITH_BLOCKS} SELECT id FROM processor_runs WHERE parent_id IN (SELECT id FROM blocks)`;
  return new Set([runId, ...(await sql.all<{ id: string }>(query, [runId])).map(({ id }) => id)]);
}

export function partsWithFailures(sql: Statements, runId: string): Promise<StoredPart[]> {
  const wasRetried = 'EXISTS (SELECT 1 FROM processor_runs retry WHERE retry.retry_of = r.id)';
  return selectParts(sql, `r.parent_id = ? AND (r.failed > 0 OR r.status = 'failed' OR ${wasRetried})`, runId);
}

export async function readPart(sql: Statements, id: string): Promise<StoredPart> {
  return (await selectParts(sql, 'r.id = ?', id))[0] as StoredPart;
}

/** Gives the failed records at and inside a step's path. */
export function sumByStep(parts: readonly StoredPart[]): (path: readonly string[]) => number {
  const sums = new Map<string, number>();
  for (const { path, failedRecords } of parts) {
    for (const label of labelsAlong(path)) sums.set(label, (sums.get(label) ?? 0) + failedRecords);
  }
  return (path) => sums.get(path.join(' > ')) ?? 0;
}

/** As in `a`, `a > b`. A retry lists a step under its whole label. */
export function labelsAlong(path: readonly string[]): string[] {
  return path.map((_, depth) => path.slice(0, depth + 1).join(' > '));
}

async function selectParts(sql: Statements, condition: string, id: string, head = ''): Promise<StoredPart[]> {
  const rows = await sql.all<PartRow>(
    `${head} SELECT r.id, r.params, r.status, r.failed, CASE WHEN ${hasSteps('r')} THEN 1 ELSE 0 END AS is_block
      FROM processor_runs r WHERE ${condition} ORDER BY r.number`,
    [id],
  );
  const parts: StoredPart[] = [];
  for (const { id, params, status, failed, is_block: isBlock } of rows) {
    const failedRecords = isBlock ? ((await countFailedRecords(sql, id)) ?? 0) : failed;
    parts.push({ id, path: pathIn(params), status, isBlock: isBlock === 1, failedRecords });
  }
  return withSlicesInOrder(parts);
}

/** Slices begin side by side, so the order of their runs is not quite theirs. */
function withSlicesInOrder(parts: readonly StoredPart[]): StoredPart[] {
  const steps = new Map<string, StoredPart[]>();
  for (const part of parts) {
    const key = isSlice(part.path) ? JSON.stringify(part.path.slice(0, -1)) : part.id;
    if (!steps.get(key)?.push(part)) steps.set(key, [part]);
  }
  const numberOf = ({ path }: StoredPart): number => Number(path.at(-1)?.split('#')[1]);
  return [...steps.values()].flatMap((ofStep) => ofStep.sort((a, b) => numberOf(a) - numberOf(b)));
}

/** The param `part` is the path as JSON, unless masking a secret in a step's name has cut into that. */
function pathIn(params: string): string[] {
  const { part } = JSON.parse(params) as { part: string };
  return orNothing(() => JSON.parse(part) as string[]) ?? [part];
}
