// PostgreSQL gives a column of bits as its binary digits, and MySQL as a number.
import type { ColumnSchema } from '../../../lib/contracts/table-schema.js';
import type { Conversion } from './database.js';
import { inexact, parseInteger } from './values.js';

const BINARY_DIGITS = /^[01]+$/;

/** What keeps the bits as they are, if either column holds bits. */
export function bitsConversion(column: ColumnSchema, source: ColumnSchema | undefined): Conversion | undefined {
  const width = widthOf(column);
  if (width !== undefined && isPostgres(column)) return toDigits(width, source && widthOf(source));
  const isNumber = width !== undefined || column.type === 'integer' || column.type === 'decimal';
  const givesDigits = source !== undefined && widthOf(source) !== undefined && isPostgres(source);
  if (!isNumber || (width === undefined && !givesDigits)) return undefined;
  return (value) => {
    if (typeof value !== 'string' || !BINARY_DIGITS.test(value)) return value;
    // As a decimal number, so many digits would not fit.
    if (givesDigits || value.length === width) return parseInteger(`0b${value}`);
    if (/^0./.test(value)) throw inexact(value, 'looks like bits, but is not as wide as the column');
    return value;
  };
}

function toDigits(width: number, sourceWidth: number | undefined): Conversion {
  return (value) => {
    if (typeof value !== 'boolean' && typeof value !== 'bigint' && !Number.isSafeInteger(value)) return value;
    const digits = BigInt(value as number).toString(2);
    const padded = width === Infinity ? sourceWidth : width;
    if (padded === undefined && digits.length > 1) throw inexact(value, `is a number. Give bits as text, as in '101'`);
    return digits.padStart(padded ?? 1, '0');
  };
}

/** `Infinity` if it varies, and nothing if the column holds no bits. */
function widthOf({ native }: ColumnSchema): number | undefined {
  const [isBits, varies, width = 1] = /^"?bit"?( varying)?(?:\((\d+)\))?$/i.exec(native?.declaration ?? '') ?? [];
  return isBits ? (varies ? Infinity : Number(width)) : undefined;
}

function isPostgres({ native }: ColumnSchema): boolean {
  return native?.dialect === 'postgres';
}
