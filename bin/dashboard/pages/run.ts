import { describeSettings } from '../../../lib/journal/run-settings.js';
import { formatCount, formatDuration } from '../../../lib/support/format.js';
import { failedRecordsOf } from '../../../plugins/journal/failed-records.js';
import { findRuns } from '../../../plugins/journal/find-runs.js';
import type { Journal } from '../../../plugins/journal/journal.js';
import type { RunDetails, RunStatus, RunSummary } from '../../../plugins/journal/run-record.js';
import { isLive, isStopped } from '../../../plugins/journal/run-rows.js';
import { obstacleToResume } from '../../shared/resumable.js';
import { counted } from '../../shared/words.js';
import { h, type Attributes, type Child, type Html } from '../shared/html.js';
import { linkTo, numberIn } from '../shared/query.js';
import { throughputCard } from './chart.js';
import { failuresCard, traceOf } from './failures.js';
import { filesCard } from './files.js';
import type { Page } from './layout.js';
import { runTable, stepsDone } from './run-table.js';
import { stepsCard } from './steps.js';
import * as ui from './widgets.js';

const MAX_RETRIES = 10;
const RETRY_OF_WORKFLOW = 'A retry runs only the failed records. Later steps are not run again.';

const ADVICE: Partial<Record<RunStatus, string>> = {
  waiting: 'This run is on a queue, and goes on when a worker takes it.',
  cancelled: 'This run was cancelled.',
  interrupted: 'The process of this run died.',
  failed: 'This run stopped on an error, which must be put right first.',
  abandoned: 'This run was left unfinished, and its job was begun anew.',
};

export async function runPage(journal: Journal, run: RunDetails, query: URLSearchParams): Promise<Page> {
  // First, so that its counts are of nearly the same moment as the run's.
  const failures = await failuresCard(journal, run, query);
  const steps = await stepsCard(journal, run.id, query);
  const { items: retries } = await findRuns(journal.sql, { retryOf: run.id, limit: MAX_RETRIES });
  // A part is retried with its workflow, and what a retry leaves is retried from the run that it came from.
  const isPlain = failedRecordsOf(run) > 0 && run.parentId === undefined && run.retryOf === undefined;
  const mayRetry = isPlain && run.status === 'completed_with_failures' && !retries.some(({ status }) => isLive(status));
  // A workflow's records are in the runs of its steps, each of which has its own chart.
  const overview = steps
    ? h('div.columns.even', { id: 'values' }, details(run), params(run), result(run))
    : [
        h('div.columns', { id: 'overview' }, throughputCard(await journal.throughput(run.id)), details(run)),
        h('div.columns.even', { id: 'values' }, params(run), result(run)),
      ];
  const name = ui.heading(ui.clipped(run.name, 300));
  const retry = mayRetry && run.file !== undefined && retryButton(run);
  const actions = h('div.actions', controls(run), resumeButton(run), retry);
  const content = [
    h('div.heading', h('div', name, h('p', { role: 'status' }, ui.statusPill(run)), lineage(run)), actions),
    advice(run, mayRetry),
    mayRetry && steps && h('section.advice.idle', { id: 'scope' }, h('p', RETRY_OF_WORKFLOW)),
    figures(run, !!steps),
    await filesCard(journal, run.id, query),
    steps || (await partsCard(journal, run.id, query)),
    retries.length > 0 && ui.card('retries', 'Retries of failed records', false, runTable(retries)),
    overview,
    failures,
  ];
  const title = `${isLive(run.status) ? ui.percent(run.fraction) : ''} ${ui.clipped(run.name, 100)}`.trim();
  return { title, section: 'runs', live: true, content };
}

async function partsCard(journal: Journal, run: string, query: URLSearchParams): Promise<Child> {
  const parts = numberIn(query, 'parts');
  const { items, next } = await journal.children(run, { after: parts, limit: 20 });
  const pager = ui.pager({ run, parts }, 'parts', next, '#parts');
  return items.length > 0 && ui.card('parts', 'Parts', false, runTable(items), pager);
}

function lineage({ id, parentId, retryOf }: RunSummary): Html {
  const link = (words: string, run: string | undefined): Child =>
    run !== undefined && [` · ${words} `, h('a', { href: linkTo({ run }) }, run)];
  return h('p.lineage', `Run ${id}`, link('part of', parentId), link('retry of', retryOf));
}

function button(run: string, action: string, style: string, label: string, more: Attributes): Html {
  return h('form', { method: 'post', action: linkTo({ run, action }), ...more }, h(`button${style}`, label));
}

function controls({ id, status, requested, parentId }: RunSummary): Child {
  // A part follows the run that it belongs to.
  if (parentId !== undefined || !(isLive(status) || status === 'waiting') || requested === 'cancel') return false;
  const isPaused = requested ? requested === 'pause' : status === 'paused';
  const question = 'Cancel this run? Records under way will finish. It can be resumed later.';
  const [action, style, label] = isPaused ? ['resume', '.primary', 'Resume'] : ['pause', '', 'Pause'];
  // The two share an id, so that the focus stays when one becomes the other.
  const hold = status !== 'waiting' && button(id, action, style, label, { id: 'hold' });
  return [hold, button(id, 'cancel', '.danger', 'Cancel', { id: 'cancel', 'data-confirm': question })];
}

function resumeButton(run: RunDetails): Child {
  if (!isStopped(run.status) || obstacleToResume(run) !== undefined) return false;
  return button(run.id, 'resume', '.primary', 'Resume', { id: 'hold', 'data-busy': 'Starting the run…' });
}

function howToResume(run: RunDetails): string {
  const settings = describeSettings(run.settings ?? {}).join(' ');
  return obstacleToResume(run) ?? `Resume goes on from where it stopped${settings && `, with ${settings}`}.`;
}

function retryButton(run: RunSummary): Html {
  const label = `Retry ${counted(failedRecordsOf(run), 'failed record')}`;
  return button(run.id, 'retry', '.primary', label, { id: 'retry', 'data-busy': 'Starting the retry…' });
}

function advice(run: RunDetails, mayRetry: boolean): Child {
  const { id, status, lastError, file, heldBack } = run;
  if (heldBack) {
    const reason = h('b', heldBack.replace(/\.$/, ''));
    const words = ['A throttle holds this run back: ', reason, '. It goes on by itself when that is over.'];
    return h('section.advice.warn', { id: 'advice' }, h('p', words));
  }
  const isForCode = mayRetry && file === undefined;
  const words = isForCode
    ? `This run did not come from a job file, so retry its failed records from code, with { retryOf: '${id}' }.`
    : isStopped(status)
      ? `${ADVICE[status]} ${howToResume(run)}`
      : ADVICE[status];
  if (words === undefined) return false;
  const trace = status === 'failed' && lastError !== undefined && ui.listing(traceOf(lastError));
  return h(`section.advice.${trace ? 'bad' : 'idle'}`, { id: 'advice' }, h('p', words), trace);
}

function figures(run: RunSummary, isWorkflow: boolean): Html {
  const { status, processed, failed, failedRecords, elapsedMs, fraction, etaMs: left } = run;
  const noun = (run.total ?? processed + failed) === 1 ? 'record' : 'records';
  const done = isWorkflow ? stepsDone(run) : `${ui.settledOf(run)} ${noun}`;
  const figure = (name: string, value: string, tone?: string): Html =>
    h('div', h('dt', name), h('dd', { class: tone }, value));
  const failures = (name: string, count: number): Html =>
    figure(name, formatCount(count), count > 0 ? 'bad' : undefined);
  return h(
    'section.card.figures',
    { id: 'figures', 'aria-label': 'Figures' },
    h('p', h('b', ui.percent(fraction)), h('span', done)),
    ui.progressBar(run),
    h(
      'dl',
      !isWorkflow && [
        figure('Succeeded', formatCount(processed)),
        failures('Failed', failed),
        figure('Retries', formatCount(run.retries)),
        figure(isLive(status) ? 'Rate' : 'Average rate', ui.rateOf(run)),
      ],
      failedRecords !== undefined && failures('Failed records', failedRecords),
      figure('Elapsed', formatDuration(elapsedMs)),
      isLive(status) && figure('Time left', left === undefined ? '–' : formatDuration(left)),
    ),
  );
}

function details(run: RunSummary): Html {
  const { startedAt, endedAt, updatedAt, resumes, repeated, file, lastError } = run;
  const facts: [string, Child][] = [
    ['Started', ui.moment(startedAt)],
    [endedAt ? 'Ended' : 'Last seen', ui.moment(endedAt ?? updatedAt)],
    ['Mode', run.mode],
    ['In process()', formatDuration(run.processingMs)],
    ['Process', `${run.pid} on ${run.host}`],
    ['File', file && decodeURIComponent(new URL(file).pathname)],
    ['Resumed', resumes > 0 && counted(resumes, 'time')],
    ['Repeated', repeated > 0 && counted(repeated, 'record')],
    ['Last error', run.status !== 'completed' && lastError && ui.clipped(lastError.message, 200)],
  ];
  return ui.card('details', 'Details', false, pairs(facts.filter(([, value]) => value)));
}

function params({ params }: RunSummary): Child {
  const given = Object.entries(params).map(([name, value]): [string, Child] => {
    return [name, h('code', ui.clipped(ui.textOf(value), 2000))];
  });
  return given.length > 0 && ui.card('params', 'Params', false, pairs(given));
}

function result({ result }: RunDetails): Child {
  return result !== undefined && ui.card('result', 'Result', false, ui.listing(result));
}

function pairs(entries: readonly [string, Child][]): Html {
  return h(
    'dl.pairs',
    entries.map(([name, value]) => [h('dt', name), h('dd', value)]),
  );
}
