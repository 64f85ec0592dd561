import { settledOfStep, type StepReport } from '../../lib/contracts/step-report.js';
import { formatCount, formatDuration, progressOf } from '../../lib/support/format.js';
import type { Journal } from '../../plugins/journal/index.js';
import { eachItem } from '../../plugins/journal/paging.js';
import { failedJobsOf, sumByStep } from '../../plugins/journal/workflow-parts.js';
import { printTable } from './table.js';

const MAX_INNER_SHOWN = 10;
const UNREMARKABLE: readonly StepReport['status'][] = ['waiting', 'completed', 'skipped'];

/** A workflow's outermost steps, or those inside one. */
export function eachStep(journal: Journal, id: string, inside?: readonly string[]): AsyncGenerator<StepReport> {
  return eachItem((page) => journal.steps(id, { ...page, inside }));
}

/** Under each step are the slices, chunks and steps inside it that are under way or have gone wrong. */
export async function printSteps(journal: Journal, id: string): Promise<void> {
  const failedAt = sumByStep(await failedJobsOf(journal.sql, id));
  const rows = [['STEP', 'STATUS', 'DONE', 'FAILED', 'TIME', 'RUN']];
  async function add(step: StepReport, indent: string): Promise<void> {
    const { path, status, total, startedAt, elapsedMs, runId = '' } = step;
    const processed = settledOfStep(step, (await journal.steps(id, { inside: path, limit: 1 })).items[0]);
    const done = total === undefined && processed === 0 ? '' : progressOf({ processed, failed: 0, total });
    const time = startedAt ? formatDuration(elapsedMs) : '';
    rows.push([indent + path.at(-1), status.replaceAll('_', ' '), done, formatCount(failedAt(path)), time, runId]);
    if (UNREMARKABLE.includes(status)) return;
    let count = 0;
    for await (const inner of eachStep(journal, id, path)) {
      if (!UNREMARKABLE.includes(inner.status) && ++count <= MAX_INNER_SHOWN) await add(inner, `${indent}> `);
    }
    if (count > MAX_INNER_SHOWN) rows.push([`${indent}> and ${formatCount(count - MAX_INNER_SHOWN)} more`]);
  }
  for await (const step of eachStep(journal, id)) await add(step, '');
  printTable(rows);
}
