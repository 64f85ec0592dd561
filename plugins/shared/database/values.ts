import { isDate, isUint8Array } from 'node:util/types';
import { plainNumberOf } from '../../../lib/support/number-text.js';
import { messageOf, preview, ProcessorError } from '../../../lib/support/errors.js';

/** Text that a database holds in bytes that are not UTF-8, and that no string can stand for. */
export class InvalidText {
  constructor(readonly bytes: Buffer) {}
}

/** Says why a value cannot be stored as it is. `reason` completes the sentence "It …". */
export function inexact(value: unknown, reason: string): ProcessorError {
  return new ProcessorError('ERR_INEXACT_VALUE', `${preview(value)} ${reason}`);
}

/** A whole number as records hold it: a number where that is exact, else a BigInt. */
export function parseInteger(digits: string): number | bigint {
  const number = plainNumberOf(digits) ?? Number(digits);
  return Number.isSafeInteger(number) ? number : BigInt(digits);
}

const TRUTHS = new Map([
  ...['true', 't', 'yes', 'y', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'f', 'no', 'n', 'off', '0'].map((word) => [word, false] as const),
]);

export function parseTruth(text: string): boolean | undefined {
  return TRUTHS.get(text) ?? TRUTHS.get(text.trim().toLowerCase());
}

export function toHex(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString('hex');
}

/** The text that stands for a value, with nothing lost. Dates give ISO 8601, and plain objects and arrays JSON. */
export function toText(value: unknown): string {
  switch (typeof value) {
    case 'string':
      if (/\p{Surrogate}/u.test(value)) throw inexact(value, 'has half of a surrogate pair, which UTF-8 cannot hold');
      return value;
    case 'number':
    case 'bigint':
    case 'boolean':
      return String(value);
  }
  if (isUint8Array(value)) throw inexact(value, 'is bytes, and the column is not binary');
  if (isDate(value)) {
    if (Number.isNaN(value.getTime())) throw inexact(value, 'is not a point in time');
    return value.toISOString();
  }
  // A decimal or a URL of some library knows its own text.
  const plain = (value as { toJSON?(): unknown } | undefined)?.toJSON?.();
  return typeof plain === 'string' ? toText(plain) : toJson(value);
}

function toJson(value: unknown): string {
  try {
    if (value === undefined) throw new Error('it is undefined');
    return JSON.stringify(value, (_key, part: unknown) => {
      if (!survivesJson(part)) throw new Error(`JSON cannot hold ${preview(part)}`);
      return part;
    });
  } catch (error) {
    throw inexact(value, `cannot be stored: ${messageOf(error)}`);
  }
}

function survivesJson(part: unknown): boolean {
  if (typeof part === 'number') return Number.isFinite(part);
  if (typeof part !== 'object') return !['bigint', 'function', 'symbol'].includes(typeof part);
  return part === null || Array.isArray(part) || Object.prototype.toString.call(part) === '[object Object]';
}

const NUMERAL = /^\s*[+-]?(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?\s*$/i;

export function isNumeral(text: string): boolean {
  return NUMERAL.test(text);
}

/** The size of a number as `digits` × 10^`exponent`, with no zeros at either end of `digits`. */
export interface Numeral {
  readonly digits: string;
  readonly exponent: number;
}

export function parseNumeral(text: string): Numeral | undefined {
  const [matched, whole = '', fraction = '', power = '0'] = NUMERAL.exec(text) ?? [];
  if (matched === undefined) return undefined;
  const all = whole + fraction;
  let end = all.length;
  while (all[end - 1] === '0') end--;
  const digits = all.slice(0, end).replace(/^0+/, '');
  return { digits, exponent: digits ? Number(power) - fraction.length + all.length - end : 0 };
}

/** The float that a numeral means. Throws unless that float gives every digit of the numeral back. */
export function toFloat(value: string | number | bigint, bits = 64): number {
  const float = bits === 32 ? Math.fround(Number(value)) : Number(value);
  const text = String(value);
  if (typeof value === 'number' ? float === value : text.length < 16 && text === String(float)) return float;
  const given = parseNumeral(text);
  const sameAs = (printed: string): boolean => {
    const kept = parseNumeral(printed);
    return !!kept && kept.digits === given?.digits && kept.exponent === given.exponent;
  };
  // The zeros that end a whole number are digits too, and those that an exponent stands for are not.
  const isWhole = /^\s*[+-]?\d+\s*$/.test(text);
  const digits = (given?.digits.length ?? 0) + (isWhole ? (given?.exponent ?? 0) : 0);
  if (sameAs(float.toPrecision(Math.min(Math.max(digits, 1), 100)))) return float;
  if (!isWhole && sameAs(String(float))) return float;
  throw inexact(value, `would be rounded to ${float}`);
}
