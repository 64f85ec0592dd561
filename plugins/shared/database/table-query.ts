import { ProcessorError, usageError } from '../../../lib/support/errors.js';
import { matchColumns } from '../../../lib/support/rows.js';
import type { Column, Table } from './database.js';
import { findColumn } from './find-column.js';
import { inlineParams, literalList } from './inline-params.js';
import { Keyset, restorePlace, type SortKey, type StoredPlace } from './keyset.js';
import type { SortColumn, TableSourceOptions } from './options.js';
import { RECEIPTS_TABLE } from './receipt-table.js';
import type { Readable } from './reconnecting.js';

/** A part of a table, as plain data. The first has no start and the last no end, so every row is in exactly one. */
export interface KeyRange {
  readonly after?: StoredPlace;
  readonly through?: StoredPlace;
  /** The rows that it held when it was cut. */
  readonly count: number;
}

/** The options of a table source, resolved against the table as it is. */
export interface TableQuery {
  readonly table: Table;
  readonly columns: readonly Column[];
  /** Selects `columns`. */
  readonly expressions: readonly string[];
  /** Tells rows apart, and is never NULL. Absent if nothing does. */
  readonly key: Keyset | undefined;
  /** The order that was asked for, then the key. */
  readonly order: Keyset;
  /** Whether that order is the key's own, forwards or backwards, so that an index serves it and no update changes it. */
  readonly followsKey: boolean;
  /** The FROM and WHERE clauses, with these conditions added. */
  from(...conditions: readonly (string | undefined)[]): string;
}

export async function listTables(database: Readable): Promise<string[]> {
  return (await database.tableNames()).filter((name) => name !== RECEIPTS_TABLE);
}

export async function existingTable(database: Readable, name: string): Promise<Table> {
  const table = await database.describe(name);
  if (table) return table;
  const names = await listTables(database);
  if (name.includes('.') && names.includes(name)) {
    const problem = `The dot in "${name}" is taken to follow a schema. For the table of that name, put its schema first`;
    throw new ProcessorError('ERR_UNKNOWN_TABLE', `${problem}, as in "SCHEMA.${name}".`);
  }
  const known = names.length ? `The tables are: ${names.slice(0, 100).join(', ')}.` : 'The database has none.';
  throw new ProcessorError('ERR_UNKNOWN_TABLE', `There is no table "${name}". ${known}`);
}

export async function resolveQuery(
  database: Readable,
  options: TableSourceOptions,
  range: KeyRange | undefined,
): Promise<TableQuery> {
  const { dialect } = database;
  const table = await existingTable(database, options.table);
  const { reference } = table;
  const columns = options.select?.map((name) => findColumn(name, table.columns, reference)) ?? table.columns;
  const keyColumns = await findKey(database, table);
  const ascending = keyColumns?.map((column) => ({ column, descending: false }));
  const key = ascending && new Keyset(dialect, reference, ascending);
  const sortKeys = completeOrder([options.orderBy ?? []].flat(), table, keyColumns);

  const filters = conditionsOf(database, table, options);
  for (const edge of ['after', 'through'] as const) {
    if (!range?.[edge]) continue;
    if (range[edge].length !== key?.keys.length) throw usageError(`The range was not cut by the key of ${reference}.`);
    filters.push(key[edge](restorePlace(range[edge])));
  }
  return {
    table,
    columns,
    expressions: columns.map(({ name, readAs }) => readAs ?? `${reference}.${dialect.quote(name)}`),
    key,
    order: new Keyset(dialect, reference, sortKeys),
    followsKey: sortKeys.every(
      ({ column, descending }, index) => column === keyColumns?.[index] && descending === sortKeys[0]!.descending,
    ),
    from(...conditions) {
      // Of two bounds on one side of an index, SQLite seeks the first, and these are the tighter ones.
      const all = [...conditions, ...filters].filter(Boolean);
      return `FROM ${reference}${all.length ? ` WHERE ${all.join(' AND ')}` : ''}`;
    },
  };
}

async function findKey(database: Readable, table: Table): Promise<Column[] | undefined> {
  if (table.keysMayRepeat) return undefined;
  const columnsOf = (names: readonly string[]): Column[] =>
    names.map((name) => findColumn(name, table.columns, table.reference));
  const primaryKey = columnsOf(table.primaryKey);
  // Only SQLite lets a primary key hold NULL, and then any number of times.
  const tests = primaryKey.flatMap(({ name, nullable }) => (nullable ? `${database.dialect.quote(name)} IS NULL` : []));
  const withNull = `FROM ${table.reference} WHERE ${tests.join(' OR ')} LIMIT 1`;
  const holdsNull = tests.length > 0 && (await database.select(['1'], withNull)).length > 0;
  if (primaryKey.length && !holdsNull) return primaryKey.map((column) => ({ ...column, nullable: false }));
  if (table.rowId) return [table.rowId];
  return table.uniqueKeys.map(columnsOf).find((columns) => columns.every(({ nullable }) => !nullable));
}

/** Adds what breaks ties: the key, or failing that every column that can be sorted. */
function completeOrder(wanted: readonly SortColumn[], table: Table, key: readonly Column[] | undefined): SortKey[] {
  const asked = wanted.map((sort) => parseSortColumn(sort, table));
  const descending = asked.at(-1)?.descending ?? false;
  const sortable = table.columns.filter(({ type }) => type !== 'json' && type !== 'other');
  const tieBreakers = (key ?? (asked.length ? sortable : [])).map((column) => ({ column, descending }));
  const order = new Map<string, SortKey>();
  for (const { column, descending } of [...asked, ...tieBreakers]) {
    if (key?.every(({ name }) => order.has(name))) break;
    if (order.has(column.name)) continue;
    order.set(column.name, { column: key?.find(({ name }) => name === column.name) ?? column, descending });
  }
  return [...order.values()];
}

function parseSortColumn(sort: SortColumn, { columns, reference }: Table): SortKey {
  if (typeof sort !== 'string') {
    return { column: findColumn(sort.column, columns, reference), descending: sort.order === 'desc' };
  }
  const names = columns.map(({ name }) => name);
  const suffix = matchColumns(sort, names).length ? null : /\s(asc|desc)$/i.exec(sort);
  const column = findColumn(sort.slice(0, suffix?.index), columns, reference);
  return { column, descending: suffix?.[1]?.toLowerCase() === 'desc' };
}

function conditionsOf({ dialect }: Readable, table: Table, { where = {}, params }: TableSourceOptions): string[] {
  // The line break ends a comment.
  if (typeof where === 'string') return [`(${inlineParams(dialect, where, params)}\n)`];
  return Object.entries(where).map(([name, wanted]) => {
    const column = findColumn(name, table.columns, table.reference);
    const sql = dialect.quote(column.name);
    const choices: unknown[] = Array.isArray(wanted) ? wanted : [wanted];
    const values = choices.filter((value) => value !== null);
    const matches = values.length ? [`${sql} IN (${literalList(dialect, values, column)})`] : [];
    if (choices.includes(null)) matches.push(`${sql} IS NULL`);
    return `(${matches.join(' OR ') || '1 = 0'})`;
  });
}
