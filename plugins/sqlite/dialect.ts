import type { ColumnSchema, ColumnType } from '../../lib/contracts/table-schema.js';
import { doubleQuote, type Column, type Dialect } from '../shared/database/database.js';
import { updateFromValues } from '../shared/database/keyed-rows.js';
import { adapter, FLOAT_DIGITS } from './adapter.js';
import { affinityOf, encoderIn, insert, JSON_CELL } from './json-rows.js';
import { literal, SQL } from './literals.js';

/** Readers are locked out of a file that is not in WAL mode from when changes no longer stay in memory. */
const UNSPILLED_KIB = 128 << 10;

const DECLARATIONS: Record<Exclude<ColumnType, 'decimal'>, string> = {
  boolean: 'BOOLEAN',
  integer: 'INTEGER',
  float: 'REAL',
  text: 'TEXT',
  binary: 'BLOB',
  date: 'DATE',
  time: 'TIME',
  timestamp: 'DATETIME',
  instant: 'TIMESTAMPTZ',
  json: 'TEXT',
  uuid: 'TEXT',
  other: 'TEXT',
  unknown: '',
};

/** The first that matches a declared type says what the column is meant to hold. */
const MEANINGS: readonly (readonly [RegExp, ColumnType])[] = [
  [/^(DECIMAL|NUMERIC)/i, 'decimal'],
  [/INT/i, 'integer'],
  [/CHAR|CLOB|TEXT/i, 'text'],
  [/BLOB/i, 'binary'],
  [/REAL|FLOA|DOUB/i, 'float'],
  [/^BOOL/i, 'boolean'],
  [/^TIMESTAMP(TZ| WITH TIME)/i, 'instant'],
  [/^(DATETIME|TIMESTAMP)/i, 'timestamp'],
  [/^DATE$/i, 'date'],
  [/^TIME$/i, 'time'],
];

export function columnFrom(name: string, declaration: string, nullable: boolean): Column {
  const type = MEANINGS.find(([pattern]) => pattern.test(declaration))?.[1] ?? 'unknown';
  const size = type === 'decimal' ? /\(\s*(\d+)\s*(?:,\s*(\d+)\s*)?\)/.exec(declaration) : null;
  const limits = size && { precision: Number(size[1]), scale: Number(size[2] ?? 0) };
  return { name, type, nullable, ...limits, native: { dialect: 'sqlite', declaration } };
}

function declare({ type, precision, scale = 0, native }: ColumnSchema): string {
  // A declared type can be any quoted text, and only a plain one is safe to repeat.
  if (native?.dialect === 'sqlite' && /^[\w ]*(\([\d, ]+\))?$/.test(native.declaration)) return native.declaration;
  if (type !== 'decimal') return DECLARATIONS[type];
  if (precision === undefined || scale < 0) return 'DECIMAL_BLOB';
  // With BLOB in its name, the type converts nothing, so text keeps the digits that a float would lose.
  return `${precision <= FLOAT_DIGITS ? 'NUMERIC' : 'DECIMAL_BLOB'}(${precision},${scale})`;
}

export const sqliteDialect: Dialect = {
  name: 'sqlite',
  seeksByRowValue: true,
  layout: { quote: '"', betweenCells: ',', betweenRows: '],[' },
  quotedText: /'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]/,
  quote: doubleQuote,
  reference: doubleQuote,
  nameProblem: (name) => (/[\0\p{Surrogate}]/u.test(name) ? 'has a character that SQL cannot hold' : undefined),
  literal,
  cellEncoder: (column) => encoderIn(JSON_CELL, column),
  literalEncoder: (column) => encoderIn(SQL, column),
  keepsPlainText: (column) => ['text', 'none'].includes(affinityOf(column)),
  adapter,
  declare,
  beginLoad: `PRAGMA cache_spill = -${UNSPILLED_KIB}`,
  empty: ({ reference }) => [`DELETE FROM ${reference}`],
  insert,
  update: (rows) => updateFromValues(sqliteDialect, rows),
  blamesRows: (error) => /^SQLITE_(CONSTRAINT|MISMATCH|TOOBIG)/.test((error as NodeJS.ErrnoException).code ?? ''),
};
