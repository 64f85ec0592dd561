// Rows that name an existing row by its key: how they update it, and how it is looked up.
import type { Refusal } from '../../../lib/contracts/destination.js';
import { preview, ProcessorError } from '../../../lib/support/errors.js';
import {
  doubleQuote,
  type Column,
  type Database,
  type Dialect,
  type Statement,
  type Table,
  type Update,
} from './database.js';

/** SQLite takes at most 500 parts in a UNION, and servers plan a long one slowly. */
const MOST_LOOKUPS = 200;

/** One row, with the columns of the key first. */
export interface KeyedRow {
  readonly key: readonly Column[];
  readonly columns: readonly Column[];
  /** For `key` and then `columns`, as they were given. */
  readonly values: readonly unknown[];
  /** The same, as SQL. */
  readonly literals: readonly string[];
}

/** An update found fewer rows than it was given: a key is not there, or two of its keys are equal to the database. */
export class UnmatchedRows extends ProcessorError {
  constructor() {
    super('ERR_ROW_NOT_FOUND', 'A row was deleted, or its key changed, while this run was updating it.');
  }
}

export function checkMatches({ matches }: Pick<Statement, 'matches'>, found: number): void {
  if (matches !== undefined && found !== matches) throw new UnmatchedRows();
}

export function notFound({ reference }: Table, { key, values }: KeyedRow): ProcessorError {
  const wanted = key.map(({ name }, index) => `${name} = ${preview(values[index])}`).join(' and ');
  return new ProcessorError('ERR_ROW_NOT_FOUND', `${reference} has no row with ${wanted} to update.`);
}

/** The rows have the same columns. A statement changes a row only once, so a key that comes again starts the next. */
export function updateStatements(dialect: Dialect, table: Table, given: readonly KeyedRow[]): Statement[] {
  if (given.length === 0) return [];
  const { key, columns } = given[0]!;
  const literals = given.map((row) => row.literals);
  const parts = splitAtRepeats(literals, [...key.keys()], dialect.mostUpdatedRows);
  return parts.map((rows) => ({ sql: dialect.update({ table, key, columns, rows }), matches: rows.length }));
}

/** Cuts rows into runs of at most `most`, in which no two have the same cells at `offsets`. */
export function splitAtRepeats<Cells extends readonly string[]>(
  rows: readonly Cells[],
  offsets: readonly number[],
  most = Infinity,
): Cells[][] {
  const parts: Cells[][] = [[]];
  const seen = new Set<string>();
  for (const row of rows) {
    const key = offsets.map((offset) => row[offset]).join('\t');
    if (seen.has(key) || seen.size === most) {
      parts.push([]);
      seen.clear();
    }
    seen.add(key);
    parts.at(-1)!.push(row);
  }
  return parts;
}

/** Holds for the row whose key has the first of these values. */
export function hasKey(dialect: Dialect, table: Table, key: readonly Column[], values: readonly string[]): string {
  const collations = table.collationsOf?.(key.map(({ name }) => name));
  const tests = key.map(({ name }, index) => {
    const collate = collations?.[index] ? ` COLLATE ${dialect.quote(collations[index])}` : '';
    return `${table.reference}.${dialect.quote(name)}${collate} = ${values[index]}`;
  });
  return tests.join(' AND ');
}

/** An UPDATE that joins a list of values, as SQLite and PostgreSQL spell it. */
export function updateFromValues(dialect: Dialect, { table, key, columns, rows }: Update): string {
  const given = [...key, ...columns].map((_, index) => `processor_given.column${index + 1}`);
  const values = `(VALUES ${rows.map((row) => `(${row.join(',')})`).join(',')}) processor_given`;
  const condition = hasKey(dialect, table, key, given);
  if (columns.length === 0) return `SELECT 1 FROM ${values}, ${table.reference} WHERE ${condition}`;
  const changes = columns.map(({ name }, index) => `${doubleQuote(name)} = ${given[key.length + index]}`);
  return `UPDATE ${table.reference} SET ${changes.join(', ')} FROM ${values} WHERE ${condition}`;
}

/** Refuses the rows that cannot be encoded, or whose key the table does not have. It only reads. */
export async function refuseUnknownKeys(
  database: Pick<Database, 'dialect' | 'select'>,
  encoder: { readonly table: Table; keyed(row: unknown): KeyedRow },
  rows: readonly unknown[],
): Promise<Refusal[]> {
  const { dialect } = database;
  const { table } = encoder;
  const refusals: Refusal[] = [];
  const lookUp = async (part: readonly (readonly [number, KeyedRow])[]): Promise<void> => {
    const selects = part.map(
      ([offset, { key, literals }]) =>
        `SELECT ${offset} AS place FROM ${table.reference} WHERE ${hasKey(dialect, table, key, literals)}`,
    );
    let found = new Set<unknown>();
    try {
      found = new Set((await database.select(['place'], `FROM (${selects.join(' UNION ALL ')}) found_rows`)).flat());
    } catch (error) {
      // A key that is no value of its column's type fails the whole query.
      if (!dialect.blamesRows(error)) throw error;
      if (part.length > 1)
        return lookUp(part.slice(0, part.length >> 1)).then(() => lookUp(part.slice(part.length >> 1)));
    }
    for (const [offset, row] of part) if (!found.has(offset)) refusals.push({ offset, error: notFound(table, row) });
  };

  const keyed = rows.flatMap((row, offset) => {
    try {
      return [[offset, encoder.keyed(row)] as const];
    } catch (error) {
      refusals.push({ offset, error });
      return [];
    }
  });
  while (keyed.length > 0) await lookUp(keyed.splice(0, MOST_LOOKUPS));
  return refusals.sort(byOffset);
}

export function byOffset(one: Refusal, other: Refusal): number {
  return one.offset - other.offset;
}
