import type { DateTime, TokenParser } from 'luxon';
import { usageError } from '../../lib/support/errors.js';

export type Calendar = typeof DateTime;

/** A date as it was written, in the parts of ISO 8601. */
export interface Reading {
  readonly date: string;
  /** With every digit of the seconds that was given. */
  readonly time?: string | undefined;
  /** `Z`, or as in `+01:00`. */
  readonly offset?: string | undefined;
}

type DateReader = (text: string) => Reading[];

const ISO_DATE = /^\d{4}-\d\d-\d\d$/;
const DAYS_IN_MONTH = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
/** About thirty years of days. */
const MAX_REMEMBERED = 10_000;
const TIME =
  /(?:T|,? +)(\d{1,2}):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)?(?: ?([ap])m)? ?(Z|UTC|[-+](?:0\d|1[0-4])(?::?[0-5]\d)?)?$/i;
const MAX_OFFSET_MINUTES = 14 * 60;
const FINER_THAN_MS = /:\d\d[.,](\d{4,})/;

const USUAL_FORMATS = [
  ...['-', '/', '.'].flatMap((mark) =>
    ['yyyy M d', 'd M yyyy', 'M d yyyy'].map((order) => order.replaceAll(' ', mark)),
  ),
  ...['MMM', 'MMMM'].flatMap((month) => [`d ${month} yyyy`, `d-${month}-yyyy`, `${month} d yyyy`, `${month} d, yyyy`]),
];

/** Gives every real date that a text can be in one of the usual formats, which all have a year of four digits. */
export function usualReader(calendar: Calendar, locale: string): DateReader {
  const readDate = statedReader(calendar, USUAL_FORMATS, locale);
  // British systems shorten September to four letters.
  const withoutSept = (text: string): string => (locale === 'en-US' ? text.replace(/\bSept\b/i, 'Sep') : text);
  return (text) => {
    const clock = text.includes(':') ? TIME.exec(text) : null;
    const dateText = clock ? text.slice(0, clock.index) : text;
    const dates = ISO_DATE.test(dateText)
      ? isIsoDay(dateText)
        ? [{ date: dateText }]
        : []
      : readDate(withoutSept(dateText));
    if (!clock) return dates;
    const time = timeOf(clock);
    return time ? dates.map(({ date }) => ({ date, time, offset: offsetOf(clock[6]) })) : [];
  };
}

/** Gives every real date that a text can be in one of these formats. */
export function statedReader(calendar: Calendar, formats: readonly string[], locale: string): DateReader {
  const parsers = formats.map((format) => [calendar.buildFormatParser(format, { locale }), tokensOf(format)] as const);
  const parse = (text: string, parser: TokenParser): DateTime<true> | undefined => {
    try {
      const parsed = calendar.fromFormatParser(text, parser, { locale, zone: 'utc', setZone: true });
      return parsed.isValid && Math.abs(parsed.offset) <= MAX_OFFSET_MINUTES ? parsed : undefined;
    } catch {
      // The program has set Luxon's throwOnInvalid.
      return undefined;
    }
  };
  return remembering((text) =>
    parsers.flatMap(([parser, tokens]): Reading[] => {
      const parsed = parse(text, parser);
      if (!parsed) return [];
      if (tokens.includes('z') && !isCertain(parsed, parse(text.replace(parsed.zoneName, 'UTC'), parser))) return [];
      const date = parsed.toISODate();
      if (!/[Hh]/.test(tokens)) return [{ date }];
      const shown = parsed.toISOTime({ includeOffset: false, suppressMilliseconds: true });
      // Luxon keeps only milliseconds.
      const fine = tokens.includes('u') ? FINER_THAN_MS.exec(text)?.[1] : undefined;
      const time = fine ? `${shown.slice(0, 8)}.${fine}` : shown;
      return [{ date, time, offset: /z/i.test(tokens) ? offsetOf(parsed.toFormat('ZZ')) : undefined }];
    }),
  );
}

/** Luxon takes microseconds for each format, and most columns hold the same days again and again. */
function remembering(read: DateReader): DateReader {
  const known = new Map<string, Reading[]>();
  return (text) => {
    let readings = known.get(text);
    if (known.size === MAX_REMEMBERED && !readings) known.clear();
    // A copy, since a part of a text keeps the whole of it in memory.
    if (!readings) known.set(Buffer.from(text, 'utf16le').toString('utf16le'), (readings = read(text)));
    return readings;
  };
}

/** Whether a text is a real day, as in `2024-02-29`. */
export function isIsoDay(text: string): boolean {
  if (text.length !== 10 || text[4] !== '-' || text[7] !== '-') return false;
  const year = twoDigits(text, 0) * 100 + twoDigits(text, 2);
  const month = twoDigits(text, 5);
  const day = twoDigits(text, 8);
  if (!(year >= 0 && month >= 1 && month <= 12 && day >= 1 && day <= (DAYS_IN_MONTH[month - 1] as number)))
    return false;
  return month !== 2 || day < 29 || (year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0));
}

function twoDigits(text: string, at: number): number {
  const tens = text.charCodeAt(at) - 48;
  const units = text.charCodeAt(at + 1) - 48;
  return tens >= 0 && tens <= 9 && units >= 0 && units <= 9 ? tens * 10 + units : NaN;
}

/** In a named zone, Luxon moves a time that the clocks skipped, picks one of two, and takes BST for Bangladesh. */
function isCertain(time: DateTime<true>, asWritten: DateTime<true> | undefined): boolean {
  const clock = { includeOffset: false };
  return (
    /\/|^(UTC|GMT)$/i.test(time.zoneName) &&
    Number.isInteger(time.offset) &&
    time.toISO(clock) === asWritten?.toISO(clock) &&
    time.getPossibleOffsets().length === 1
  );
}

function timeOf([, hours, minutes, seconds = '00', fraction, half]: RegExpExecArray): string | undefined {
  const given = Number(hours);
  if (half ? given < 1 || given > 12 : given > 23) return undefined;
  const hour = half ? (given % 12) + (half.toLowerCase() === 'p' ? 12 : 0) : given;
  return `${String(hour).padStart(2, '0')}:${minutes}:${seconds}${fraction ? `.${fraction}` : ''}`;
}

function offsetOf(text: string | undefined): string | undefined {
  if (text === undefined) return undefined;
  return /[1-9]/.test(text) ? `${text.slice(0, 3)}:${text.length > 3 ? text.slice(-2) : '00'}` : 'Z';
}

/** The letters of a format that stand for something. */
function tokensOf(format: string): string {
  return format.replace(/'[^']*'/g, ' ');
}

/** Refuses a format with which Luxon would give a wrong date and no complaint. */
export function checkFormat(format: string): void {
  const problem = problemWith(tokensOf(format));
  if (!problem) return;
  throw usageError(
    `The format "${format}" of parseDates ${problem}. Write the year as yyyy, the month as MM, the day as dd, ` +
      `and a time as HH:mm:ss, HH:mm:ss.u or h:mm a. Put other letters in single quotes.`,
  );
}

function problemWith(tokens: string): string | undefined {
  // What is left out would come from today's date, or be January.
  const hasDate = /y/.test(tokens) && /[MLo]/.test(tokens) && !/[YD]/.test(tokens);
  const hasClock = /[Hh]/.test(tokens) ? !/h/.test(tokens) || /a/.test(tokens) : !/[mstTuS]/.test(tokens);
  if (!hasDate || !hasClock) return 'is not complete';
  const fields: string[] = tokens.match(/([yMLdHhmsS])\1*/g) ?? [];
  const twice = fields.find((field, index) => fields.findIndex((other) => other[0] === field[0]) !== index);
  if (twice) return `has ${twice} where it has that part already`;
  if (fields.includes('y')) return 'has a single y, which reads 24 as the year 0024';
  if (fields.includes('S')) return 'has a single S, which reads .5 as 5 milliseconds';
  return undefined;
}
