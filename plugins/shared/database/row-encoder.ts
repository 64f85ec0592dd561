import type { Refusal } from '../../../lib/contracts/destination.js';
import { materialize } from '../../../lib/contracts/lazy-record.js';
import { cellsOf, isLine, type TextLine } from '../../../lib/contracts/text-line.js';
import { messageOf, preview, ProcessorError } from '../../../lib/support/errors.js';
import { matchColumns, type Row } from '../../../lib/support/rows.js';
import { ByteSink } from './byte-sink.js';
import type { Column, Conversion, Dialect, Statement, Table } from './database.js';
import { updateStatements, type KeyedRow } from './keyed-rows.js';
import { plainLineTest } from './plain-line.js';
import type { RowKey } from './row-key.js';
import type { ValueFitter } from './value-fitter.js';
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
  readonly conversions: readonly (Conversion | undefined)[];
  readonly encoders: readonly ((value: unknown) => string)[];
  readonly keepsPlainText: readonly boolean[];
  readonly isAllText: boolean;
  /** Present if its rows update those that exist. `order` has the offsets of `key`, and then those of `columns`. */
  readonly update?: Pick<KeyedRow, 'key' | 'columns'> & { readonly order: readonly number[] };
  /** The names of a file's lines, once they are known to equal the keys. */
  names?: readonly string[];
  /** Made when the first line comes. */
  takesAsItIs?: (line: TextLine) => boolean;
}

export interface EncoderOptions {
  readonly key?: RowKey | undefined;
  readonly isOurs: boolean;
  readonly fitter: ValueFitter;
  /** An upsert is an INSERT even if it lacks a required column. */
  readonly alwaysInserts?: boolean;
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
  /** Whether each key that has been seen means a generated column. Absent if the table has none. */
  readonly #generated: Map<string, boolean> | undefined;
  #inserting: RowEncoder | undefined;

  constructor(
    readonly dialect: Dialect,
    readonly table: Table,
    readonly options: EncoderOptions,
  ) {
    this.#quote = dialect.layout.quote.charCodeAt(0) || 0;
    this.#betweenCells = dialect.layout.betweenCells.charCodeAt(0);
    this.#generated = table.columns.some(({ isGenerated }) => isGenerated) ? new Map() : undefined;
  }

  encode(given: readonly unknown[]): EncodedRows {
    const rows = this.#generated ? given.map((row) => this.#withoutGenerated(row)) : given;
    const statements = this.#loadAsLines(rows);
    return statements ? { statements, refusals: [] } : this.#encodeEach(rows);
  }

  /** For a row that updates one that exists. Throws if the row is refused. */
  keyed(given: unknown): KeyedRow {
    const row = this.#withoutGenerated(given) as Row;
    return this.#keyed(row, this.#shapeOf(row));
  }

  /** The columns that a row gives, each with its value as it is sent. For a row that `encode` has taken. */
  fitted(given: unknown): Map<Column, unknown> {
    const row = this.#withoutGenerated(given) as Row;
    const { keys, columns, conversions } = this.#shapeOf(row);
    return new Map(keys.map((key, at) => [columns[at]!, conversions[at] ? conversions[at](row[key]) : row[key]]));
  }

  /** For the rows of an upsert that found none to update. A trigger may give what they lack. */
  get inserting(): RowEncoder {
    return (this.#inserting ??= new RowEncoder(this.dialect, this.table, { ...this.options, alwaysInserts: true }));
  }

  /** An update may still go by one. */
  #withoutGenerated(given: unknown): unknown {
    const [row, known] = [materialize(given), this.#generated];
    if (!known || !isRow(row)) return row;
    if (known.size >= REMEMBERED_SHAPES) known.clear();
    const { columns } = this.table;
    const keptNames = this.options.key?.action === 'update' ? this.options.key.names : [];
    const isLeftOut = (key: string): boolean => {
      if (!known.has(key)) {
        const matches = matchColumns(
          key,
          columns.map(({ name }) => name),
        );
        const column = columns.find(({ name }) => matches.length === 1 && name === matches[0]);
        known.set(key, column?.isGenerated === true && !keptNames.includes(column.name));
      }
      return known.get(key)!;
    };
    return Object.fromEntries(keysOf(row).flatMap((key) => (isLeftOut(key) ? [] : [[key, row[key]]])));
  }

  #loadAsLines(rows: readonly unknown[]): Statement[] | undefined {
    const [first] = rows;
    if (!this.dialect.loadLines || this.options.key || !isLine(first)) return undefined;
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
    const upsertKey = this.options.key?.names;
    const sink = this.#sink;
    const statements: Statement[] = [];
    const refusals: Refusal[] = [];
    let shape: Shape | undefined;
    let count = 0;
    const updates: KeyedRow[] = [];
    let updateSize = 0;
    const flush = (): void => {
      for (const statement of updateStatements(dialect, table, updates.splice(0))) statements.push(statement);
      if (count > 0)
        statements.push(...dialect.insert({ table, columns: shape!.columns, body: sink.view, count, upsertKey }));
      count = updateSize = sink.length = 0;
    };

    sink.length = 0;
    for (let offset = 0; offset < rows.length; offset++) {
      const given = rows[offset];
      try {
        if (!shape || shape.update || !this.#add(given, shape, count > 0)) {
          const row = materialize(given) as Row;
          const next = this.#shapeOf(row);
          if (next !== shape) flush();
          shape = next;
          if (shape.update) {
            updates.push(this.#keyed(row, shape));
            for (const literal of updates.at(-1)!.literals) updateSize += literal.length;
          } else if (!this.#add(row, shape, count > 0)) throw refused('The keys of the row changed while it was read.');
        }
        if (!shape.update) count++;
      } catch (error) {
        refusals.push({ offset, error });
      }
      if (sink.length + updateSize > STATEMENT_SIZE) flush();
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
    shape.takesAsItIs ??= plainLineTest(this.dialect, shape.columns, shape.keepsPlainText);
    const isPlain = shape.isAllText || shape.takesAsItIs(line);
    if (isPlain && this.#sink.addLineIfPlain(line, this.#quote, this.#betweenCells)) return true;
    const cells = cellsOf(line);
    for (let index = 0; index < cells.length; index++) this.#addCell(cells[index], shape, index);
    return true;
  }

  #addCell(value: unknown, shape: Shape, index: number): void {
    const sink = this.#sink;
    if (index > 0) sink.addByte(this.#betweenCells);
    if (typeof value === 'string' && shape.keepsPlainText[index] && sink.addIfPlain(value, this.#quote)) return;
    sink.add(this.#encodeCell(value, shape, index));
  }

  #keyed(row: Row, shape: Shape): KeyedRow {
    const { key, columns, order } = shape.update!;
    const values = order.map((index) => row[shape.keys[index]!]);
    return { key, columns, values, literals: order.map((index, at) => this.#encodeCell(values[at], shape, index)) };
  }

  #encodeCell(value: unknown, { encoders, columns }: Shape, index: number): string {
    try {
      return encoders[index]!(value);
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
      const update = this.#updateOf(columns);
      const { fitter, isOurs } = this.options;
      const conversions = columns.map((column) => fitter.conversionFor(this.dialect, column, isOurs));
      const encoders = columns.map((column, at) => this.#encoderFor(column, conversions[at], update?.key));
      const keepsPlainText = columns.map((column, at) => !conversions[at] && this.dialect.keepsPlainText(column));
      const isAllText = !keepsPlainText.includes(false);
      shape = { keys, columns, conversions, encoders, keepsPlainText, update, isAllText };
      if (this.#shapes.size >= REMEMBERED_SHAPES) this.#shapes.clear();
      this.#shapes.set(signature, shape);
    }
    return shape;
  }

  /** An INSERT that lacks a required column fails before the database looks for the key, so such an upsert updates. */
  #updateOf(given: readonly Column[]): Shape['update'] {
    const { key: rowKey, alwaysInserts } = this.options;
    if (!rowKey || alwaysInserts || this.table.keysMayRepeat) return undefined;
    const lacks = (name: string): boolean => !given.some((column) => column.name === name);
    const missing = rowKey.names.find(lacks);
    if (rowKey.action === 'upsert' && (missing !== undefined || !this.table.required.some(lacks))) return undefined;
    if (missing !== undefined) {
      const known = given.map(({ name }) => name).join(', ');
      throw refused(
        `The row has no ${preview(missing)}, by which ${this.table.reference} is updated; it has ${known}.`,
      );
    }
    const key = rowKey.names.map((name) => given.find((column) => column.name === name)!);
    const columns = given.filter((column) => !key.includes(column));
    return { key, columns, order: [...key, ...columns].map((column) => given.indexOf(column)) };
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

  #encoderFor(
    column: Column,
    convert: Conversion | undefined,
    updateKey: readonly Column[] | undefined,
  ): (value: unknown) => string {
    const { dialect } = this;
    const spell = updateKey ? dialect.literalEncoder(column, updateKey.includes(column)) : dialect.cellEncoder(column);
    const encode = convert ? (value: unknown): string => spell(convert(value)) : spell;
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
