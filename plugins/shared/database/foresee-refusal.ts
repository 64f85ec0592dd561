// What a database would refuse by itself, as far as a dry run can tell without writing.
import { preview, ProcessorError } from '../../../lib/support/errors.js';
import type { Column } from './database.js';
import { isJson } from './infer-schema.js';
import type { RowEncoder } from './row-encoder.js';
import { holdsDates, ZERO_DATE_ADVICE } from './value-fitter.js';
import { parseNumeral, toText } from './values.js';

const MYSQL_BITS: Record<string, number> = { tiny: 8, small: 16, medium: 24, '': 32, big: 64 };

/** For a row that the encoder has taken. */
export function foreseeRefusal(encoder: RowEncoder, row: unknown): ProcessorError | undefined {
  const { table, dialect, options } = encoder;
  const refusal = (name: string, problem: string): ProcessorError =>
    new ProcessorError('ERR_ROW_REFUSED', `For the column ${dialect.quote(name)} of ${table.reference}, ${problem}`);
  const values = encoder.fitted(row);
  for (const [column, value] of values) {
    if (value === null) {
      // Only PostgreSQL does not take NULL to ask for the next id.
      const isCounted = dialect.name !== 'postgres' && table.primaryKey.includes(column.name);
      const mayBeNull = column.nullable || (isCounted && !table.required.includes(column.name));
      if (!mayBeNull) return refusal(column.name, 'NULL is not allowed.');
    } else if (!dialect.adapter && column.type !== 'binary' && (column.type !== 'other' || column.labels)) {
      const problem = problemWith(column, typeof value === 'boolean' && column.type !== 'json' ? value : toText(value));
      if (problem) return refusal(column.name, `${preview(value)} ${problem}`);
    }
  }
  const given = [...values.keys()].map(({ name }) => name);
  const missing = options.key ? undefined : table.required.find((name) => !given.includes(name));
  return missing === undefined ? undefined : refusal(missing, 'the row has no value, and there is no default.');
}

function problemWith(column: Column, value: string | boolean): string | undefined {
  const { type, labels, native } = column;
  const text = String(value);
  const range = rangeOf(column);
  if (range) {
    const number = typeof value === 'boolean' ? Number(value) : Number.parseInt(text);
    const whole = Number.isSafeInteger(number) ? number : BigInt(text.split('.')[0]!);
    return whole < range[0] || whole > range[1] ? `is out of range for ${native?.declaration}.` : undefined;
  }
  if (labels) {
    const fold = (label: string): string => (native?.dialect === 'mysql' ? label.toLowerCase().trimEnd() : label);
    return labels.map(fold).includes(fold(text)) ? undefined : `is none of ${labels.join(', ')}.`;
  }
  if (holdsDates(column)) return problemWithDate(column, text);
  switch (type) {
    case 'boolean':
      return /^(true|false|[01])$/.test(text) ? undefined : 'is not true or false.';
    case 'decimal':
    case 'float':
      return problemWithNumber(column, text);
    case 'time':
      return /:[6-9]\d(?!\d)/.test(text.replace(/:60$/, '')) ? 'is not a time.' : undefined;
    case 'uuid':
      return /^[\da-f]{32}$/i.test(text.replace(/[-{}]/g, '')) ? undefined : 'is not a UUID.';
    case 'json':
      return isJson(text) ? undefined : 'is not JSON.';
    default:
      return undefined;
  }
}

function rangeOf({ type, bits = 64, native }: Column): readonly [bigint, bigint] | undefined {
  const declaration = native?.declaration ?? '';
  const [isInteger, size = '', unsigned] = /^(tiny|small|medium|big)?int\b(.* unsigned)?/.exec(declaration) ?? [];
  const bitCount = /^bit\((\d+)\)$/.exec(declaration)?.[1];
  if (!isInteger && !bitCount && type !== 'integer') return undefined;
  const count = 1n << BigInt(bitCount ?? (isInteger ? MYSQL_BITS[size]! : bits));
  return unsigned || bitCount ? [0n, count - 1n] : [-count / 2n, count / 2n - 1n];
}

function problemWithNumber({ precision, scale = 0, native }: Column, text: string): string | undefined {
  const numeral = parseNumeral(text);
  if (!numeral)
    return native?.dialect === 'postgres' && /^[+-]?(nan|inf(inity)?)$/i.test(text) ? undefined : 'is not a number.';
  const isTooLarge =
    precision !== undefined && numeral.digits && numeral.digits.length + numeral.exponent > precision - scale;
  return isTooLarge ? `is out of range for ${native?.declaration}.` : undefined;
}

function problemWithDate({ native }: Column, text: string): string | undefined {
  const [day, zero] = [/^\d{4}-\d\d-\d\d/.exec(text)?.[0], /^\d{4}-(00|\d\d-00)/.test(text)];
  // Whether MySQL takes a zero depends on its settings.
  if (day === undefined || (zero && native?.dialect === 'mysql')) return undefined;
  if (new Date(day).toJSON()?.startsWith(day)) return undefined;
  return `is not a date.${zero ? ` ${ZERO_DATE_ADVICE}` : ''}`;
}
