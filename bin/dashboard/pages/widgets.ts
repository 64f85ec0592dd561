import type { StepStatus } from '../../../lib/contracts/step-report.js';
import { formatCount, formatTime, percentOf } from '../../../lib/support/format.js';
import { toJson } from '../../../lib/support/to-json.js';
import type { RunStatus, RunSummary } from '../../../plugins/journal/run-record.js';
import { counted } from '../../shared/words.js';
import { h, type Attributes, type Child, type Html } from '../shared/html.js';
import { linkTo, type Place } from '../shared/query.js';

const MAX_TEXT_LENGTH = 20_000;

type Tone = 'busy' | 'good' | 'warn' | 'bad' | 'idle';
type Status = RunStatus | StepStatus;

const TONES: Record<Status, Tone> = {
  ...{ running: 'busy', completed: 'good', paused: 'warn', completed_with_failures: 'warn' },
  ...{ failed: 'bad', interrupted: 'bad', cancelled: 'idle', abandoned: 'idle', waiting: 'idle', skipped: 'idle' },
};
const UNDER_WAY = { pause: 'Pausing', resume: 'Resuming', cancel: 'Cancelling' };

interface RunState extends Partial<Pick<RunSummary, 'requested' | 'heldBack' | 'fraction'>> {
  readonly status: Status;
}

export const toneOf = (status: Status): Tone => TONES[status];

export function pill(tone: Tone, label: string): Html {
  return h(`span.pill.${tone}`, label);
}

export function statusPill({ status, requested, heldBack }: RunState): Html {
  if (heldBack && !requested) return pill('warn', 'Held back');
  const words = status === 'completed_with_failures' ? 'has failures' : status;
  return pill(TONES[status], requested ? UNDER_WAY[requested] : words.replace(/^./, (first) => first.toUpperCase()));
}

/** Goes under a run's name in a table. */
export function heldBackNote({ heldBack }: Pick<RunState, 'heldBack'>): Child {
  return heldBack !== undefined && h('p.warn', clipped(heldBack, 300));
}

export function progressBar({ status, fraction, heldBack }: RunState): Html {
  const value = (fraction ?? (status === 'running' ? undefined : 0))?.toFixed(4);
  return h(`progress.${heldBack ? 'warn' : TONES[status]}`, { max: 1, value, 'aria-label': 'Progress' });
}

export function percent(fraction: number | undefined): string {
  return fraction === undefined ? '' : percentOf(fraction);
}

/** As in `1,200 of 5,000`. */
export function settledOf(counts: { processed: number; failed: number; total: number | undefined }): string {
  const { processed, failed, total } = counts;
  return `${formatCount(processed + failed)}${total === undefined ? '' : ` of ${formatCount(total)}`}`;
}

export function perSecond(rate: number): string {
  return `${rate > 0 && rate < 10 ? Number(rate.toPrecision(2)) : formatCount(rate)}/s`;
}

export function rateOf({ status, heldBack, rate }: RunState & { readonly rate: number }): string {
  return status === 'paused' || heldBack ? '–' : perSecond(rate);
}

/** The page's script puts it in the reader's time zone. */
export function moment(date: Date): Html {
  return h('time', { datetime: date.toISOString() }, formatTime(date));
}

export function ago(date: Date): Html {
  const minutes = Math.floor((Date.now() - date.getTime()) / 60_000);
  const hours = Math.floor(minutes / 60);
  const age = hours >= 24 ? counted(Math.floor(hours / 24), 'day') : hours > 0 ? `${hours} h` : `${minutes} min`;
  return h('time', { datetime: date.toISOString(), title: formatTime(date) }, minutes < 1 ? 'just now' : `${age} ago`);
}

export function clipped(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

export function textOf(value: unknown): string {
  return typeof value === 'string' ? value : toJson(value);
}

/** A whole value, as far as a page can hold it. */
export function listing(value: unknown): Html {
  const text = typeof value === 'string' ? value : JSON.stringify(JSON.parse(toJson(value)), undefined, 2);
  const cut = text.length - MAX_TEXT_LENGTH;
  const rest = cut > 0 && `\n(and ${counted(cut, 'more character')})`;
  return h('pre', { tabindex: 0 }, clipped(text, MAX_TEXT_LENGTH), rest);
}

export function heading(text: string): Html {
  return h('h1', { tabindex: -1 }, text);
}

/** `id` keeps a card itself, with the focus in it, while others come and go. */
export function card(id: string, title: string, aside: Child, ...content: Child[]): Html {
  return h('section.card', { id }, h('header', h('h2', title), aside), content);
}

/** A column is named `Title` or `Title.class`. Cells of the class `number` show their title on a phone. */
export function table(kind: string, columns: readonly string[], rows: { id: string; cells: Child[] }[]): Html {
  const named = columns.map((column) => column.split('.'));
  const head = named.map(([title, style]) => h('th', { scope: 'col', class: style }, title));
  const body = rows.map(({ id, cells }) => {
    const row = named.map(([title, style], at) => h('td', { class: style, 'data-title': title }, cells[at]));
    return h('tr', { id }, row);
  });
  return h(`table.${kind}`, h('thead', h('tr', head)), h('tbody', body));
}

/** `cursor` names the member of `place` that says where a page begins. */
export function pager(place: Place, cursor: string, next: number | undefined, anchor = ''): Child {
  const link = (id: string, label: string, to: number | undefined): Html =>
    h('a.button', { id: `${id}-${cursor}`, href: linkTo({ ...place, [cursor]: to }) + anchor }, label);
  const links = [
    place[cursor] !== undefined && link('first', 'First page', undefined),
    next !== undefined && link('next', 'Next page', next),
  ];
  return links.some(Boolean) && h('nav.pager', { 'aria-label': 'Pages' }, links);
}

export function tabs(label: string, choices: readonly { label: string; href: string; current: boolean }[]): Html {
  const links = choices.map(({ label, href, current }) => h('a', { href, 'aria-current': current && 'true' }, label));
  return h('nav.tabs', { 'aria-label': label }, links);
}

/** Searching keeps what `kept` holds. */
export function searchForm(name: string, label: string, value: string | undefined, kept: Attributes): Html {
  return h(
    'form.search',
    { role: 'search' },
    Object.entries(kept).map(([name, value]) => value !== undefined && h('input', { type: 'hidden', name, value })),
    h('input', { id: name, type: 'search', name, value, placeholder: label, 'aria-label': label }),
    h('button', 'Search'),
  );
}
