import type { Refusal } from '../../../lib/contracts/destination.js';
import { materialize } from '../../../lib/contracts/lazy-record.js';
import { cellsOf, isLine, type TextLine } from '../../../lib/pipeline/text-line.js';
import { messageOf, preview, ProcessorError } from '../../../lib/support/errors.js';
import { matchColumns, type Row } from '../../../lib/support/rows.js';
import { ByteSink } from './byte-sink.js';
import type { Column, Dialect, Statement, Table } from './database.js';
import { inexact, parseNumeral } from './values.js';

/** A statement ends once its rows pass this many bytes, which keeps it within what servers accept. */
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
  readonly keepsPlainText: readonly boolean[];
  readonly isAllText: boolean;
  /** The names of a file's lines, once they are known to equal the keys. */
  names?: readonly string[];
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
  readonly #sink = new ByteSink();
  readonly #quote: number;
  readonly #betweenCells: number;

  constructor(
    readonly dialect: Dialect,
    readonly table: Table,
    readonly options: { readonly upsertKey?: readonly string[]; readonly isOurs: boolean },
  ) {
    this.#quote = dialect.layout.quote.charCodeAt(0) || 0;
    this.#betweenCells = dialect.layout.betweenCells.charCodeAt(0);
  }

  encode(rows: readonly unknown[]): EncodedRows {
    const statements = this.#loadAsLines(rows);
    return statements ? { statements, refusals: [] } : this.#encodeEach(rows);
  }

  #loadAsLines(rows: readonly unknown[]): Statement[] | undefined {
    const [first] = rows;
    if (!this.dialect.loadLines || this.options.upsertKey || !isLine(first)) return undefined;
    const { names, delimiter, quote } = first.format;
    const isAlike = (row: unknown): row is TextLine =>
      isLine(row) && row.format.names === names && row.format.delimiter === delimiter && row.format.quote === quote;
    // A shape is known once a row of it has been accepted the long way.
    const shape = this.#shapes.get(JSON.stringify(names));
    return shape?.isAllText && rows.every(isAlike)
      ? this.dialect.loadLines(this.table, shape.columns, rows)
      : undefined;
  }

  #encodeEach(rows: readonly unknown[]): EncodedRows {
    const { dialect, table } = this;
    const { upsertKey } = this.options;
    const sink = this.#sink;
    const statements: Statement[] = [];
    const refusals: Refusal[] = [];
    let shape: Shape | undefined;
    let count = 0;
    const flush = (): void => {
      if (count > 0)
        statements.push(...dialect.insert({ table, columns: shape!.columns, body: sink.view, count, upsertKey }));
      count = sink.length = 0;
    };

    sink.length = 0;
    for (let offset = 0; offset < rows.length; offset++) {
      const given = rows[offset];
      try {
        if (!shape || !this.#add(given, shape, count > 0)) {
          const row = materialize(given) as Row;
          const next = this.#shapeOf(row);
          flush();
          shape = next;
          if (!this.#add(row, shape, false)) throw refused('The keys of the row changed while it was read.');
        }
        count++;
      } catch (error) {
        refusals.push({ offset, error });
      }
      if (sink.length > STATEMENT_SIZE) flush();
    }
    flush();
    return { statements, refusals };
  }

  /** Adds all of the row or nothing, and gives false if it has another shape. Checks and encodes in one pass. */
  #add(row: unknown, shape: Shape, followsRow: boolean): boolean {
    const sink = this.#sink;
    const start = sink.length;
    let added = false;
    try {
      const { betweenRows } = this.dialect.layout;
      for (let at = 0; followsRow && at < betweenRows.length; at++) sink.addByte(betweenRows.charCodeAt(at));
      return (added =
        isLine(row) && fits(row, shape) ? this.#addLine(row, shape) : this.#addRow(materialize(row) as Row, shape));
    } finally {
      if (!added) sink.length = start;
    }
  }

  #addRow(row: Row, shape: Shape): boolean {
    const { keys } = shape;
    let index = 0;
    for (const key in row) {
      const value = row[key];
      if (value === undefined) continue;
      if (key !== keys[index]) return false;
      this.#addCell(value, shape, index++);
    }
    return index === keys.length;
  }

  #addLine(line: TextLine, shape: Shape): true {
    if (shape.isAllText && this.#sink.addLineIfPlain(line, this.#quote, this.#betweenCells)) return true;
    const cells = cellsOf(line);
    for (let index = 0; index < cells.length; index++) this.#addCell(cells[index], shape, index);
    return true;
  }

  #addCell(value: unknown, { encoders, columns, keepsPlainText }: Shape, index: number): void {
    const sink = this.#sink;
    if (index > 0) sink.addByte(this.#betweenCells);
    if (typeof value === 'string' && keepsPlainText[index] && sink.addIfPlain(value, this.#quote)) return;
    try {
      sink.add(encoders[index]!(value));
    } catch (cause) {
      const column = `${this.dialect.quote(columns[index]!.name)} of ${this.table.reference}`;
      throw new ProcessorError('ERR_INEXACT_VALUE', `For the column ${column}, ${messageOf(cause)}.`, { cause });
    }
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
      const encoders = columns.map((column) => this.#encoderFor(column));
      const keepsPlainText = columns.map(this.dialect.keepsPlainText);
      shape = { keys, columns, encoders, keepsPlainText, isAllText: !keepsPlainText.includes(false) };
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
    if (!this.options.isOurs || !['integer', 'float', 'boolean'].includes(column.type)) return encode;
    // The user did not choose this type, so it is no licence to turn the code 00501 into 501.
    return (value) => {
      if (typeof value === 'string' && parseNumeral(value) && String(Number(value)) !== value) {
        throw inexact(value, 'is text, but the column was created for numbers. Create the table first');
      }
      return encode(value);
    };
  }
}

function fits({ format: { names } }: TextLine, shape: Shape): boolean {
  if (shape.names === names) return true;
  if (names.length !== shape.keys.length || names.some((name, index) => name !== shape.keys[index])) return false;
  shape.names = names;
  return true;
}

function refused(message: string): ProcessorError {
  return new ProcessorError('ERR_ROW_REFUSED', message);
}
