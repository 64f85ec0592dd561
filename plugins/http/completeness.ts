import { formatCount } from '../../lib/support/format.js';
import { plainName, type Field } from './metadata.js';
import { findInPage, type ApiClient, type Page } from './page.js';
import { isLink, type PagingHints } from './paging-hints.js';
import { isSum, type ReadCounts, type Total } from './totals.js';

const PAGE_PARAM = /^(p|(pagination)?page(number|num|no|index)?)$/;
const OFFSET_PARAM = /^((pagination|page)?(offset|start)|skip|startat|startindex|from)$/;
const TOKEN_PARAM = /^((page|start|starting)?(after|cursor)|(page|skip|continuation)token|sinceid)$/;
/** Where nothing says how the API is paged, a total here is a sign of more pages even beside a currency. */
const USUAL_PLACE = /^((meta|info|paging|pagination|page_?info)\.)?[^.]+$/i;
const IGNORE_TOTAL = 'If that is all there is, set "total" to false.';
const FROM_ZERO = 'If the pages count from 0, put';

/** Throws if the page that no other follows shows that it is not the last. */
export function checkLastPage(client: ApiClient, page: Page, hints: PagingHints, readCounts: ReadCounts): void {
  const { next, cursor, page: pageParam, offset, more, total } = client.settings;
  if (next === false) return;
  const place = next ?? cursor?.from;
  const hasNoWay = !(place ?? pageParam ?? offset ?? more);
  const isMissing = page.isFirst && !more && typeof place === 'string' && findInPage(page, place) === undefined;
  const isUnpaged = page.isFirst && (hasNoWay || isMissing);
  const shortfall = shortfallOf(client, readCounts, isUnpaged);
  const isShort = shortfall && (shortfall.certainty !== 'doubtful' || (isUnpaged && USUAL_PLACE.test(shortfall.place)));
  const isWhole = !shortfall && readCounts.total?.value === readCounts.records && readCounts.total.unit === 'records';
  const { pointer, position, flag } = hints;

  if (isUnpaged) {
    const field = pointer ?? (isWhole ? undefined : position) ?? flag;
    const shown = (field ?? (isShort ? shortfall : undefined))?.place;
    const sign = shown ? `"${shown}"` : page.status === 206 && !isWhole ? 'the status 206' : undefined;
    const advice = adviceFor(page.asked, field === flag ? undefined : field);
    if (sign) throw morePages(isMissing ? `there is no "${place}", but ${sign}` : sign, advice);
    if (isMissing) client.context.warn(`The first page has no "${place}", so it is taken to be the only one.`);
  } else if (hasNoWay && pointer && !isWhole && !page.headers.has('link')) {
    throw morePages(`"${pointer.place}"`, adviceFor(page.asked, pointer));
  } else if (flag && !more && !isShort && !isWhole && total !== false) {
    throw new Error(`the pages end, but "${flag.place}" shows that there are more. ${IGNORE_TOTAL}`);
  }
  if (!shortfall) return;
  const { value, unit } = shortfall;
  const problem = `the pages end after ${formatCount(readCounts[unit])} of the ${formatCount(value)} ${unit} that "${shortfall.place}" gives.`;
  if (isShort) throw new Error(`${problem} ${causeOf(client)} ${IGNORE_TOTAL}`);
  client.context.warn(
    `"${shortfall.place}" is ${formatCount(value)}, and ${formatCount(readCounts.records)} records were read. It is ` +
      `taken not to count them. If it does, set "total" to "${shortfall.place}", and say how the API is paged. ` +
      'If not, set "total" to false.',
  );
}

/** Spring says so on the page with the number 1, which spares a run that would fail at its end. */
export function checkFirstPage({ settings: { page }, credentials }: ApiClient, fields: readonly Field[]): void {
  const first = fields.find(({ name, value, scope }) => name === 'first' && value === false && scope === 'paging');
  if (!first || !page || credentials.start.searchParams.has(page)) return;
  throw new Error(`"${first.place}" shows that page 1 is not the first. ${FROM_ZERO} ${page}=0 in the URL.`);
}

/** Pages that are known by their position shift when records come or go. `read` counts the pages before this one. */
export function checkShift(client: ApiClient, url: URL, before: Total, now: Total, read: number): string | undefined {
  const { page, offset } = client.settings;
  const isPositional = page ?? offset ?? numberParam(url, PAGE_PARAM) ?? numberParam(url, OFFSET_PARAM);
  const isCount = before.certainty !== 'doubtful' && before.unit === 'records' && before.value > read;
  if (!isPositional || !isCount || now.value === before.value) return undefined;
  const change = `from ${formatCount(before.value)} to ${formatCount(now.value)}, so the pages may have shifted`;
  if (now.value > before.value) {
    return `"${now.place}" grew ${change} and some records be read twice. Page by a cursor, or load with "upsert".`;
  }
  throw new Error(
    `"${now.place}" shrank ${change} and records be skipped. Page by a cursor, or by a query that the job does not ` +
      'change. If the total is only an estimate, set "total" to false.',
  );
}

/** Whether there are just as many records as the API said, so that what it answers past them does not matter. */
export function isComplete(client: ApiClient, { total, ...read }: ReadCounts): boolean {
  if (!total || total.certainty === 'doubtful') return false;
  return read[total.unit] + (total.unit === 'records' ? (startOf(client, total) ?? 0) : 0) === total.value;
}

function shortfallOf(client: ApiClient, { total, sums, ...read }: ReadCounts, isUnpaged: boolean): Total | undefined {
  if (!total || isSum(total.value, sums)) return undefined;
  const start = startOf(client, total) ?? (isUnpaged ? 0 : Infinity);
  // An API that has no records may still say that it has one page.
  const expected = total.unit === 'pages' && total.value === 1 ? 0 : total.value;
  return start + read[total.unit] < expected ? total : undefined;
}

/** How much of the total the first URL passes over on purpose. `undefined` if it does, and does not show how much. */
function startOf({ settings, credentials: { start } }: ApiClient, { value, unit }: Total): number | undefined {
  const isToken = ([name, text]: [string, string]): boolean =>
    name === settings.cursor?.param || TOKEN_PARAM.test(plainName(name)) || (name === 'offset' && !/^\d*$/.test(text));
  if ([...start.searchParams].some((param) => !/^[0*]?$/.test(param[1]) && isToken(param))) return undefined;
  const page = Number(start.searchParams.get(settings.page ?? numberParam(start, PAGE_PARAM) ?? ''));
  if (page > 1) return unit === 'pages' ? page - 1 : undefined;
  const offset = Number(start.searchParams.get(settings.offset ?? numberParam(start, OFFSET_PARAM) ?? ''));
  if (unit === 'pages') return offset > 0 && settings.offset ? undefined : 0;
  // A number beyond the total, such as `from=2024`, is a filter.
  return offset <= value || settings.offset ? offset : 0;
}

function numberParam(url: URL, pattern: RegExp): string | undefined {
  return [...url.searchParams].find(([name, value]) => pattern.test(plainName(name)) && /^\d+$/.test(value))?.[0];
}

function morePages(sign: string, advice: string): Error {
  return new Error(`${sign} shows that there are more pages. ${advice} To read only this page, set "next" to false.`);
}

function adviceFor(url: URL, pointer: Field | undefined): string {
  if (pointer && isLink(pointer)) {
    const isInList = /^links?$/.test(pointer.name);
    return `Set the option "next" to ${isInList ? 'a function that finds that link' : `"${pointer.place}"`}.`;
  }
  if (pointer && typeof pointer.value !== 'boolean') {
    const cursor = `{ "param": "NAME", "from": "${pointer.place}" }`;
    return `Set the option "cursor" to ${cursor}, where NAME is the query parameter that takes that value.`;
  }
  const [page, offset] = [numberParam(url, PAGE_PARAM), numberParam(url, OFFSET_PARAM)];
  if (page ?? offset) return `Set the option "${page ? 'page' : 'offset'}" to "${page ?? offset}".`;
  return 'Set the option "page" or "offset" to the query parameter by which the API pages, or set "cursor" or "next".';
}

function causeOf({ settings: { page }, credentials: { start } }: ApiClient): string {
  const param = page ?? numberParam(start, PAGE_PARAM);
  const limit = 'The API may limit how deep one can page: ask for less at a time, such as by date.';
  if (!param || start.searchParams.get(param) === '0') return limit;
  return `${FROM_ZERO} ${param}=0 in the URL, undo what this run wrote, and begin again. ${limit}`;
}
