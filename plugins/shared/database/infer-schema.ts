import { isDate, isUint8Array } from 'node:util/types';
import type { ColumnSchema, ColumnType } from '../../../lib/contracts/table-schema.js';
import { orNothing } from '../../../lib/support/or-nothing.js';
import { parseNumeral } from './values.js';

const DAY = String.raw`\d{4}-\d\d-\d\d`;
const CLOCK = String.raw`\d\d:\d\d(:\d\d(\.\d{1,6})?)?`;

/** What the text of a type looks like, for those types that sources give as text. */
const TEXT_FORMS: Partial<Record<ColumnType, RegExp>> = {
  decimal: /^-?(0|[1-9]\d*)(\.\d+)?$/,
  date: new RegExp(`^${DAY}$`),
  time: new RegExp(`^${CLOCK}$`),
  timestamp: new RegExp(`^${DAY}[ T]${CLOCK}$`),
  instant: new RegExp(`^${DAY}[ T]${CLOCK}(Z|[+-][\\d:]+)$`),
  uuid: /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/,
};

/** A column that holds these values. It takes the type of `hint` if they still look like it, but none of its limits. */
export function inferColumn(name: string, values: readonly unknown[], hint?: ColumnSchema): ColumnSchema {
  const present = values.filter((value) => value !== null && value !== undefined);
  if (hint && hint.type !== 'unknown' && present.every((value) => looksLike(hint, value))) {
    const { type, precision, scale } = hint;
    return { name, type, nullable: true, ...(type === 'decimal' && { precision, scale }) };
  }
  const types = new Set(present.map(typeOf));
  if (types.size === 2 && types.has('integer') && types.has('float')) {
    return { name, type: present.some((value) => typeof value === 'bigint') ? 'decimal' : 'float', nullable: true };
  }
  return { name, type: types.size === 1 ? [...types][0]! : 'unknown', nullable: true };
}

function looksLike({ type, scale = Infinity, precision = Infinity }: ColumnSchema, value: unknown): boolean {
  if (typeof value !== 'string') return type === typeOf(value) || (type === 'float' && typeof value === 'number');
  if (type === 'json') return isJson(value);
  if (!TEXT_FORMS[type]?.test(value)) return false;
  const numeral = type === 'decimal' && parseNumeral(value);
  return !numeral || (-numeral.exponent <= scale && numeral.digits.length <= precision);
}

export function isJson(text: string): boolean {
  return orNothing(() => JSON.parse(text)) !== undefined;
}

function typeOf(value: unknown): ColumnType {
  switch (typeof value) {
    case 'string':
      return 'text';
    case 'boolean':
      return 'boolean';
    case 'number':
      return Number.isSafeInteger(value) ? 'integer' : 'float';
    case 'bigint':
      return BigInt.asIntN(64, value) === value ? 'integer' : 'decimal';
  }
  if (isDate(value)) return 'instant';
  if (isUint8Array(value)) return 'binary';
  return typeof (value as { toJSON?: unknown }).toJSON === 'function' ? 'text' : 'json';
}
