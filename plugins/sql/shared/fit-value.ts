import type { ColumnSchema } from '../../../lib/contracts/table-schema.js';
import { inexact, parseNumeral, toFloat, toText } from '../../shared/database/values.js';

/**
 * Servers round numbers, cut fractions of seconds and drop time zones without a word. This makes the function that gives
 * a value's text for a column, and throws if the column would not keep it. What a server refuses by itself is left to it.
 */
export function textFitter(column: ColumnSchema): (value: unknown) => string {
  switch (column.type) {
    case 'integer':
      return fitInteger;
    case 'decimal':
      return (value) => fitScale(toText(value), column.scale);
    case 'float':
      return (value) => fitFloat(value, column);
    case 'date':
      return (value) =>
        typeof value === 'string' && PLAIN_DATE.test(value) ? value : fitTimestamp(toText(value), column);
    case 'timestamp':
    case 'instant':
      return (value) => fitTimestamp(toText(value), column);
    case 'time':
      return (value) => fitTime(toText(value), column);
    default:
      return column.length === undefined ? toText : (value) => fitLength(toText(value), column.length!);
  }
}

/** The shortest number that means this 32-bit float: 0.1 rather than 0.10000000149011612. */
export function shortestFloat32(float: number): number {
  for (let digits = 1; digits < 10; digits++) {
    const shorter = Number(float.toPrecision(digits));
    if (Math.fround(shorter) === float) return shorter;
  }
  return float;
}

const PLAIN_INTEGER = /^-?\d+$/;
const PLAIN_DATE = /^\d{4}-\d\d-\d\d$/;

function fitInteger(value: unknown): string {
  if (typeof value === 'string' && PLAIN_INTEGER.test(value)) return value;
  if (typeof value === 'boolean') return value ? '1' : '0';
  // Beyond 2^53 a number prints with zeros in place of its last digits.
  if (Number.isInteger(value)) return String(Number.isSafeInteger(value) ? value : BigInt(value as number));
  const whole = /^\s*([+-]?\d+)(\.0*)?\s*$/.exec(toText(value))?.[1];
  if (whole === undefined) throw inexact(value, 'is not a whole number');
  return whole;
}

function fitScale(text: string, scale: number | undefined): string {
  if (scale === undefined) return text;
  const places = text.length - (text.indexOf('.') + 1 || text.length);
  if (places <= scale && !/e/i.test(text)) return text;
  const numeral = parseNumeral(text);
  if (numeral?.digits && -numeral.exponent > scale) throw inexact(text, `would be rounded to ${scale} decimal places`);
  return text;
}

function fitFloat(value: unknown, { bits, scale }: ColumnSchema): string {
  if (Object.is(value, -0)) return '-0';
  const text = toText(value);
  if (!parseNumeral(text)) return text;
  toFloat(typeof value === 'number' ? value : text, bits);
  return fitScale(text, scale);
}

function fitLength(text: string, length: number): string {
  if (text.length > length && [...text].length > length) throw inexact(text, `is longer than ${length} characters`);
  return text;
}

const TIMESTAMP =
  /^(\d{4,6}-\d\d-\d\d)(?:[ T](\d\d:\d\d)(:\d\d)?(?:\.(\d+))? ?(?:Z|([+-])(\d\d)(?::?(\d\d))?(?::(\d\d))?)?)?( BC)?$/;

/** Gives the time in UTC, without a zone. Text that names no zone is taken to be in UTC already. */
function fitTimestamp(text: string, { type, scale = 6 }: ColumnSchema): string {
  const match = TIMESTAMP.exec(text);
  if (!match) {
    if (/^-?infinity$/.test(text)) return text;
    // A server would guess whether 01/02/2024 is in January.
    throw inexact(text, 'is not a date in the form 2024-12-31 or 2024-12-31 23:59:59');
  }
  const [, day, minute = '00:00', second = ':00', fraction = '', sign, hours, minutes, seconds, era = ''] = match;
  let time = `${day} ${minute}${second}`;
  const offset = Number(hours ?? 0) * 3600 + Number(minutes ?? 0) * 60 + Number(seconds ?? 0);
  if (type === 'date') {
    if (/[1-9]/.test(minute + second + fraction) || offset) throw inexact(text, 'would lose its time of day');
    return `${day}${era}`;
  }
  if (offset) {
    const local = new Date(`${day}T${minute}${second}Z`);
    const exists = !era && !Number.isNaN(local.getTime()) && local.toISOString().startsWith(day!);
    if (!exists) throw inexact(text, 'cannot be turned into UTC');
    const utc = new Date(local.getTime() - (sign === '-' ? -offset : offset) * 1000);
    time = utc.toISOString().slice(0, -5).replace('T', ' ');
  }
  return `${time}${fitFraction(text, fraction, scale)}${era}`;
}

function fitTime(text: string, { scale = 6 }: ColumnSchema): string {
  const match = /^-?\d{1,3}:\d\d(?::\d\d(?:\.(\d+))?)?$/.exec(text);
  if (!match) throw inexact(text, 'is not a time in the form 23:59:59');
  fitFraction(text, match[1] ?? '', scale);
  return text;
}

function fitFraction(text: string, fraction: string, scale: number): string {
  if (/[1-9]/.test(fraction.slice(scale))) throw inexact(text, `would be cut to ${scale} digits after the seconds`);
  return fraction && scale ? `.${fraction.slice(0, scale)}` : '';
}
