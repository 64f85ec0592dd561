import type { Transform } from '../../lib/pipeline/transform.js';
import { aBoolean, aString, checkOptions, checkValue, rule } from '../../lib/support/check-options.js';
import { preview, usageError } from '../../lib/support/errors.js';
import { setColumn, type Row } from '../../lib/support/rows.js';
import {
  badRow,
  badValue,
  columnList,
  isBlank,
  NamedColumns,
  renamed,
  someColumns,
  stateless,
  valueIn,
} from './named-columns.js';
import { oneRunAtATime } from './one-run.js';
import type { ColumnOf, Flat, With, Without } from './row-types.js';

type Renamed<R, Names> = R extends unknown
  ? With<Without<R, keyof Names>, { [K in keyof Names as Names[K] & string]: R[K & keyof R] }>
  : never;

type Piece<Value> = Value extends readonly (infer Item)[] ? Item : unknown extends Value ? unknown : Value;

/** Renames columns, as in `{ old: 'new' }`, and keeps their order. */
export function rename<In, const Names extends { readonly [K in ColumnOf<In>]?: string }>(
  names: Names,
): Transform<In, Renamed<In, Names>> {
  checkValue('The argument of rename', names, someColumns);
  const targets = new Map(Object.entries(names) as [string, string][]);
  const newNames = columnList('rename', [...targets.values()]);
  return stateless('rename', new NamedColumns([...targets.keys()]), (row) => {
    const taken = newNames.find((name) => Object.hasOwn(row, name) && !targets.has(name));
    if (taken !== undefined)
      throw badRow('ERR_COLUMN_TAKEN', `The row has a column "${taken}" already. Drop it first.`);
    return renamed(row, targets);
  });
}

/** Keeps these columns, in this order. */
export function pick<In, const Column extends ColumnOf<In>>(
  columns: Column | readonly Column[],
): Transform<In, { [K in Column]: In[K] }> {
  const list = columnList('pick', columns);
  return stateless('pick', new NamedColumns(list), (row) => inOrder(row, list));
}

/** Removes these columns. */
export function drop<In, const Column extends ColumnOf<In>>(
  columns: Column | readonly Column[],
): Transform<In, Flat<Without<In, Column>>> {
  const list = columnList('drop', columns);
  return stateless('drop', new NamedColumns(list), (row) => {
    const kept = Object.keys(row).filter((column) => !list.includes(column));
    return inOrder(row, kept);
  });
}

export interface ExplodeOptions {
  /** What separates the values in a text. Default `','`. */
  readonly separator?: string | RegExp;
  /** Whether the spaces around each value go. Default true. */
  readonly trim?: boolean;
}

/** Gives a row for each value of a list or of a separated text. A row with no value is kept, with null. */
export function explode<In, const Column extends ColumnOf<In>>(
  column: Column,
  options: ExplodeOptions = {},
): Transform<In, With<In, { [K in Column]: Piece<In[K]> | null }>> {
  checkValue('The column of explode', column, aString);
  checkOptions('explode', options, {
    separator: rule('a string or a RegExp', (value) => aString.accepts(value) || value instanceof RegExp),
    trim: aBoolean,
  });
  const { separator = ',', trim = true } = options;
  const piecesOf = (value: unknown): readonly unknown[] => {
    if (Array.isArray(value)) return value;
    if (isBlank(value)) return [];
    if (typeof value === 'object') throw badValue(column, value, 'is neither a list nor text.');
    if (typeof value !== 'string') return [value];
    const pieces = value.split(separator).filter((piece) => !isBlank(piece));
    return trim ? pieces.map((piece) => piece.trim()) : pieces;
  };
  return stateless('explode', new NamedColumns([column]), function* (row) {
    const pieces = piecesOf(row[column]);
    for (const piece of pieces.length > 0 ? pieces : [null]) yield { ...row, [column]: piece };
  });
}

/** Gives every row the same columns in the same order: a missing one is null, and any other fails the row. */
export function consistentColumns<In, const Column extends string>(
  columns: readonly Column[],
): Transform<In, { [K in Column]: (In extends unknown ? (K extends keyof In ? In[K] : never) : never) | null }>;
/** The columns are those of the first row. */
export function consistentColumns<In>(): Transform<In, { [K in keyof In]: In[K] | null }>;
export function consistentColumns(columns?: readonly string[]): Transform<unknown, unknown> {
  if (columns !== undefined) return conformingTo(columnList('consistentColumns', columns));
  let first: { columns: string[]; transform: Transform<unknown, unknown> } | undefined;
  const adopt = (columns: string[]): NonNullable<typeof first> => ({ columns, transform: conformingTo(columns) });
  return oneRunAtATime('consistentColumns', () => (first = undefined), {
    process(row, context) {
      first ??= adopt(Object.keys(new NamedColumns([]).of(row)));
      return first.transform.process(row, context);
    },
    snapshot: () => first?.columns,
    restore: (state) => (first = adopt(state as string[])),
  });
}

function conformingTo(columns: readonly string[]): Transform<unknown, unknown> {
  if (columns.length === 0) throw usageError('The first row has no columns. Give consistentColumns a list of them.');
  const known = new Set(columns);
  return stateless('consistentColumns', new NamedColumns(columns, { optional: true }), (row) => {
    const other = Object.keys(row).find((column) => !known.has(column));
    if (other === undefined) return inOrder(row, columns);
    const advice = 'List it in consistentColumns, or drop it first.';
    throw badRow('ERR_UNKNOWN_COLUMN', `The row has a column "${other}" beyond ${preview(columns)}. ${advice}`);
  });
}

function inOrder(row: Row, columns: readonly string[]): Row {
  const result: Row = {};
  for (const column of columns) setColumn(result, column, valueIn(row, column) ?? null);
  return result;
}
