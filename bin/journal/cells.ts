import { isDate } from 'node:util/types';
import { cellOf } from '../../lib/support/failure-columns.js';

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
/** A date, or a time with its zone. Anything else depends on where it is read. */
const ISO_DATE = /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/;
/** What the CSV writer puts before text that a spreadsheet would run. */
const FORMULA_GUARD = /^'(?=[=+\-@\t\r])/;

export function unguarded(cell: string): string {
  return cell.replace(FORMULA_GUARD, '');
}

/** Whether a cell still shows this value. A spreadsheet may drop the guard, change line ends, and write TRUE. */
export function stillShows(cell: string, value: unknown): boolean {
  if (typeof value === 'boolean') return cell.toLowerCase() === String(value);
  const [now, before] = [cell, cellOf(value)].map((text) => text.replaceAll('\r\n', '\n')) as [string, string];
  return now === before || unguarded(now) === before;
}

/** Reads a changed cell as the type of the value that it replaces. Throws what the cell should have been. */
export function valueOf(cell: string, before: unknown): unknown {
  const text = unguarded(cell);
  if (typeof before === 'string' || before === null || before === undefined) return text;
  if (text === '') return null;
  if (typeof before === 'number') return isExactNumber(text) ? Number(text) : mustBe('a number');
  if (typeof before === 'bigint') return /^[+-]?\d+$/.test(text) ? BigInt(text) : mustBe('a whole number');
  if (typeof before === 'boolean') return /^(true|false)$/i.test(text) ? /^t/i.test(text) : mustBe('true or false');
  if (isDate(before)) return isRealDate(text) ? new Date(text) : mustBe('a date such as 2024-03-01T14:05:00Z');
  if (!isOnlyJson(before)) mustBe('left as it was, since JSON cannot show all that it holds');
  try {
    return JSON.parse(text);
  } catch {
    return mustBe('JSON');
  }
}

function isExactNumber(text: string): boolean {
  const isExact = /[.e]/i.test(text) ? Number.isFinite : Number.isSafeInteger;
  return DECIMAL.test(text) && isExact(Number(text));
}

/** JavaScript would take 30 February for a day in March. */
function isRealDate(text: string): boolean {
  const day = text.slice(0, 10);
  return ISO_DATE.test(text) && !Number.isNaN(Date.parse(text)) && new Date(day).toISOString().startsWith(day);
}

function isOnlyJson(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object' || value === null) return typeof value !== 'bigint';
  const isPlain = Array.isArray(value) || Reflect.getPrototypeOf(value) === Object.prototype;
  return isPlain && Object.values(value).every(isOnlyJson);
}

function mustBe(expected: string): never {
  throw new TypeError(expected);
}
