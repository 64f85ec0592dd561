import type { ErrorJson } from '../../../lib/support/error-to-json.js';
import { formatCount } from '../../../lib/support/format.js';
import { toJson } from '../../../lib/support/to-json.js';
import {
  causesOfFailedRecords,
  eachFailedRecord,
  failedRecordsOf,
  type LocatedFailure,
} from '../../../plugins/journal/failed-records.js';
import type { Journal, RunSummary } from '../../../plugins/journal/index.js';
import { counted } from '../../shared/words.js';
import { h, type Child, type Html } from '../shared/html.js';
import { linkTo, numberIn, textIn } from '../shared/query.js';
import { card, clipped, listing, moment, pager, textOf } from './widgets.js';

const PAGE_SIZE = 20;
const MAX_CAUSES = 50;
const MAX_FIELDS = 12;

export async function failuresCard(journal: Journal, run: RunSummary, query: URLSearchParams): Promise<Child> {
  const [cause, part, after] = [textIn(query, 'cause'), textIn(query, 'part'), numberIn(query, 'after')];
  const causes = await causesOfFailedRecords(journal, run, MAX_CAUSES);
  if (causes.length === 0) return false;
  const start = after === undefined ? undefined : { runId: part, index: after };
  const items: LocatedFailure[] = [];
  for await (const item of eachFailedRecord(journal, run, { cause, after: start, limit: PAGE_SIZE + 1 }))
    items.push(item);
  const last = items.splice(PAGE_SIZE).length > 0 ? items.at(-1) : undefined;
  const choice = (id: string | undefined, summary: string, count: number): Html => {
    const link = { href: `${linkTo({ run: run.id, cause: id })}#failures`, 'aria-current': id === cause && 'true' };
    return h('a', { id: `cause-${id ?? 'all'}`, ...link }, h('span', summary), h('b', formatCount(count)));
  };
  const listed = causes.reduce((sum, { count }) => sum + count, 0);
  const isCut = causes.length === MAX_CAUSES && failedRecordsOf(run) > listed;
  const download = run.retryOf ? 'Download what is left' : cause ? 'Download these as CSV' : 'Download CSV';
  const button = h('a.button', { href: linkTo({ run: run.id, cause, download: 'csv' }) }, download);
  const choices = h(
    'nav.causes',
    { 'aria-label': 'Causes' },
    choice(undefined, 'All causes', isCut ? failedRecordsOf(run) : listed),
    causes.map(({ id, summary, count }) => choice(id, summary, count)),
    isCut && h('p.faint', `These are the ${MAX_CAUSES} commonest.`),
  );
  const list = items.length > 0 ? h('ol.records', items.map(failureItem)) : h('p.empty', 'None are left here.');
  const pages = pager({ run: run.id, cause, part: last?.step && last.runId, after }, 'after', last?.index, '#failures');
  return card('failures', 'Failures', button, h('div.failures', choices, h('div', list, pages)));
}

/** With its stack, and what caused it. */
export function traceOf({ name, message, stack, cause }: ErrorJson): string {
  const own = stack?.includes(message) ? stack : `${name}: ${message}`;
  return cause ? `${own}\nCaused by ${traceOf(cause)}` : own;
}

function failureItem(failure: LocatedFailure): Html {
  const { runId, step, index, recordId, record, error, attempts, at, unretriable } = failure;
  const name = `${step ? `${clipped(step.join(' › '), 200)} · ` : ''}index ${formatCount(index)}${recordId === undefined ? '' : ` · id ${clipped(recordId, 100)}`}`;
  const summary = h('summary', `${name} · ${counted(attempts, 'attempt')} · `, moment(at));
  const warning = unretriable !== undefined && h('p.warn', `It cannot be retried: ${unretriable}`);
  return h(
    'li',
    { id: `failure-${step ? `${runId}-` : ''}${index}` },
    h('p.message', clipped(error.message, 500)),
    h('p.fields', fieldsOf(record)),
    h('details', summary, warning, listing(record), listing(traceOf(error))),
  );
}

function fieldsOf(record: unknown): Child {
  const plain: unknown = JSON.parse(toJson(record));
  const field = (name: string | false, value: unknown): Html =>
    h('code', name !== false && h('i', `${clipped(name, 60)} `), clipped(textOf(value), 160) || '""');
  if (typeof plain !== 'object' || plain === null || Array.isArray(plain)) return field(false, plain);
  const entries = Object.entries(plain);
  const rest = entries.length > MAX_FIELDS && h('span.faint', `and ${entries.length - MAX_FIELDS} more`);
  return [entries.slice(0, MAX_FIELDS).map(([name, value]) => field(name, value)), rest];
}
