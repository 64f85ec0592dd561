// SQLite stores whatever it is given, and its functions and comparisons then go wrong in silence.
import type { ColumnSchema } from '../../lib/contracts/table-schema.js';
import { preview } from '../../lib/support/errors.js';
import type { Column, Conversion } from '../shared/database/database.js';
import { holdsDates, ZERO_DATE_ADVICE } from '../shared/database/value-fitter.js';
import { isNumeral, parseNumeral } from '../shared/database/values.js';
import { affinityOf, unwrap } from './json-rows.js';

/** A float gives back any decimal of this many digits. */
export const FLOAT_DIGITS = 15;
const SHORT_INTEGER = /^-?\d{1,15}$/;
const CLOCK = String.raw`\d\d:\d\d(?::\d\d(?:\.\d+)?)?`;
const DAY = String.raw`\d{4}-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|3[01])`;
/** What the date functions understand. */
const DATE = new RegExp(`^${DAY}(?:[ T]${CLOCK} ?(?:Z|[+-]\\d\\d:\\d\\d)?)?$`);
const TIME = new RegExp(`^${CLOCK}`);
const SHORT_ZONE = new RegExp(`^(${DAY}[ T]${CLOCK} ?[+-]\\d\\d)(\\d\\d)?$`);

type Say = (problem: string) => void;

export function adapter(column: Column, source: ColumnSchema | undefined, say: Say): Conversion | undefined {
  if (column.type === 'decimal' && affinityOf(column) === 'none') return (value) => toNumberIfExact(unwrap(value), say);
  const adapt = textAdapter(column, source, (text, kind) => {
    const advice = text.startsWith('0000-00-00')
      ? ZERO_DATE_ADVICE
      : 'If it means NULL, say so with --null, or in a transform.';
    say(`${preview(text)} is not ${kind}. It is stored as text, as others like it will be. ${advice}`);
    return text;
  });
  return adapt && ((value) => (typeof value === 'string' ? adapt(value) : value));
}

function textAdapter(
  column: Column,
  source: ColumnSchema | undefined,
  stray: (text: string, kind: string) => string,
): ((text: string) => unknown) | undefined {
  if (holdsDates(column)) {
    return (text) => {
      if (DATE.test(text)) return text;
      return SHORT_ZONE.test(text) || isNumeral(text)
        ? withFullZone(text)
        : stray(text, 'a date in the form 2024-12-31');
    };
  }
  const number = (text: string): string => (isNumeral(text) ? text : stray(text, 'a number'));
  switch (column.type) {
    case 'integer':
      return (text) => (SHORT_INTEGER.test(text) ? Number(text) : number(text));
    case 'decimal':
      return number;
    case 'float':
      return (text) => (text === 'Infinity' || text === '-Infinity' ? Number(text) : number(text));
    case 'boolean':
      return (text) => (isNumeral(text) ? text : stray(text, 'true or false'));
    case 'time':
      return (text) => (TIME.test(text) ? text : stray(text, 'a time in the form 23:59:59'));
    default:
      return source?.type === 'instant' ? withFullZone : undefined;
  }
}

function withFullZone(text: string): string {
  return text.replace(SHORT_ZONE, (_all, start: string, minutes: string = '00') => `${start}:${minutes}`);
}

/** For a column with no affinity, which can hold numbers beside the text of those that no number keeps. */
function toNumberIfExact(value: unknown, say: Say): unknown {
  if (typeof value !== 'string' && typeof value !== 'bigint') return value;
  const text = String(value);
  const whole = /^\s*([+-]?\d+)(\.0*)?\s*$/.exec(text)?.[1];
  if (whole && BigInt.asIntN(64, BigInt(whole)) === BigInt(whole)) return BigInt(whole);
  const numeral = whole ? undefined : parseNumeral(text);
  if (numeral && numeral.digits.length <= FLOAT_DIGITS && numeral.exponent < 0 && numeral.exponent > -300) {
    return Number(text);
  }
  say(
    `${preview(value)} does not fit a number of SQLite. It is stored as text, as others like it will be, and text ` +
      'sorts after every number. To compare them, use CAST(… AS REAL).',
  );
  return text;
}
