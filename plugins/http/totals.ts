import { preview } from '../../lib/support/errors.js';
import { isPlainObject } from '../../lib/support/plain-object.js';
import { plainName, type Field, type Metadata } from './metadata.js';
import type { Settings } from './options.js';
import { findInPage, type Page } from './page.js';

const RECORDS_TOTAL =
  /^(total(count|results|items|records|rows|elements|entries|hits|docs)(count)?|total(result|item|record|row)count|nbhits|numfound)$/;
const PAGES_TOTAL = /^(totalpages?|totalpagecount|pagecount|lastpage|nbpages|numpages|numberofpages)$/;
/** These may be a sum of money or bytes. */
const VAGUE_TOTAL = /^total(size)?$/;
/** These may count only the page. */
const COUNT = /^(result|record|item)?s?count$/;
const MONEY = /currency|subtotal|amount|price|^(tax|vat|shipping|discount|balance)/;
const MONEY_GROUP = /^(order|invoice|cart|basket|receipt|billing|totals|cost|usage|quota|credits|shards)$/;
const ADDEND = /amount|total|price|cost|cents|size|quantity|qty/i;
const MAX_SUMS = 16;

/** What an API says it has on all pages together. */
export interface Total {
  readonly place: string;
  readonly value: number;
  readonly unit: 'records' | 'pages';
  /** `vague`: a count, unless it proves to be a sum. `doubtful`: more likely something else. */
  readonly certainty: 'sure' | 'vague' | 'doubtful';
}

/** What has been read. It is stored in cursors. */
export interface ReadCounts {
  readonly records: number;
  readonly pages: number;
  /** The least that any page gave, since records that come or go during the run need not be read. */
  readonly total?: Total | undefined;
  /** Of the records' amounts, while the total may be one of them. */
  readonly sums?: Readonly<Record<string, number>> | undefined;
}

/** The total that a page gives. Once one is `known`, the same place is read on every page. */
export function totalIn(page: Page, metadata: Metadata, { total }: Settings, known?: Total): Total | undefined {
  if (total === false || page.bytes === undefined) return undefined;
  if (total === undefined) {
    const found = totalsIn(page, metadata);
    return known ? found.find(({ place, unit }) => place === known.place && unit === known.unit) : found[0];
  }
  const given = findInPage(page, total);
  const value = wholeNumber(typeof given === 'string' ? given.split('/').at(-1) : given);
  const place = typeof total === 'string' ? total : 'total';
  if (value !== undefined) return { place, value, unit: 'records', certainty: 'sure' };
  if (page.isFirst) throw new Error(`"total" must find a whole number, not ${preview(given)}.`);
  return undefined;
}

export function add(readCounts: ReadCounts, list: readonly unknown[], given: Total | undefined): ReadCounts {
  const total = given && given.value < (readCounts.total?.value ?? Infinity) ? given : readCounts.total;
  const sums = total && total.certainty !== 'sure' ? sumsOf(list, readCounts.sums) : undefined;
  return { records: readCounts.records + list.length, pages: readCounts.pages + 1, total, sums };
}

export function isSum(value: number, sums: ReadCounts['sums'] = {}): boolean {
  return Object.values(sums).some((sum) => Math.abs(sum - value) < 0.005);
}

/** The most telling first. */
function totalsIn(page: Page, { fields, list }: Metadata): Total[] {
  const rank = ({ value, unit, certainty }: Total): number => {
    if (certainty === 'doubtful') return 4;
    if (unit === 'pages') return 2;
    return certainty === 'sure' ? 0 : value > list.length ? 1 : 3;
  };
  const totals = fields.flatMap((field) => totalOf(field, page, list) ?? []);
  return totals.sort((one, other) => rank(one) - rank(other));
}

function totalOf(field: Field, { asked }: Page, list: readonly unknown[]): Total | undefined {
  const { place, name, group, siblings, scope } = field;
  // Elasticsearch has `total: { value, relation }`.
  const isHits = name === 'value' && group === 'total' && siblings.has('relation');
  const value = wholeNumber(field.value);
  if (value === undefined) return undefined;
  const records = { place, value, unit: 'records' } as const;
  if (RECORDS_TOTAL.test(name) || isHits) return { ...records, certainty: 'sure' };
  if (PAGES_TOTAL.test(name) ? scope !== 'other' : name === 'pages' && (scope === 'paging' || siblings.has('next'))) {
    return { place, value, unit: 'pages', certainty: 'sure' };
  }
  if (COUNT.test(name)) {
    const isPageSize = asked.searchParams.get('count') === String(value) || siblings.has('start');
    return scope === 'other' || isPageSize || value <= list.length ? undefined : { ...records, certainty: 'vague' };
  }
  if (!VAGUE_TOTAL.test(name) || (value > list.length && isSum(value, sumsOf(list)))) return undefined;
  const isMoney = MONEY_GROUP.test(group) || [...siblings].some((sibling) => MONEY.test(sibling));
  if (scope === 'other') return isMoney ? undefined : { ...records, certainty: 'doubtful' };
  return { ...records, certainty: isMoney || (scope === 'envelope' && siblings.has('id')) ? 'doubtful' : 'vague' };
}

function sumsOf(list: readonly unknown[], before: ReadCounts['sums'] = {}): Record<string, number> {
  const sums = new Map(Object.entries(before));
  for (const record of list.filter(isPlainObject)) {
    for (const [key, value] of Object.entries(record as object)) {
      const amount = ADDEND.test(key) && typeof value !== 'object' ? Number(value) : NaN;
      if (!Number.isFinite(amount)) continue;
      const name = plainName(key);
      if (sums.has(name) || sums.size < MAX_SUMS) sums.set(name, (sums.get(name) ?? 0) + amount);
    }
  }
  return Object.fromEntries(sums);
}

function wholeNumber(value: unknown): number | undefined {
  return typeof value !== 'object' && /^\d{1,15}$/.test(String(value)) ? Number(value) : undefined;
}
