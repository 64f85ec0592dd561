import { messageOf, preview, ProcessorError } from '../../lib/errors.js';
import type { Refusal } from '../../lib/pipeline/destination.js';
import { matchColumns, type Row } from '../../lib/rows.js';
import type { Column, Dialect, Statement, Table } from './database.js';
import { inexact, parseNumeral } from './values.js';

/** A statement ends once its rows pass this many characters, which keeps it within what servers accept. */
const STATEMENT_SIZE = 1 << 20;
const REMEMBERED_SHAPES = 1000;

export interface EncodedRows {
  readonly statements: readonly Statement[];
  readonly refusals: readonly Refusal[];
}

/** The keys of a row, in its order, and where each goes. */
interface Shape {
  readonly keys: readonly string[];
  readonly columns: readonly Column[];
  readonly encoders: readonly ((value: unknown) => string)[];
}

export function isRow(value: unknown): value is Row {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The keys that have a value. One that is `undefined` counts as missing. */
export function keysOf(row: Row): string[] {
  const keys: string[] = [];
  for (const key in row) if (row[key] !== undefined) keys.push(key);
  return keys;
}

/** Turns rows into the statements that write them to a table as it is now. */
export class RowEncoder {
  readonly #shapes = new Map<string, Shape>();

  constructor(
    readonly dialect: Dialect,
    readonly table: Table,
    readonly options: { readonly upsertKey?: readonly string[]; readonly typesAreGuessed: boolean },
  ) {}

  encode(rows: readonly unknown[]): EncodedRows {
    const { dialect, table } = this;
    const statements: Statement[] = [];
    const refusals: Refusal[] = [];
    let shape: Shape | undefined;
    let lines: string[] = [];
    let size = 0;
    const flush = (): void => {
      if (!shape || lines.length === 0) return;
      statements.push(...dialect.insert({ table, columns: shape.columns, lines, upsertKey: this.options.upsertKey }));
      lines = [];
      size = 0;
    };

    for (let offset = 0; offset < rows.length; offset++) {
      const row = rows[offset] as Row;
      try {
        let line = shape && this.#line(row, shape);
        if (line === undefined) {
          const next = this.#shapeOf(row);
          flush();
          shape = next;
          line = this.#line(row, shape);
          if (line === undefined) throw refused('The keys of the row changed while it was read.');
        }
        lines.push(line);
        size += line.length;
      } catch (error) {
        refusals.push({ offset, error });
      }
      if (size > STATEMENT_SIZE) flush();
    }
    flush();
    return { statements, refusals };
  }

  /** Gives nothing if the row has another shape. This runs for every cell, so it checks and encodes in one pass. */
  #line(row: Row, { keys, columns, encoders }: Shape): string | undefined {
    const separator = this.dialect.cellSeparator;
    let line = '';
    let index = 0;
    try {
      for (const key in row) {
        const value = row[key];
        if (value === undefined) continue;
        if (key !== keys[index]) return undefined;
        const cell = encoders[index]!(value);
        line = index++ === 0 ? cell : line + separator + cell;
      }
    } catch (cause) {
      const column = `${this.dialect.quote(columns[index]?.name ?? '')} of ${this.table.reference}`;
      throw new ProcessorError('ERR_INEXACT_VALUE', `For the column ${column}, ${messageOf(cause)}.`, { cause });
    }
    return index === keys.length ? line : undefined;
  }

  #shapeOf(row: unknown): Shape {
    const keys = isRow(row) ? keysOf(row) : [];
    if (keys.length === 0) throw refused(`A row must be an object with at least one value, but it is ${preview(row)}.`);
    const signature = JSON.stringify(keys);
    let shape = this.#shapes.get(signature);
    if (!shape) {
      const columns = keys.map((key) => this.#columnFor(key));
      const twice = columns.find((column, index) => columns.indexOf(column) !== index);
      if (twice) {
        const rivals = keys.filter((_key, index) => columns[index] === twice).map(preview);
        throw refused(`The keys ${rivals.join(' and ')} both mean the column ${preview(twice.name)}. Rename one.`);
      }
      shape = { keys, columns, encoders: columns.map((column) => this.#encoderFor(column)) };
      if (this.#shapes.size >= REMEMBERED_SHAPES) this.#shapes.clear();
      this.#shapes.set(signature, shape);
    }
    return shape;
  }

  #columnFor(key: string): Column {
    const { columns, reference } = this.table;
    const names = columns.map(({ name }) => name);
    const matches = matchColumns(key, names);
    if (matches.length === 1) return columns[names.indexOf(matches[0]!)]!;
    if (matches.length > 1) {
      throw refused(`The key ${preview(key)} could mean ${matches.join(' or ')} in ${reference}. Spell it as one.`);
    }
    const problem = this.dialect.nameProblem(key);
    const advice = problem ? `That name ${problem}: rename the key.` : 'Add the column, or rename or drop the key.';
    const message = `${reference} has no column ${preview(key)}; it has ${names.join(', ')}. ${advice}`;
    throw new ProcessorError('ERR_UNKNOWN_COLUMN', message);
  }

  #encoderFor(column: Column): (value: unknown) => string {
    const encode = this.dialect.cellEncoder(column);
    if (!this.options.typesAreGuessed || !['integer', 'float', 'boolean'].includes(column.type)) return encode;
    // Nobody asked for this type, so it is no licence to turn the code 00501 into 501.
    return (value) => {
      if (typeof value === 'string' && parseNumeral(value) && String(Number(value)) !== value) {
        throw inexact(value, 'is text, but earlier rows made this a column of numbers. Create the table first');
      }
      return encode(value);
    };
  }
}

function refused(message: string): ProcessorError {
  return new ProcessorError('ERR_ROW_REFUSED', message);
}
