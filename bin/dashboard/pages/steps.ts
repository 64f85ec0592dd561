import { isSlice, settledOfStep, type StepReport } from '../../../lib/contracts/step-report.js';
import { formatDuration } from '../../../lib/support/format.js';
import type { Journal } from '../../../plugins/journal/journal.js';
import type { JournalPage, RunSummary } from '../../../plugins/journal/run-record.js';
import { failedJobsOf, sumByStep } from '../../../plugins/journal/workflow-parts.js';
import { counted } from '../../shared/words.js';
import { h, type Child } from '../shared/html.js';
import { linkTo, numberIn, textsIn } from '../shared/query.js';
import { failedCell, progressCell } from './run-table.js';
import { card, clipped, heldBackNote, pager, perSecond, settledOf, statusPill, table, toneOf } from './widgets.js';

const PAGE_SIZE = 30;
const MAX_TILES = 60;
const FIGURES = ['Failed', 'Rate', 'Elapsed', 'Work'].map((title) => `${title}.number`);
const COLUMNS = ['Step.name', 'Status.status', 'Progress.progress', ...FIGURES];

/** A workflow's steps, or the slices, blocks and steps inside the one that the address names. */
export async function stepsCard(journal: Journal, run: string, query: URLSearchParams): Promise<Child> {
  const [path, after] = [textsIn(query, 'step'), numberIn(query, 'steps')];
  const inside = path.length > 0 ? path : undefined;
  const { items, next } = await journal.steps(run, { inside, after, limit: PAGE_SIZE });
  if (items.length === 0 && !inside && after === undefined) return false;
  const failedAt = sumByStep(await failedJobsOf(journal.sql, run));
  const rows = [];
  for (const step of items) {
    const parts = await journal.steps(run, { inside: step.path, limit: MAX_TILES });
    const { heldBack } = step.status === 'running' && step.runId !== undefined ? await journal.run(step.runId) : {};
    const cells = cellsOf(run, { ...step, heldBack, failedRecords: failedAt(step.path) }, parts);
    rows.push({ id: `step-${encodeURIComponent(JSON.stringify(step.path))}`, cells });
  }
  const crumbs = ['All steps', ...path].map((name, depth) => {
    return depth === path.length ? name : [h('a', { href: linkInside(run, path.slice(0, depth)) }, name), ' › '];
  });
  const outer = inside && h('nav.faint', { 'aria-label': 'Outer steps' }, crumbs);
  const list = rows.length > 0 ? table('steps', COLUMNS, rows) : h('p.empty', 'Nothing has begun here.');
  return card('steps', 'Steps', outer, list, pager({ run, step: path, steps: after }, 'steps', next, '#steps'));
}

function linkInside(run: string, step: readonly string[]): string {
  return `${linkTo({ run, step })}#steps`;
}

function cellsOf(
  run: string,
  step: StepReport & Pick<RunSummary, 'heldBack'> & { readonly failedRecords: number },
  { items: parts, next }: JournalPage<StepReport>,
): Child[] {
  const { path, runId, lastError, total, startedAt } = step;
  const settled = settledOfStep(step, parts[0]);
  const name = clipped(path.at(-1) ?? '', 200);
  const noun = isSlice(parts[0]?.path ?? []) ? 'slice' : 'part';
  const tiles = parts.map(({ path, status }) => h(`i.${toneOf(status)}`, { title: `${path.at(-1)}: ${status}` }));
  const count = `${next === undefined ? '' : 'over '}${counted(parts.length, noun)}`;
  return [
    [
      runId === undefined ? h('span', name) : h('a', { href: linkTo({ run: runId }) }, name),
      parts.length > 0 && h('a.tiles', { href: linkInside(run, path) }, tiles, h('span', count)),
      lastError && h('p.bad', clipped(lastError.message, 300)),
      heldBackNote(step),
    ],
    statusPill(step),
    progressCell(step, total !== undefined || settled > 0 ? settledOf({ processed: settled, failed: 0, total }) : ''),
    failedCell(step.failedRecords),
    settled > 0 && step.elapsedMs > 0 ? perSecond((settled * 1000) / step.elapsedMs) : '–',
    startedAt === undefined ? '–' : formatDuration(step.elapsedMs),
    startedAt === undefined ? '–' : formatDuration(step.processingMs),
  ];
}
