import { formatCount, formatDuration } from '../../../lib/support/format.js';
import type { StepReport } from '../../../lib/workflow/step-report.js';
import type { RunSummary } from '../../../plugins/journal/index.js';
import { h, type Child, type Html } from '../html.js';
import { linkTo } from '../query.js';
import { ago, clipped, percent, perSecond, progressBar, settledOf, statusPill, table, textOf } from './widgets.js';

const COLUMNS = ['Run.name', 'Status.status', 'Progress.progress', 'Failed.number', 'Rate.number', 'Time.number'];

export function runTable(runs: readonly RunSummary[]): Html {
  const rows = runs.map((run) => ({ id: `run-${run.id}`, cells: cellsOf(run) }));
  return table('runs', [...COLUMNS, 'Started.number'], rows);
}

export function progressCell(part: RunSummary | StepReport, { hasRecords = true } = {}): Child {
  const words = [h('span', {}, hasRecords && settledOf(part)), h('span', {}, percent(part.fraction))];
  return [progressBar(part), h('small', {}, words)];
}

export function failedCell(failed: number): Child {
  return failed > 0 ? h('b.bad', {}, formatCount(failed)) : h('span.faint', {}, '0');
}

function cellsOf(run: RunSummary): Child[] {
  const params = Object.entries(run.params).map(([name, value]) => `${name}=${textOf(value)}`);
  const about = [run.id, ...(run.retryOf ? ['retry'] : []), ...(run.parentId ? [] : params)].join(' · ');
  return [
    [h('a', { href: linkTo({ run: run.id }) }, clipped(run.name, 200)), h('small', {}, clipped(about, 200))],
    statusPill(run),
    progressCell(run),
    failedCell(run.failed),
    run.status === 'paused' ? '–' : perSecond(run.rate),
    run.etaMs === undefined ? formatDuration(run.elapsedMs) : h('b', {}, `${formatDuration(run.etaMs)} left`),
    ago(run.startedAt),
  ];
}
