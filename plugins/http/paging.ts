import { preview } from '../../lib/support/errors.js';
import { linked } from '../shared/http/client.js';
import { withoutParams } from '../shared/http/credentials.js';
import type { Locator, Settings } from './options.js';
import { find, findInPage, type ApiClient, type Page } from './page.js';
import type { PagingHints } from './paging-hints.js';

const USUAL_LISTS = ['data', 'items', 'results', 'records', 'rows', 'value'];
const LINK = /<([^<>]*)>((?:"(?:[^"\\]|\\.)*"|[^",<])*)/g;
const LINK_PARAM = /;\s*([^\s;="]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;"]*))/g;

export function recordsIn(body: unknown, { records }: Settings): unknown[] {
  const lists = records ? [find(body, records)] : [body, ...USUAL_LISTS.map((name) => find(body, name))];
  const [list, ...others] = lists.filter((value) => Array.isArray(value));
  if (list && others.length === 0) return list;
  const place =
    typeof records === 'string' ? `at "${records}"` : records ? 'where "records" looks' : 'in a usual place';
  const keys = Object(body) === body ? `has ${preview(Object.keys(body as object).join(', '))}` : 'is no object';
  throw new Error(`there is no one list of records ${place}. The body ${keys}. Set the option "records".`);
}

export function firstUrl({ settings: { page }, credentials: { start } }: ApiClient): URL {
  return page && !start.searchParams.has(page) ? withParam(start, page, '1') : start;
}

/** `undefined` after the last page. */
export function nextUrl(client: ApiClient, page: Page, hints: PagingHints): URL | undefined {
  const { more, next } = client.settings;
  if (page.bytes === undefined || next === false) return undefined;
  const hasMore = more && findInPage(page, more);
  if (more && typeof hasMore !== 'boolean') throw new Error(`"more" must find true or false, not ${preview(hasMore)}.`);
  if (hasMore === false) return undefined;
  const url = following(client, page, hints);
  if (hasMore && !url) throw new Error('the server says that there is more, but gives no way to the next page.');
  return url;
}

function following(client: ApiClient, page: Page, hints: PagingHints): URL | undefined {
  const { next, cursor, page: pageParam, offset, more } = client.settings;
  const counter = pageParam ?? offset;
  if (counter) {
    const count = page.asked.searchParams.get(counter) ?? '0';
    if (!/^\d+$/.test(count)) throw new Error(`the parameter "${counter}" must be a whole number.`);
    if (page.records.length === 0 && !(more && pageParam)) return undefined;
    return withParam(page.asked, counter, String(Number(count) + (pageParam ? 1 : page.records.length)));
  }
  if (cursor) {
    const token = pointerIn(page, cursor.from);
    return token === undefined ? undefined : withParam(page.asked, cursor.param, token);
  }
  const header = page.headers.get('link');
  const link = next ? pointerIn(page, next) : nextInHeader(header);
  if (link !== undefined) return linked(client, link, page.url);
  // A Link header that is about pages is trusted to show the end.
  if (next || (!page.isFirst && linkInHeader(header, 'prev|previous|first|last') !== undefined)) return undefined;
  if (hints.link) return linked(client, hints.link, page.url);
  return hints.offsetToken ? withParam(page.asked, 'offset', hints.offsetToken) : undefined;
}

function pointerIn(page: Page, locator: Locator<never>): string | undefined {
  const value = findInPage(page, locator);
  if (value === undefined || value === null || value === '' || value === false) return undefined;
  if (['string', 'number', 'bigint'].includes(typeof value)) return String(value);
  throw new Error(`the way to the next page must be text or a number, but it is ${preview(value)}.`);
}

export function nextInHeader(header: string | null): string | undefined {
  return linkInHeader(header, 'next');
}

function linkInHeader(header: string | null, relations: string): string | undefined {
  for (const [, target, params = ''] of header?.matchAll(LINK) ?? []) {
    const [, , quoted, bare] = [...params.matchAll(LINK_PARAM)].find(([, name]) => name?.toLowerCase() === 'rel') ?? [];
    // Single quotes are not in the standard, but missing that link would end the read early.
    if (new RegExp(`(^|[\\s'])(${relations})([\\s']|$)`, 'i').test(quoted ?? bare ?? '')) return target;
  }
  return undefined;
}

function withParam(url: URL, param: string, value: string): URL {
  const result = withoutParams(url, (name) => name === param);
  result.search += `${result.search && '&'}${new URLSearchParams([[param, value]]).toString()}`;
  return result;
}
