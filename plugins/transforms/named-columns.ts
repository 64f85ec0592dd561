import { withInPlace, type Transform, type Transformed } from '../../lib/pipeline/transform.js';
import { anObject, checkValue, columnNames, rule } from '../../lib/support/check-options.js';
import { preview, ProcessorError } from '../../lib/support/errors.js';
import { isLiteral } from '../../lib/support/plain-object.js';
import { matchColumns, setColumn, type Row } from '../../lib/support/rows.js';

const MAX_COLUMNS_SHOWN = 30;
const [SPACE, DELETE] = [32, 127];

export const someColumns = rule(
  'an object with one or more columns',
  (value) => anObject.accepts(value) && Object.keys(value as object).length > 0,
);

/** Fails a row for good: another attempt would meet the same value. */
export function badRow(code: `ERR_${string}`, message: string): ProcessorError {
  return Object.assign(new ProcessorError(code, message), { permanent: true });
}

export function badValue(column: string, value: unknown, problem: string): ProcessorError {
  return badRow('ERR_VALUE', `The column "${column}" holds ${preview(value)}, which ${problem}`);
}

export function isBlank(value: unknown): boolean {
  if (typeof value !== 'string') return value === null || value === undefined;
  const first = value.charCodeAt(0);
  return !(first > SPACE && first < DELETE) && value.trim() === '';
}

/** One name or a list of them, as a list. */
export function columnList(owner: string, columns: string | readonly string[]): readonly string[] {
  const list = typeof columns === 'string' ? [columns] : columns;
  checkValue(`The columns of ${owner}`, list, columnNames);
  return [...list];
}

/** The columns that a job names, which match whatever their case or spacing. */
export class NamedColumns {
  readonly #names: readonly string[];
  readonly #optional: boolean;
  /** How the last row spelled each, which the next nearly always does too. */
  readonly #spellings = new Map<string, string>();

  constructor(names: readonly string[], { optional = false } = {}) {
    this.#names = names;
    this.#optional = optional;
  }

  /** A copy of the row, in which these columns have the job's spelling. */
  of(given: unknown): Row {
    const row = this.respell(given);
    return row === given ? { ...row } : row;
  }

  /** The same, but the row itself if it has that spelling already. */
  respell(given: unknown): Row {
    if (!anObject.accepts(given)) throw badRow('ERR_VALUE', `A row must be an object, but it is ${preview(given)}.`);
    const row = given as Row;
    let respelled: Map<string, string> | undefined;
    for (const name of this.#names) {
      const spelling = Object.hasOwn(row, name) ? undefined : this.#find(row, name, respelled);
      if (spelling !== undefined) (respelled ??= new Map()).set(spelling, name);
    }
    return respelled ? renamed(row, respelled) : row;
  }

  #find(row: Row, name: string, taken: ReadonlyMap<string, string> | undefined): string | undefined {
    const known = this.#spellings.get(name);
    if (known !== undefined && Object.hasOwn(row, known) && !taken?.has(known)) return known;
    const free = Object.keys(row).filter((column) => !this.#names.includes(column) && !taken?.has(column));
    const [match, ...others] = matchColumns(name, free);
    if (match !== undefined && others.length === 0) return this.#spellings.set(name, match).get(name);
    if (match === undefined && this.#optional) return undefined;
    const problem = match === undefined ? 'no column' : 'more than one column like';
    const columns = Object.keys(row);
    const shown = columns.slice(0, MAX_COLUMNS_SHOWN).join(', ') + (columns.length > MAX_COLUMNS_SHOWN ? ', …' : '');
    throw badRow('ERR_UNKNOWN_COLUMN', `The row has ${problem} "${name}". Its columns are: ${shown}.`);
  }
}

/** Keeps the order of the columns. */
export function renamed(row: Row, names: ReadonlyMap<string, string>): Row {
  const result: Row = {};
  for (const column of Object.keys(row)) setColumn(result, names.get(column) ?? column, row[column]);
  return result;
}

/** Not what the row inherits, as with a column named `constructor`. */
export function valueIn(row: Row, column: string): unknown {
  return Object.hasOwn(row, column) ? row[column] : undefined;
}

/** A parallel transform. `change` gets a copy of each row, and the caller answers for the type of what it returns. */
export function stateless<In, Out>(
  name: string,
  columns: NamedColumns,
  change: (row: Row) => Transformed<unknown>,
): Transform<In, Out> {
  const process = withInPlace(
    (row) => change(columns.of(row)),
    (row) => change(isLiteral(row) ? columns.respell(row) : columns.of(row)),
  );
  return { name, parallel: true, process } as Transform<In, Out>;
}

/** Replaces the value of each of these columns. A blank becomes null. */
export function converting<In, Out>(
  name: string,
  columns: string | readonly string[],
  convert: (value: unknown, column: string) => unknown,
): Transform<In, Out> {
  const list = columnList(name, columns);
  return stateless(name, new NamedColumns(list), (row) => {
    for (const column of list) {
      const value = row[column];
      setColumn(row, column, isBlank(value) ? null : convert(value, column));
    }
    return row;
  });
}
