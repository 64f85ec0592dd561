import { randomUUID } from 'node:crypto';
import { preview } from '../../lib/support/errors.js';

const MAX_DEPTH = 100;
const LONG_RECORD = 65_536;
const TOO_DEEP = `it is over ${MAX_DEPTH} levels deep`;
const MAX_BIGINT_DIGITS = 1000;
/** Sixteen digits or a long exponent. Any shorter number survives as a double. */
const MAYBE_INEXACT = /[:,[]\s*-?\d(?:[\d.]{15}|[\d.]*[eE][+-]?\d{3})/;
const NUMBER = /-?\d[\d.eE+-]*/g;
const BACKSLASH = 0x5c;
/** Starts a string that stands for a BigInt. No file can hold it. */
const BIGINT_TAG = randomUUID();

/**
 * JSON.parse without its silent losses. An integer beyond 2^53 becomes a BigInt, a decimal that a double would round
 * stays text, and a repeated key is an error.
 */
export function parseExact(json: string, keptAsText: (number: string) => void): unknown {
  if (json.length > LONG_RECORD) checkDepth(json);
  const value: unknown = JSON.parse(json);
  const keys = countKeys(value, 0);
  if (keys !== countColons(json) && keys !== countKeysInText(json)) {
    throw new Error('an object has the same key twice, so one of its values would be lost');
  }
  if (!MAYBE_INEXACT.test(json)) return value;
  let marked = '';
  eachStretch(json, (between, string) => {
    marked += between.replace(NUMBER, (number) => exactForm(number, keptAsText)) + string;
  });
  if (marked.length === json.length) return value;
  return JSON.parse(marked, (_key, item: unknown) =>
    typeof item === 'string' && item.startsWith(BIGINT_TAG) ? BigInt(item.slice(BIGINT_TAG.length)) : item,
  );
}

/** The index of the quote that closes a string, or -1. */
export function closingQuote(json: string, open: number): number {
  for (let found = json.indexOf('"', open + 1); found >= 0; found = json.indexOf('"', found + 1)) {
    let backslashes = 0;
    while (json.charCodeAt(found - backslashes - 1) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) return found;
  }
  return -1;
}

/** Visits each string of valid JSON, along with what came before it. */
function eachStretch(json: string, visit: (between: string, string: string) => void): void {
  let position = 0;
  for (let open = json.indexOf('"'); open >= 0; open = json.indexOf('"', position)) {
    const end = closingQuote(json, open) + 1;
    visit(json.slice(position, open), json.slice(open, end));
    position = end;
  }
  visit(json.slice(position), '');
}

/** JSON.parse would take seconds and half a gigabyte over a few megabytes of brackets. */
function checkDepth(json: string): void {
  for (let position = 0, depth = -1; position < json.length; position++) {
    const character = json[position];
    if (character === '"' && (position = closingQuote(json, position)) < 0) return;
    if (character === '}' || character === ']') depth--;
    else if ((character === '{' || character === '[') && ++depth > MAX_DEPTH) throw new Error(TOO_DEEP);
  }
}

function countKeys(value: unknown, depth: number): number {
  if (typeof value !== 'object' || value === null) return 0;
  if (depth > MAX_DEPTH) throw new Error(TOO_DEEP);
  const members: unknown[] = Array.isArray(value) ? value : Object.values(value);
  let count = members === value ? 0 : members.length;
  for (const member of members) if (typeof member === 'object') count += countKeys(member, depth + 1);
  return count;
}

/** Never fewer than the keys, and nearly always just as many: the colons that may follow a string. */
function countColons(json: string): number {
  let count = 0;
  for (let found = json.indexOf(':'); found >= 0; found = json.indexOf(':', found + 1)) {
    if (json.charCodeAt(found - 1) <= 0x22) count++;
  }
  return count;
}

function countKeysInText(json: string): number {
  let count = 0;
  eachStretch(json, (between) => (count += Number(between.includes(':'))));
  return count;
}

function exactForm(number: string, keptAsText: (number: string) => void): string {
  const double = Number(number);
  if (/^-?\d+$/.test(number) && number.length <= MAX_BIGINT_DIGITS) {
    return Number.isSafeInteger(double) ? number : `"${BIGINT_TAG}${number}"`;
  }
  const digits = significantDigits(number);
  // Some programs print every double with 17 digits, so that 0.1 becomes 0.10000000000000001.
  const forms = Number.isFinite(double) ? [String(double), double.toPrecision(17)] : [];
  if (forms.some((form) => significantDigits(form) === digits)) return number;
  keptAsText(preview(number));
  return `"${number}"`;
}

function significantDigits(number: string): string {
  const digits = number.replace(/[eE].*|[-.]/g, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end).replace(/^0+/, '');
}
