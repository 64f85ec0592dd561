import type { ColumnSchema } from '../../lib/contracts/table-schema.js';
import { isDate } from '../../lib/support/plain-object.js';
import { DAY_MS, END_OF_9999, EPOCH_1900, FIRST_TRUE_DAY } from './cell-text.js';
import { DATE_FORMAT, DURATION_FORMAT, TIME_FORMAT, TIMESTAMP_FORMAT, type FormatShape } from './number-format.js';

export interface NumberCell {
  /** As the sheet stores it. A date is a count of days. */
  readonly number: string;
  /** What suits its type, if General does not. */
  readonly format?: string | undefined;
}

/** A number that stays text, because a spreadsheet would round it. */
export const TOO_LONG = Symbol('too long');

/** Nothing if the value is to be text. */
export type TypedCell = NumberCell | boolean | typeof TOO_LONG | undefined;

/** A spreadsheet keeps this many, so a longer id would end in zeros. */
export const MAX_DIGITS = 15;
const FIRST_LONG_INTEGER = 10 ** MAX_DIGITS;
/** From here on, General shows `1E+11`. */
const FIRST_ABBREVIATED = 1e11;

const NUMERAL = /^-?(0|[1-9]\d*)(?:\.(\d+))?$/;
const MONEY = /^[^\d.,]*(\d{1,3}(?:([,.\s'])\d{3}(?:\2\d{3})*)?)(?!\2)[.,](\d\d)[^\d.,]*$/;
const MOMENT = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?)(\.\d+)?(?:Z|([+-])(\d\d)(?::?(\d\d))?(?::(\d\d))?)?)?$/;
const CLOCK = /^(\d{2,7}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$/;
const DECIMAL_FORMATS = Array.from({ length: MAX_DIGITS + 1 }, (_, scale) =>
  scale ? `#,##0.${'0'.repeat(scale)}` : undefined,
);

/** The cell for a value, given the column that it came from and the format that the job chose. Either may be missing. */
export function typedCell(
  value: unknown,
  column: ColumnSchema | undefined,
  chosen: FormatShape | undefined,
): TypedCell {
  if (typeof value === 'boolean') return value;
  if (typeof value === 'string') return (chosen && fromFormat(value, chosen)) ?? (column && fromType(value, column));
  if (isDate(value)) return momentCell(value.getTime());
  if (typeof value !== 'number' && typeof value !== 'bigint') return undefined;
  const number = Number(value);
  if (!chosen && (number === 0 || number === 1) && column && holdsBooleans(column)) return number === 1;
  if (!Number.isFinite(number)) return undefined;
  if (column?.type === 'float') return { number: String(number) };
  if (Math.abs(number) >= FIRST_LONG_INTEGER) return TOO_LONG;
  return { number: String(value), format: scaleFormat(number, column?.type === 'decimal' ? column.scale : 0) };
}

/** MySQL's BOOLEAN is another name for TINYINT(1). */
export function holdsBooleans({ type, native }: ColumnSchema): boolean {
  return type === 'boolean' || (native?.dialect === 'mysql' && /^(tinyint|bit)\(1\)/.test(native.declaration));
}

/** Whether text has the form in which a database gives decimals and dates. */
export function looksTyped(text: string): boolean {
  return NUMERAL.exec(text)?.[2] !== undefined || MOMENT.test(text);
}

function fromFormat(text: string, { kind, decimals }: FormatShape): TypedCell {
  if (kind === 'plain') return decimalCell(text, decimals);
  if (typeof kind === 'string') return temporalCell(text);
  return /^\d{1,15}$/.test(text) ? { number: String(Number(text)) } : undefined;
}

function fromType(text: string, { type, scale, native }: ColumnSchema): TypedCell {
  switch (type) {
    case 'decimal':
      return decimalCell(text, undefined, scale);
    case 'float':
      return text === String(Number(text)) && Number.isFinite(Number(text)) ? { number: text } : decimalCell(text);
    case 'integer':
      // A database gives numbers, so only a sheet's code, such as 00501-1234, comes as text.
      return native?.dialect === 'xlsx' && /\d/.test(text)
        ? decimalCell(text.replace(/\D/g, '').replace(/^0+\B/, ''))
        : undefined;
    case 'boolean':
      return text === 'true' || text === 'false' ? text === 'true' : undefined;
    case 'date':
    case 'time':
    case 'timestamp':
    case 'instant':
      return temporalCell(text);
    // What a query of SQLite computes has no type, and its dates are text.
    case 'unknown':
      return MOMENT.test(text) ? temporalCell(text) : undefined;
    default:
      return native?.declaration === 'money' ? moneyCell(text) : undefined;
  }
}

/** With `shown`, the job has said how many decimals matter, and those beyond may be rounded. */
function decimalCell(text: string, shown?: number, scale = 0): TypedCell {
  const [, whole, fraction = ''] = NUMERAL.exec(text) ?? [];
  if (whole === undefined) return undefined;
  const needed = fraction.slice(0, MAX_DIGITS * 20).replace(/0+$/, '');
  const digits = (whole + needed.slice(0, shown)).replace(/^0+/, '').length;
  if (digits > MAX_DIGITS || fraction.length > MAX_DIGITS * 20) return TOO_LONG;
  const number = Number(text);
  const places = Math.max(fraction.length, scale);
  return { number: String(number), format: scaleFormat(number, places > MAX_DIGITS ? needed.length : places) };
}

function scaleFormat(number: number, scale = 0): string | undefined {
  return (
    DECIMAL_FORMATS[scale] ?? (Math.abs(number) >= FIRST_ABBREVIATED && Number.isInteger(number) ? '0' : undefined)
  );
}

/** PostgreSQL prints its type `money` in the server's locale. */
function moneyCell(text: string): TypedCell {
  const [, whole, , cents] = MONEY.exec(text) ?? [];
  return whole ? decimalCell(`${/[-(]/.test(text) ? '-' : ''}${whole.replace(/\D/g, '')}.${cents}`) : undefined;
}

function temporalCell(text: string): NumberCell | undefined {
  const [, day, time, fraction = 0, sign, ...offset] = MOMENT.exec(text) ?? [];
  if (day === undefined) return clockCell(text);
  const local = Date.parse(`${day}T${time ?? '00:00'}Z`);
  // Date.parse makes 2 March of 30 February.
  if (new Date(local).getUTCDate() !== Number(day.slice(8))) return undefined;
  const east = (sign === '-' ? -1 : 1) * secondsOf(offset);
  return momentCell(local + (Number(fraction) - east) * 1000, time ? TIMESTAMP_FORMAT : DATE_FORMAT);
}

function momentCell(time: number, format?: string): NumberCell | undefined {
  const days = (time - EPOCH_1900) / DAY_MS;
  if (!(days >= FIRST_TRUE_DAY && time < END_OF_9999)) return undefined;
  return { number: String(days), format: format ?? (Number.isInteger(days) ? DATE_FORMAT : TIMESTAMP_FORMAT) };
}

function clockCell(text: string): NumberCell | undefined {
  const parts = CLOCK.exec(text)?.slice(1);
  const days = parts && (secondsOf(parts) * 1000) / DAY_MS;
  return days === undefined ? undefined : { number: String(days), format: days < 1 ? TIME_FORMAT : DURATION_FORMAT };
}

function secondsOf([hours = '0', minutes = '0', seconds = '0']: readonly (string | undefined)[]): number {
  return Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
}
