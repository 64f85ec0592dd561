import { isUint8Array } from 'node:util/types';
import { textOf, type TextLine } from '../../../lib/contracts/text-line.js';
import {
  doubleQuote,
  onConflict,
  type Column,
  type Dialect,
  type Insert,
  type Statement,
  type Table,
  type Update,
} from '../../shared/database/database.js';
import { splitAtRepeats, updateFromValues } from '../../shared/database/keyed-rows.js';
import { inexact, toHex, toText } from '../../shared/database/values.js';
import { textFitter } from '../shared/fit-value.js';
import { plainPattern } from '../shared/plain-pattern.js';
import { qualifiedName } from '../shared/table-name.js';
import { inUtc, otherFitter } from './fit-other.js';
import { declare } from './types.js';

const LONGEST_NAME_BYTES = 63;
/** A COPY costs a round trip of its own, which a few rows do not earn back. */
const FEWEST_ROWS_TO_COPY = 20;
const NULL_CELL = '\\N';
const NEEDS_CARE = /[\\\t\n\r\0\ud800-\udfff]/;
const ESCAPES: Record<string, string> = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' };

/** Bad data, a broken constraint, two rows for one key, a view's check, a value too large to index, a trigger's RAISE. */
const ROW_ERRORS = /^(22...|23...|21000|44000|54000|P0001)$/;

/** Writes text as COPY reads it. The same escapes hold in an `E'…'` string. */
function escapeText(text: string): string {
  if (!NEEDS_CARE.test(text)) return text;
  if (text.includes('\0')) throw inexact(text, 'has a NUL character, which PostgreSQL cannot hold in text');
  return toText(text).replace(/[\\\t\n\r]/g, (character) => ESCAPES[character]!);
}

function cellToLiteral(cell: string): string {
  return cell === NULL_CELL ? 'NULL' : `E'${cell.replaceAll("'", "''")}'`;
}

function arrayText(items: readonly unknown[]): string {
  const parts = items.map((item) => {
    if (item === null || item === undefined) return 'NULL';
    return Array.isArray(item) ? arrayText(item) : `"${toText(item).replace(/["\\]/g, '\\$&')}"`;
  });
  return `{${parts.join(',')}}`;
}

function cellEncoder(column: Column): (value: unknown) => string {
  const fit = fitterFor(column);
  return (value) => (value === null ? NULL_CELL : escapeText(fit(value)));
}

function fitterFor(column: Column): (value: unknown) => string {
  const fit = textFitter(column);
  if (column.type === 'binary') return (value) => `\\x${toHex(isUint8Array(value) ? value : Buffer.from(fit(value)))}`;
  if (column.type === 'instant') return (value) => inUtc(fit(value));
  const isArray = column.native?.declaration.endsWith('[]');
  const spell = isArray ? (value: unknown): string => (Array.isArray(value) ? arrayText(value) : fit(value)) : fit;
  const fitOther = otherFitter(column);
  return fitOther ? (value) => fitOther(spell(value)) : spell;
}

function insert(rows: Insert): Statement[] {
  const { table, columns, body, count, upsertKey } = rows;
  const into = `${table.reference} (${columns.map(({ name }) => doubleQuote(name)).join(', ')})`;
  if (!upsertKey && table.takesBulkLoad && count >= FEWEST_ROWS_TO_COPY) {
    return [{ sql: `COPY ${into} FROM STDIN`, input: Buffer.concat([body, Buffer.from('\n')]) }];
  }
  const cells = body
    .toString()
    .split('\n')
    .map((line) => line.split('\t'));
  return withoutRepeats(cells, rows).map((part) => {
    const values = part.map((row) => `(${row.map(cellToLiteral).join(',')})`).join(',');
    return { sql: `INSERT INTO ${into} OVERRIDING SYSTEM VALUE VALUES ${values}${onConflict(rows)}` };
  });
}

function loadLines(table: Table, columns: readonly Column[], lines: readonly TextLine[]): Statement[] | undefined {
  const { delimiter, quote } = lines[0]!.format;
  if (!table.takesBulkLoad || lines.length < FEWEST_ROWS_TO_COPY || quote !== '"' || !',;|\t'.includes(delimiter))
    return;
  const pieces = textOf(lines);
  // COPY takes `\.` on a line of its own for the end of its input, and says nothing of the rest.
  if (pieces.some((piece) => piece.includes('\\.') || piece.includes('\0'))) return;
  const names = columns.map(({ name }) => doubleQuote(name)).join(', ');
  const options = `FORMAT csv, DELIMITER '${delimiter}', FORCE_NOT_NULL (${names})`;
  const sql = `COPY ${table.reference} (${names}) FROM STDIN (${options})`;
  return pieces.map((piece) => ({ sql, input: Buffer.from(piece) }));
}

/** One statement may upsert a key only once, so a repeat starts the next. */
function withoutRepeats(rows: string[][], { columns, upsertKey = [] }: Insert): string[][][] {
  const offsets = columns.flatMap(({ name }, offset) => (upsertKey.includes(name) ? offset : []));
  return offsets.length === 0 ? [rows] : splitAtRepeats(rows, offsets);
}

function literalEncoder(column: Column): (value: unknown) => string {
  const encode = cellEncoder(column);
  return (value) => cellToLiteral(encode(value));
}

/** A first row of NULLs, which matches nothing, gives the values the types of their columns. */
function update(rows: Update): string {
  const { table, key, columns } = rows;
  const types = [...key, ...columns].map(({ name }) => `(SELECT ${doubleQuote(name)} FROM ${table.reference} LIMIT 0)`);
  return updateFromValues(postgresDialect, { ...rows, rows: [types, ...rows.rows] });
}

const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? '';

export const postgresDialect: Dialect = {
  name: 'postgres',
  seeksByRowValue: true,
  sortsNullLast: true,
  layout: { quote: '', betweenCells: '\t', betweenRows: '\n' },
  quotedText: /\b[eE]'(?:[^'\\]|\\[^]|'')*'|'[^']*'|"[^"]*"|\$(\w*)\$[^]*?\$\1\$/,
  quote: doubleQuote,
  reference: (table) => qualifiedName(table, doubleQuote),
  nameProblem(name) {
    if (/^$|[\0\p{Surrogate}]/u.test(name)) return 'is empty, or has a character that SQL cannot hold';
    return Buffer.byteLength(name) > LONGEST_NAME_BYTES ? `is longer than ${LONGEST_NAME_BYTES} bytes` : undefined;
  },
  // A quoted value takes the type of what it is compared with, so a real is not compared as a double.
  literal(value, column) {
    if (value === null) return 'NULL';
    const isBare = typeof value === 'bigint' || typeof value === 'boolean' || Number.isFinite(value);
    if (isBare && !column) return String(value);
    return cellToLiteral(escapeText(isUint8Array(value) ? `\\x${toHex(value)}` : toText(value)));
  },
  cellEncoder,
  keepsPlainText: ({ type, length }) => type === 'text' && length === undefined,
  plainPattern,
  insert,
  literalEncoder,
  update,
  loadLines,
  declare,
  textIn: (collation) => `'' COLLATE ${doubleQuote(collation)}`,
  beginLoad: 'SET CONSTRAINTS ALL DEFERRED; SET LOCAL idle_in_transaction_session_timeout = 0',
  checkDeferred: 'SET CONSTRAINTS ALL IMMEDIATE',
  // TRUNCATE would lock readers out. Without the lock, rows that another load is adding would stay.
  empty: ({ reference }) => [`LOCK TABLE ${reference} IN SHARE ROW EXCLUSIVE MODE`, `DELETE FROM ${reference}`],
  lacksParent: (error) => codeOf(error) === '23503',
  widenToFloat: (table, { name }) => `ALTER TABLE ${table.reference} ALTER ${doubleQuote(name)} TYPE double precision`,
  blamesRows: (error) => ROW_ERRORS.test(codeOf(error)),
  isDenied: (error) => codeOf(error) === '42501',
  lostRace: (error) => ['40001', '40P01'].includes(codeOf(error)),
};
