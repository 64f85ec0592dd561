import {
  aBoolean,
  anObject,
  aString,
  aWholeNumber,
  checkOptions,
  checkValue,
  either,
  oneOf,
  rule,
} from '../../../lib/support/check-options.js';
import { usageError } from '../../../lib/support/errors.js';

/** The table to write to, and whether rows are inserted, updated or put in place of the old ones. */
export interface SqlDestinationOptions {
  /** Created if it is missing, except for an `update`. */
  readonly table: string;
  /** Updates the row that has the same primary key (`true`), or the same values in these unique columns. */
  readonly upsert?: boolean | string | readonly string[];
  /** Like `upsert`, but never inserts: a row whose key is not in the table fails. Sets only the columns given. */
  readonly update?: boolean | string | readonly string[];
  /** Writes all rows or none, in one transaction that commits at the end of the run. */
  readonly atomic?: boolean;
  /** Like `atomic`, and the rows take the place of those that the table has. */
  readonly replace?: boolean;
  /** What text stands for in a binary column. Default: `'base64'` for rows from a file, else `'text'`. */
  readonly bytesAs?: 'base64' | 'hex' | 'text';
  /** Stores MySQL's `0000-00-00` as NULL in a column of dates. */
  readonly zeroDatesAsNull?: boolean;
  /** Rows that commit together. Default 1000. */
  readonly batchSize?: number;
}

/** A column to sort by, ascending unless it says otherwise. */
export type SortColumn = string | { readonly column: string; readonly order?: 'asc' | 'desc' };

interface ReadOptions {
  /** Values for the `?` marks in `query`, or in a `where` that is SQL. */
  readonly params?: readonly unknown[];
  /** Rows read at a time. Default 1000. */
  readonly pageSize?: number;
}

export interface TableSourceOptions extends ReadOptions {
  /** A table or a view. */
  readonly table: string;
  /** The columns to read. Default: all. */
  readonly select?: readonly string[];
  /** A condition in SQL, or the value that each column must have: `null` means IS NULL, and a list IN. */
  readonly where?: string | Readonly<Record<string, unknown>>;
  /** As in `'name'`, `'name desc'` or a list of them. The primary key breaks ties, and is the default. */
  readonly orderBy?: SortColumn | readonly SortColumn[];
  readonly query?: undefined;
}

export interface QuerySourceOptions extends ReadOptions {
  /** One SELECT statement. */
  readonly query: string;
  readonly table?: undefined;
}

/** What a database source reads: a table or a query. */
export type SqlSourceOptions = TableSourceOptions | QuerySourceOptions;

const MOST_ROWS_AT_ONCE = 100_000;

const isListOf = (value: unknown, accepts: (item: unknown) => boolean): boolean =>
  Array.isArray(value) && value.length > 0 && value.every(accepts);

const someColumns = rule('a list of one or more column names', (value) => isListOf(value, aString.accepts));

function isSortColumn(value: unknown): boolean {
  if (!anObject.accepts(value)) return aString.accepts(value);
  const { column, order = 'asc', ...rest } = value as Record<string, unknown>;
  return aString.accepts(column) && (order === 'asc' || order === 'desc') && Object.keys(rest).length === 0;
}

export function checkDestinationOptions(owner: string, options: SqlDestinationOptions): void {
  checkOptions(owner, options, {
    table: aString,
    upsert: either(aBoolean, aString, someColumns),
    update: either(aBoolean, aString, someColumns),
    atomic: aBoolean,
    replace: aBoolean,
    bytesAs: oneOf('base64', 'hex', 'text'),
    zeroDatesAsNull: aBoolean,
    batchSize: aWholeNumber(1, MOST_ROWS_AT_ONCE),
  });
  checkValue(`The option "table" of ${owner}`, options.table, aString);
  if (options.replace && options.update) {
    throw usageError(
      `${owner} takes "replace", which deletes the table's rows, or "update", which needs them. Choose one.`,
    );
  }
  if (options.replace && options.atomic === false) {
    throw usageError(`The option "replace" of ${owner} is always atomic. Leave out "atomic: false".`);
  }
  if (options.upsert && options.update) {
    throw usageError(
      `${owner} takes "upsert", which adds the rows that are missing, or "update", which fails them. Choose one.`,
    );
  }
}

export function checkSourceOptions(owner: string, options: SqlSourceOptions): void {
  const given = options as TableSourceOptions;
  checkOptions(owner, given, {
    table: aString,
    query: aString,
    select: someColumns,
    where: either(aString, anObject),
    params: rule('a list with no undefined in it', (value) => Array.isArray(value) && !value.includes(undefined)),
    orderBy: rule(
      `a column, as in 'name', 'name desc' or { column: 'name', order: 'desc' }, or a list of them`,
      (value) => isSortColumn(value) || isListOf(value, isSortColumn),
    ),
    pageSize: aWholeNumber(1, MOST_ROWS_AT_ONCE),
  });
  if (!options.table === !options.query) throw usageError(`${owner} needs either "table" or "query", and not both.`);
  const misplaced = options.query && (['select', 'where', 'orderBy'] as const).find((name) => given[name]);
  if (misplaced) throw usageError(`The option "${misplaced}" of ${owner} goes with "table". Put it in the query.`);
  if (options.table && options.params && typeof given.where !== 'string') {
    throw usageError(`The option "params" of ${owner} needs SQL with ? marks, in "where" or "query".`);
  }
  for (const [column, value] of typeof given.where === 'object' ? Object.entries(given.where) : []) {
    if ([value].flat().includes(undefined)) {
      throw usageError(`The option "where" of ${owner} has undefined for "${column}". Use null to find NULL.`);
    }
  }
}
