import type { Transform } from '../../lib/pipeline/transform.js';
import { aString, checkOptions, columnNames, either, oneOf, rule, type Rule } from '../../lib/support/check-options.js';
import { orNothing } from '../../lib/support/or-nothing.js';
import { isDate } from '../../lib/support/plain-object.js';
import { checkFormat, isIsoDay, statedReader, usualReader, type Calendar, type Reading } from './date-readings.js';
import { badValue, converting } from './named-columns.js';
import type { ColumnOf, With } from './row-types.js';

interface DateTypes {
  /** ISO 8601, with the time and the offset only if the value had them. */
  text: string;
  Date: Date;
}

export interface DateOptions<As extends keyof DateTypes = 'text'> {
  /**
   * In Luxon's tokens, as in `'dd/MM/yyyy HH:mm'`, or a list. Without it, `01/02/2024` fails its row.
   *
   * A format is refused if it lacks a part, has one twice (`HH:MM`), or has a single `y` or `S`: write `yyyy` or `yy`,
   * and `u` for a fraction of a second. The token `z` takes `UTC`, `GMT` and names such as `Europe/Paris`, but no
   * abbreviation such as `BST`.
   */
  readonly format?: string | readonly string[];
  /** The language of the names of months. Default `'en-US'`. */
  readonly locale?: string;
  /**
   * The zone of times that name none, as in `'Europe/Paris'`. Without it text stays so, and a Date is in UTC. A time
   * that the clocks skipped or repeated fails its row.
   */
  readonly zone?: string;
  /** Default `'text'`, which is ISO 8601 with every digit of the seconds. */
  readonly as?: As;
}

type Fail = (problem: string) => never;

const MAX_LENGTH = 100;
const DAY_NUMBER = /^\d{5}([.,]\d+)?$/;

const knownToIntl = (expected: string, attempt: (value: string) => unknown): Rule =>
  rule(expected, (value) => typeof value === 'string' && !!orNothing(() => attempt(value)));

/**
 * Parses dates and times. One that does not exist, or could be two, fails its row. A blank becomes null. With no
 * `format` it reads ISO 8601, `2024/2/29`, `29.02.2024`, `2/29/2024`, `29 Feb 2024` and `February 29, 2024`. A
 * spreadsheet's count of days, such as `45351`, fails.
 */
export function parseDates<In, const Column extends ColumnOf<In>, As extends keyof DateTypes = 'text'>(
  columns: Column | readonly Column[],
  options: DateOptions<As> = {},
): Transform<In, With<In, Record<Column, DateTypes[NoInfer<As>] | null>>> {
  checkOptions('parseDates', options, {
    format: either(aString, columnNames),
    locale: knownToIntl("a language, such as 'de'", (tag) => Intl.DateTimeFormat.supportedLocalesOf(tag).length),
    zone: knownToIntl("a zone, such as 'Europe/Paris'", (timeZone) => new Intl.DateTimeFormat('en', { timeZone })),
    as: oneOf('text', 'Date'),
  });
  const { format, locale = 'en-US', zone, as = 'text' } = options;
  const formats = format === undefined ? undefined : [format].flat();
  formats?.forEach(checkFormat);
  let calendar: Calendar;
  let read: (text: string) => Reading[];

  const keepsIsoDays = as === 'text' && !formats;
  const isDone = (value: unknown): boolean => keepsIsoDays && typeof value === 'string' && isIsoDay(value);

  function convert(value: unknown, column: string): Date | string {
    const fail: Fail = (problem) => {
      throw badValue(column, value, problem);
    };
    if (isDate(value) && !isNaN(value.getTime())) return as === 'Date' ? value : value.toISOString();
    const text = typeof value === 'string' || typeof value === 'number' ? String(value).trim() : '';
    const readings = text.length > MAX_LENGTH ? [] : read(text);
    const first = readings[0];
    if (!first && formats) return fail(`is no real date in the format ${formats.join(' or ')}.`);
    if (!first && DAY_NUMBER.test(text)) {
      return fail(`may be a spreadsheet's count of days. Give its cells a date format there, or set "format".`);
    }
    if (!first) return fail(`is no real date in a usual format. Set the option "format", as in 'dd/MM/yy'.`);
    const other = readings.length > 1 && readings.find((reading) => isoOf(reading) !== isoOf(first));
    if (other) {
      const example = ['d', 'M', 'yyyy'].join(/[-./]/.exec(text)?.[0] ?? '/');
      fail(`may be ${isoOf(first)} or ${isoOf(other)}. Set the option "format" to one, as in '${example}'.`);
    }
    if (as === 'text' && !(zone && first.time)) return isoOf(first);
    const { date, time = '00:00:00' } = first;
    const iso = isoOf({ date, time, offset: first.offset ?? (zone ? offsetIn(calendar, zone, first, fail) : 'Z') });
    if (as === 'text') return iso;
    return /\.\d{3}0*[1-9]/.test(time) ? fail(`is finer than a Date can hold. Leave "as" at 'text'.`) : new Date(iso);
  }

  return {
    ...converting('parseDates', columns, (value, column) => (isDone(value) ? value : convert(value, column))),
    async setup() {
      ({ DateTime: calendar } = await import('luxon'));
      read = formats ? statedReader(calendar, formats, locale) : usualReader(calendar, locale);
    },
  };
}

function offsetIn(calendar: Calendar, zone: string, { date, time }: Reading, fail: Fail): string {
  const local = calendar.fromISO(isoOf({ date, time }), { zone });
  const exists = local.toISO()?.startsWith(`${date}T${time?.slice(0, 8) ?? '00:00:00'}`);
  if (!exists) fail(`does not exist in ${zone}, as the clocks went forward.`);
  if (local.getPossibleOffsets().length > 1) fail(`happened twice in ${zone}, as the clocks went back.`);
  if (!Number.isInteger(local.offset)) fail(`is from before ${zone} had a standard time.`);
  return local.offset === 0 ? 'Z' : local.toFormat('ZZ');
}

function isoOf({ date, time, offset = '' }: Reading): string {
  return time ? `${date}T${time}${offset}` : date;
}
