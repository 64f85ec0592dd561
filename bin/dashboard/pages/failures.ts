import type { ErrorJson } from '../../../lib/support/error-to-json.js';
import { formatCount } from '../../../lib/support/format.js';
import { toJson } from '../../../lib/support/to-json.js';
import type { FailedRecord, Journal, RunSummary } from '../../../plugins/journal/index.js';
import { counted } from '../../shared/words.js';
import { h, type Child, type Html } from '../shared/html.js';
import { linkTo, numberIn, textIn } from '../shared/query.js';
import { card, clipped, listing, moment, pager, textOf } from './widgets.js';

const PAGE_SIZE = 20;
const MAX_CAUSES = 50;
const MAX_FIELDS = 12;

export async function failuresCard(journal: Journal, run: RunSummary, query: URLSearchParams): Promise<Child> {
  const [cause, after] = [textIn(query, 'cause'), numberIn(query, 'after')];
  const causes = await journal.causes(run.id, { limit: MAX_CAUSES });
  if (causes.length === 0) return false;
  const { items, next } = await journal.failures(run.id, { cause, after, limit: PAGE_SIZE });
  const choice = (id: string | undefined, summary: string, count: number): Html => {
    const link = { href: `${linkTo({ run: run.id, cause: id })}#failures`, 'aria-current': id === cause && 'true' };
    return h('a', { id: `cause-${id ?? 'all'}`, ...link }, h('span', {}, summary), h('b', {}, formatCount(count)));
  };
  const listed = causes.reduce((sum, { count }) => sum + count, 0);
  const isCut = causes.length === MAX_CAUSES && run.failed > listed;
  const download = run.retryOf ? 'Download what is left' : cause ? 'Download these as CSV' : 'Download CSV';
  return card(
    'failures',
    'Failures',
    h('a.button', { href: linkTo({ run: run.id, cause, download: 'csv' }) }, download),
    h(
      'div.failures',
      {},
      h(
        'nav.causes',
        { 'aria-label': 'Causes' },
        choice(undefined, 'All causes', isCut ? run.failed : listed),
        causes.map(({ id, summary, count }) => choice(id, summary, count)),
        isCut && h('p.faint', {}, `These are the ${MAX_CAUSES} commonest.`),
      ),
      h(
        'div',
        {},
        items.length > 0 ? h('ol.records', {}, items.map(failureItem)) : h('p.empty', {}, 'None are left here.'),
        pager({ run: run.id, cause, after }, 'after', next, '#failures'),
      ),
    ),
  );
}

/** With its stack, and what caused it. */
export function traceOf({ name, message, stack, cause }: ErrorJson): string {
  const own = stack?.includes(message) ? stack : `${name}: ${message}`;
  return cause ? `${own}\nCaused by ${traceOf(cause)}` : own;
}

function failureItem({ index, recordId, record, error, attempts, at, unretriable }: FailedRecord): Html {
  const name = `index ${formatCount(index)}${recordId === undefined ? '' : ` · id ${clipped(recordId, 100)}`}`;
  return h(
    'li',
    { id: `failure-${index}` },
    h('p.message', {}, clipped(error.message, 500)),
    h('p.fields', {}, fieldsOf(record)),
    h(
      'details',
      {},
      h('summary', {}, `${name} · ${counted(attempts, 'attempt')} · `, moment(at)),
      unretriable !== undefined && h('p.warn', {}, `It cannot be retried: ${unretriable}`),
      listing(record),
      listing(traceOf(error)),
    ),
  );
}

function fieldsOf(record: unknown): Child {
  const plain: unknown = JSON.parse(toJson(record));
  const field = (name: string | false, value: unknown): Html =>
    h('code', {}, name !== false && h('i', {}, `${clipped(name, 60)} `), clipped(textOf(value), 160) || '""');
  if (typeof plain !== 'object' || plain === null || Array.isArray(plain)) return field(false, plain);
  const entries = Object.entries(plain);
  const rest = entries.length > MAX_FIELDS && h('span.faint', {}, `and ${entries.length - MAX_FIELDS} more`);
  return [entries.slice(0, MAX_FIELDS).map(([name, value]) => field(name, value)), rest];
}
