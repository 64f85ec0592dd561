import type { Transform } from '../../lib/pipeline/transform.js';
import { checkOptions, oneOf, textLike } from '../../lib/support/check-options.js';
import { plainNumberOf } from '../../lib/support/number-text.js';
import { areEqual, decimalOf, textOf, wholeNumberOf, type Decimal } from './decimal.js';
import { badValue, converting } from './named-columns.js';
import type { ColumnOf, With } from './row-types.js';

interface NumberTypes {
  number: number;
  integer: number;
  bigint: bigint;
  /** Exact, as in `'1234.50'`. */
  decimal: string;
}

export interface NumberOptions<As extends keyof NumberTypes = 'number'> {
  /** The decimal mark. Without it, a value that could be read both ways, such as `1,234`, fails its row. */
  readonly decimal?: '.' | ',';
  /** A symbol that may stand before or after the number, such as `'€'`. It is removed. */
  readonly unit?: string;
  /** Default `'number'`. A value that it cannot hold exactly fails its row. */
  readonly as?: As;
}

const MAX_LENGTH = 1000;
const SHORT_DECIMAL = /^(?=.{3,16}$)-?\d+\.\d+$/;
const MAY_BE_THOUSANDS = /^-?[1-9]\d{0,2}\.\d{3}$/;

/** Thousands are in threes, or in India twos and a three, and are marked alike throughout. */
function grammar(point: string, group: string): RegExp {
  const grouped = `[1-9]\\d{0,2}(?<mark>[${group} \\u00a0\\u202f\\u2009'’])(?:(?:\\d{3}\\k<mark>)*|(?:\\d{2}\\k<mark>)+)\\d{3}`;
  return new RegExp(
    `^(?<sign>[-+]?)(?<whole>${grouped}|\\d*)(?:[${point}](?<fraction>\\d+))?(?<power>e[-+]?\\d+)?$`,
    'i',
  );
}

const GRAMMARS = { '.': grammar('.', ','), ',': grammar(',', '.') };

/**
 * Parses numbers, with or without marks between the thousands. Nothing is rounded, and a blank becomes null. It reads
 * `1,234.5`, `1.234,5`, `1 234,5`, `1'234.5`, `12,34,567`, `1.2e3`, full-width digits, and `-5` as `−5`, `(5)` or `5-`.
 */
export function parseNumbers<In, const Column extends ColumnOf<In>, As extends keyof NumberTypes = 'number'>(
  columns: Column | readonly Column[],
  options: NumberOptions<As> = {},
): Transform<In, With<In, Record<Column, NumberTypes[NoInfer<As>] | null>>> {
  checkOptions('parseNumbers', options, {
    decimal: oneOf('.', ','),
    unit: textLike(/^[^\d+-]+$/, 'a symbol with no digit or sign in it'),
    as: oneOf('number', 'integer', 'bigint', 'decimal'),
  });
  const { decimal: mark, as = 'number' } = options;
  return converting('parseNumbers', columns, (value, column) => {
    if (as === 'number' && typeof value === 'number') return value;
    const plain = typeof value === 'string' ? clearNumberOf(value, mark) : undefined;
    if (plain !== undefined && (as === 'number' || as === 'decimal')) return as === 'number' ? plain : value;
    if (plain !== undefined && Number.isInteger(plain)) return as === 'bigint' ? BigInt(plain) : plain;
    return parseWithCare(value, column);
  });

  function parseWithCare(value: unknown, column: string): unknown {
    if (as === 'number' && mark === '.' && typeof value === 'string' && SHORT_DECIMAL.test(value)) return Number(value);
    const fail = (problem: string): never => {
      throw badValue(column, value, problem);
    };
    const [decimal, other] = readings(value, options);
    if (!decimal) {
      const unit = typeof value === 'string' ? /[\p{Sc}%]/u.exec(value)?.[0] : undefined;
      const advice = unit && unit !== options.unit ? ` To remove the ${unit}, set the option "unit".` : '';
      return fail(`is not a number${mark ? ` with "${mark}" as its decimal mark` : ''}.${advice}`);
    }
    if (other && !areEqual(decimal, other)) {
      fail(`may be ${textOf(decimal)} or ${textOf(other)}. Set the option "decimal" to '.' or ','.`);
    }
    return converted(decimal, as, fail);
  }
}

/** Of a text that is as a program prints a number, which is nearly always how it comes, and has only that reading. */
function clearNumberOf(text: string, mark: NumberOptions['decimal']): number | undefined {
  const number = plainNumberOf(text);
  if (number === undefined || Object.is(number, -0)) return undefined;
  const first = number < 0 ? 1 : 0;
  if (text[first] === '0' && text.length > first + 1 && text[first + 1] !== '.') return undefined;
  if (mark === ',') return text.includes('.') ? undefined : number;
  return mark === undefined && text.length > 4 && text[text.length - 4] === '.' && MAY_BE_THOUSANDS.test(text)
    ? undefined
    : number;
}

function readings(value: unknown, { decimal, unit }: NumberOptions<keyof NumberTypes>): Decimal[] {
  if (typeof value === 'number' || typeof value === 'bigint') return [decimalOf(String(value)) ?? []].flat();
  if (typeof value !== 'string' || value.length > MAX_LENGTH) return [];
  const text = withSignFirst(withoutUnit(withSignFirst(inAscii(value.trim())), unit && inAscii(unit)));
  return (decimal ? [GRAMMARS[decimal]] : Object.values(GRAMMARS)).flatMap((pattern) => {
    const { sign = '', whole = '', fraction = '', power = '' } = pattern.exec(text)?.groups ?? {};
    return decimalOf(`${sign}${whole.replace(/\D/g, '')}.${fraction}${power}`) ?? [];
  });
}

/** Not all of NFKC, which would make `10²` a hundred and two. */
function inAscii(text: string): string {
  return text.replace(/[＋-．０-９]/g, (wide) => wide.normalize('NFKC')).replace('−', '-');
}

/** Accountants write -5 as `(5)`, and some ledgers as `5-`. */
function withSignFirst(text: string): string {
  if (text.startsWith('(') && text.endsWith(')')) return `-${text.slice(1, -1).trim()}`;
  return text.endsWith('-') ? `-${text.slice(0, -1).trimEnd()}` : text;
}

function withoutUnit(text: string, unit: string | undefined): string {
  if (unit === undefined) return text;
  if (text.endsWith(unit)) return text.slice(0, -unit.length).trimEnd();
  const sign = /^[-+]?/.exec(text)?.[0] ?? '';
  return text.startsWith(unit, sign.length) ? sign + text.slice(sign.length + unit.length).trimStart() : text;
}

function converted(decimal: Decimal, as: keyof NumberTypes, fail: (problem: string) => never): unknown {
  if (as === 'decimal') return textOf(decimal);
  const whole = wholeNumberOf(decimal);
  if (as !== 'number' && whole === undefined) fail('is not a whole number.');
  if (as === 'bigint') return whole;
  const number = Number(textOf(decimal));
  // Some programs print every double with 17 digits, so that 0.1 becomes 0.10000000000000001.
  const forms = whole === undefined ? [String(number), number.toPrecision(17)] : [String(number)];
  const fits =
    as === 'integer' ? Number.isSafeInteger(number) : forms.some((form) => areEqual(decimal, decimalOf(form)));
  return fits ? number : fail(`a number would round. Set the option "as" to 'decimal' or 'bigint'.`);
}
