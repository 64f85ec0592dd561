import { deepCopy } from '../../lib/support/copy.js';
import { preview, ProcessorError, usageError } from '../../lib/support/errors.js';
import { isDate } from '../../lib/support/plain-object.js';
import type { Row } from '../../lib/support/rows.js';
import { add, compare, decimalOf, textOf, wholeNumberOf, type Decimal } from './decimal.js';
import { badValue, isBlank } from './named-columns.js';
import type { ColumnOf } from './row-types.js';

type OfColumn = keyof typeof OF_COLUMN;

/**
 * How the rows of a group give one value. Blanks are left out. `min` and `max` compare text that is a plain number by
 * its value, so `'9.50'` is less than `'10'`. Other text sorts after it.
 */
export type Measure<R> =
  | 'count'
  | { [Kind in OfColumn]: { readonly [K in Kind]: ColumnOf<R> } }[OfColumn]
  /** Takes `undefined` for a group's first row, and returns plain data. */
  | ((soFar: never, row: R) => unknown);

export type ValueOf<R, M> = M extends 'count' | { count: string } | { sum: string }
  ? number
  : M extends { mean: string }
    ? number | null
    : M extends { decimalSum: string }
      ? string
      : M extends (...args: never[]) => infer Value
        ? Value
        : M[keyof M] extends infer Column extends keyof R
          ? M extends { list: string }
            ? NonNullable<R[Column]>[]
            : R[Column] | null
          : never;

/** The state of a measure is plain data, and `undefined` until it has a value. */
export interface Reducer {
  readonly column?: string;
  /** Leaves `state` as it is, so that a row which a later measure refuses counts nowhere. */
  next(state: unknown, row: Row): unknown;
  /** Runs once every measure has taken the row. */
  commit?(state: unknown, row: Row): void;
  value(state: unknown): unknown;
}

interface Total extends Decimal {
  readonly count: number;
}

const NOTHING: Total = { units: 0n, scale: 0, count: 0 };

/** Adds in decimal, so that ten times 0.1 is 1. */
function adding(column: string, takesText: boolean, value: (total: Total) => unknown): Reducer {
  const next = (total = NOTHING, given?: unknown): Total => {
    const isNumber = typeof given === 'number' || typeof given === 'bigint' || (takesText && typeof given === 'string');
    const decimal = isNumber ? decimalOf(String(given)) : undefined;
    if (!decimal) throw badValue(column, given, 'is not a number. Put parseNumbers first.');
    return { ...add(total, decimal), count: total.count + 1 };
  };
  return over<Total>(column, next, (total = NOTHING) => value(total));
}

function sumAsNumber(column: string, total: Total): number {
  const sum = Number(textOf(total));
  const whole = wholeNumberOf(total);
  if (Number.isFinite(sum) && (whole === undefined || BigInt(sum) === whole)) return sum;
  const problem = `A number would round the sum of "${column}", ${textOf(total)}.`;
  throw new ProcessorError('ERR_VALUE', `${problem} Use decimalSum.`);
}

function extreme(column: string, isBetter: (value: unknown, best: unknown) => boolean): Reducer {
  const kindOf = (value: unknown): string => (typeof value === 'bigint' ? 'number' : typeof value);
  return over(column, (best, value) => {
    const isOrdered = (typeof value !== 'object' || isDate(value)) && !Number.isNaN(value);
    if (!isOrdered) throw badValue(column, value, 'has no order.');
    if (best === undefined) return value;
    if (kindOf(best) !== kindOf(value)) throw badValue(column, value, `cannot be compared with ${preview(best)}.`);
    return isBetter(value, best) ? value : best;
  });
}

/** A decimal, and any number from a CSV, is text. Such text goes by its value, and before all other text. */
function isLess(a: unknown, b: unknown): boolean {
  const [first, second] = [a, b].map((value) => (typeof value === 'string' ? decimalOf(value.trim()) : undefined));
  if (first && second) return compare(first, second) < 0;
  return first || second ? !!first : (a as number) < (b as number);
}

function over<State>(
  column: string,
  next: (state: State | undefined, value: unknown) => State,
  value: (state: State | undefined) => unknown = (state) => state ?? null,
): Reducer {
  return {
    column,
    next: (state, row) => (isBlank(row[column]) ? state : next(state as State | undefined, row[column])),
    value: (state) => value(state as State | undefined),
  };
}

const plusOne = (count: unknown = 0): number => (count as number) + 1;
const orZero = (count: unknown): unknown => count ?? 0;

const OF_COLUMN = {
  count: (column) => over(column, plusOne, orZero),
  sum: (column) => adding(column, false, (total) => sumAsNumber(column, total)),
  decimalSum: (column) => adding(column, true, textOf),
  mean: (column) => adding(column, false, (total) => (total.count ? Number(textOf(total)) / total.count : null)),
  min: (column) => extreme(column, isLess),
  max: (column) => extreme(column, (value, best) => isLess(best, value)),
  first: (column) => over(column, (first, value) => first ?? deepCopy(value)),
  last: (column) => over(column, (_, value) => deepCopy(value)),
  list: (column): Reducer => ({
    ...over<unknown[]>(column, (list = []) => list),
    value: (list) => list ?? [],
    commit: (list, row) => isBlank(row[column]) || (list as unknown[]).push(deepCopy(row[column])),
  }),
} satisfies Record<string, (column: string) => Reducer>;

export function reducerOf(name: string, measure: unknown): Reducer {
  if (measure === 'count') return { next: plusOne, value: orZero };
  if (typeof measure === 'function') return { next: measure as Reducer['next'], value: (state) => state ?? null };
  const [[kind = '', column] = [], ...more] = Object.entries(Object(measure) as Row);
  if (Object.hasOwn(OF_COLUMN, kind) && typeof column === 'string' && more.length === 0) {
    return OF_COLUMN[kind as OfColumn](column);
  }
  throw usageError(
    `The measure "${name}" of aggregate must be 'count', a function, or as in { sum: 'price' } one of ` +
      `${Object.keys(OF_COLUMN).join(', ')}, but it is ${preview(measure)}.`,
  );
}
