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

/**
 * The table to write to, and whether rows are inserted, updated or put in place of the old ones.
 *
 * Destinations that are given the same file, URL or knex instance take turns, in the order of their batches. A deadlock
 * is tried five times. A run's row in `processor_receipts` is removed when the run is over, and in SQLite so is the
 * empty table.
 *
 * PostgreSQL loads with `COPY`, and its sequences are moved past the inserted ids at the end. MySQL loads with
 * `LOAD DATA LOCAL` where the server allows it, and never gets a file of yours. After any warning those rows are taken
 * back and inserted, so the result is the same either way.
 */
export interface SqlDestinationOptions {
  /**
   * Created if it is missing, except for an `update`. A copy within PostgreSQL or MySQL keeps its collations. In MySQL,
   * an unbounded decimal becomes `decimal(65,30)`, and text in a key `varchar`. A `Date` makes a column with a zone,
   * and an object one of JSON. SQLite stores a zone such as `+00` as `+00:00`, which its date functions understand.
   */
  readonly table: string;
  /**
   * Updates the row that has the same primary key (`true`), or the same values in these unique columns. A row may leave
   * out a `NOT NULL` column: one that exists keeps its value, and a new one fails. If a key comes twice, the last row
   * wins.
   *
   * Each row is checked as a new one first, so a `CHECK` may refuse it for a column that it leaves out. Use `update`
   * then.
   */
  readonly upsert?: boolean | string | readonly string[];
  /**
   * Like `upsert`, but never inserts: a row whose key is not in the table fails. Sets only the columns given. A row
   * that a trigger skips, or that row security hides, counts as missing. If a key comes twice, the last row wins.
   *
   * A batch is one `UPDATE`, or in MySQL one for every 200 rows. Rows that give different columns take separate
   * statements.
   */
  readonly update?: boolean | string | readonly string[];
  /**
   * Writes all rows or none, in one transaction that commits at the end of the run.
   *
   * The run takes no checkpoint before that. After a resume, files and tables still get each row once, but a
   * destination that only has `write` gets all rows again. A screen's own query still sees the old rows. Of several
   * databases, none commits before all have been checked.
   *
   * In PostgreSQL, a row may refer to a later one through a `DEFERRABLE` key. In a load of up to 100,000 rows and 32 MB
   * that creates no table, a row whose parent never comes fails by itself, and comes last in the rejects. In any other
   * load it fails the whole load, as any other deferred constraint does.
   */
  readonly atomic?: boolean;
  /**
   * Like `atomic`, and the rows take the place of those that the table has. It fails if every row fails. It is refused
   * with `update`, and by `processor retry`, which would keep only the retried rows.
   *
   * On a server, it is refused while rows of another table refer to the old rows, since deleting those would fail or
   * cascade. To replace both tables, name the parent first. In PostgreSQL, a `DEFERRABLE` key with no `ON DELETE`
   * action is no obstacle, as long as the new rows satisfy it.
   */
  readonly replace?: boolean;
  /**
   * What text stands for in a binary column. Default: `'base64'` for rows from a file, else `'text'`. By default, a
   * long value from a file that could be hex fails its row. `'text'` stores the UTF-8 bytes. A column of bits takes
   * text such as `00000101` that is as wide as the column.
   */
  readonly bytesAs?: 'base64' | 'hex' | 'text';
  /** Stores MySQL's `0000-00-00` as NULL in a column of dates. */
  readonly zeroDatesAsNull?: boolean;
  /**
   * Rows that commit together, up to 100,000. Default 1000.
   *
   * While batches keep coming, a pipeline with one table commits them together every 250 ms. With several tables, or an
   * observer of `afterLoad`, a batch is committed before it counts as written. A table that can refuse no row commits
   * every 2 s, or on a server every 40 MB. That is one with no key, index, constraint, default or trigger, which in
   * SQLite is not `STRICT`, and in PostgreSQL has only `text` columns.
   */
  readonly batchSize?: number;
}

/** A column to sort by, ascending unless it says otherwise. */
export type SortColumn = string | { readonly column: string; readonly order?: 'asc' | 'desc' };

interface ReadOptions {
  /** Values for the `?` marks in `query`, or in a `where` that is SQL. */
  readonly params?: readonly unknown[];
  /**
   * The most rows read at a time, up to 100,000. Default 1000, or 2000 while a job takes over 100,000 rows a second.
   * The first page has 16, and large rows make pages of about 8 MB. In an order other than the key's, a page has at
   * most 250 rows if the key has several columns.
   *
   * While a job gets through a page of 100 rows or more within 250 ms, the next is fetched ahead. SQLite is never read
   * while the `process` of a successive run, or the body of a loop, is at work.
   */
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
