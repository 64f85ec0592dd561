import type { StepReport } from '../../../lib/contracts/step-report.js';
import { formatCount, formatDuration } from '../../../lib/support/format.js';
import { failedRecordsOf } from '../../../plugins/journal/failed-records.js';
import type { RunSummary } from '../../../plugins/journal/index.js';
import { counted } from '../../shared/words.js';
import { h, type Child, type Html } from '../shared/html.js';
import { linkTo } from '../shared/query.js';
import * as ui from './widgets.js';

const COLUMNS = ['Run.name', 'Status.status', 'Progress.progress', 'Failed.number', 'Rate.number', 'Time.number'];

/** A workflow's own counts are of steps, so it shows no rate. Its steps do. */
export function runTable(runs: readonly RunSummary[]): Html {
  const rows = runs.map((run) => ({ id: `run-${run.id}`, cells: cellsOf(run) }));
  return ui.table('runs', [...COLUMNS, 'Started.number'], rows);
}

export function progressCell(part: RunSummary | StepReport, words: string): Child {
  return [ui.progressBar(part), h('small', h('span', words), h('span', ui.percent(part.fraction)))];
}

export function failedCell(failed: number): Child {
  return failed > 0 ? h('b.bad', formatCount(failed)) : h('span.faint', '0');
}

export function stepsDone({ processed, failed }: RunSummary): string {
  return `${counted(processed + failed, 'step')} done`;
}

function cellsOf(run: RunSummary): Child[] {
  const isWorkflow = run.failedRecords !== undefined;
  const params = Object.entries(run.params).map(([name, value]) => `${name}=${ui.textOf(value)}`);
  const about = [run.id, ...(run.retryOf ? ['retry'] : []), ...(run.parentId ? [] : params)].join(' · ');
  const left = run.etaMs;
  const link = h('a', { href: linkTo({ run: run.id }) }, ui.clipped(run.name, 200));
  return [
    [link, h('small', ui.clipped(about, 200)), ui.heldBackNote(run)],
    ui.statusPill(run),
    progressCell(run, isWorkflow ? stepsDone(run) : ui.settledOf(run)),
    failedCell(failedRecordsOf(run)),
    isWorkflow ? '–' : ui.rateOf(run),
    left === undefined ? formatDuration(run.elapsedMs) : h('b', `${formatDuration(left)} left`),
    ui.ago(run.startedAt),
  ];
}
