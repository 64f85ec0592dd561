import { isDate, isUint8Array } from 'node:util/types';
import type { Column, Dialect, ForeignKey, Insert, Statement, Table, Update } from '../../shared/database/database.js';
import { inexact, parseNumeral, toFloat, toHex, toText } from '../../shared/database/values.js';
import { textFitter } from '../shared/fit-value.js';
import { plainPattern } from '../shared/plain-pattern.js';
import { qualifiedName } from '../shared/table-name.js';
import { loadable } from './bulk-load.js';
import { SUBQUERY_GAVE_TWO_ROWS } from './session.js';
import { declare, selectList } from './types.js';

const LONGEST_NAME = 64;
const NEEDS_BYTES = /[\\\0\ud800-\udfff]/;
/** A deadlock, and a row that changed after the snapshot, which MariaDB refuses by default from 11.6 on. */
const RACES = [1213, 1020];
/** Those with a general SQLSTATE: too wide, truncated, no default, a wrong value, a view's check, no partition, a check. */
const ROW_ERRORS = [SUBQUERY_GAVE_TWO_ROWS, 1118, 1265, 1364, 1366, 1369, 1525, 1526, 3819];
/** A key has characters that the character set of its column lacks. */
const KEY_ERRORS = [1267, 1270, 1271, 3988];
/** Each row goes through a CASE with a branch for every row. */
const MOST_UPDATED_ROWS = 200;

export function backQuote(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

/** In hex, text means the same whatever the session makes of a backslash, and passes a utf8mb3 connection. */
function textLiteral(text: string): string {
  if (NEEDS_BYTES.test(text)) return `_utf8mb4 x'${toHex(Buffer.from(toText(text)))}'`;
  return `'${text.includes("'") ? text.replaceAll("'", "''") : text}'`;
}

function literal(value: unknown, column?: Column): string {
  if (value === null) return 'NULL';
  if (isUint8Array(value)) return `x'${toHex(value)}'`;
  const text = toText(value);
  if (isDate(value)) return `'${text.slice(0, -1).replace('T', ' ')}'`;
  if (column?.type === 'instant') return textLiteral(text.replace(/\+00$/, ''));
  if (column?.type === 'float' && Number.isFinite(value)) {
    return (column.bits === 32 ? Math.fround(value as number) : (value as number)).toExponential();
  }
  // Text and a number are compared as two floats, so each column gets its own kind.
  const isNumber = column?.type === 'decimal' || column?.type === 'integer' || typeof value !== 'string';
  const wantsText = column?.type === 'text' && !column.sortAs;
  return isNumber && !wantsText && (typeof value === 'boolean' || parseNumeral(text)) ? text : textLiteral(text);
}

function cellEncoder(column: Column): (value: unknown) => string {
  const encode = valueEncoder(column, column.native?.declaration ?? '');
  return (value) => {
    if (value !== null) return encode(value);
    if (column.type === 'instant' && !column.nullable) throw inexact(value, 'is not allowed');
    return 'NULL';
  };
}

function valueEncoder(column: Column, declaration: string): (value: unknown) => string {
  if (/^(\w*int|bit)\b/.test(declaration)) return textFitter({ ...column, type: 'integer' });
  const fit = textFitter(column);
  if (column.type === 'binary') {
    const fixedLength = Number(/^binary\((\d+)/.exec(declaration)?.[1] ?? 0);
    return (value) => {
      const bytes = isUint8Array(value) ? value : Buffer.from(fit(value));
      if (bytes.length < fixedLength) throw inexact(value, `would be padded to ${fixedLength} bytes`);
      return literal(bytes);
    };
  }
  const isChanged = silentChange(declaration);
  return (value) => {
    const text = fit(value);
    if (isChanged?.(text)) throw inexact(value, `would be changed by the type ${declaration}`);
    return textLiteral(text);
  };
}

/** Finds the text that even strict mode changes. */
function silentChange(declaration: string): ((text: string) => boolean) | undefined {
  if (declaration.startsWith('char')) return (text) => text.endsWith(' ');
  if (declaration.startsWith('year')) return (text) => text.length !== 4;
  if (declaration.startsWith('tinytext')) return (text) => text.endsWith(' ') && Buffer.byteLength(text) > 255;
  if (declaration.startsWith('text')) return (text) => text.endsWith(' ') && Buffer.byteLength(text) > 65_535;
  // A numeral that is no member would choose one by its number.
  if (/^(enum|set)/.test(declaration)) return (text) => /^\d+$/.test(text) && !declaration.includes(`'${text}'`);
  return undefined;
}

function insert(rows: Insert): Statement[] {
  const { table, columns, body, upsertKey } = rows;
  const names = columns.map(({ name }) => backQuote(name));
  const load = loadable(rows, names.join(', '));
  if (load) return [load];
  const sql = `INSERT INTO ${table.reference} (${names.join(', ')}) VALUES (${body.toString()})`;
  if (!upsertKey) return [{ sql }];
  // MySQL updates on a clash in any unique index. One in another index must fail, not overwrite somebody else's row.
  const key = upsertKey.map(backQuote);
  const isSameRow = key.map((name) => `${name} = VALUES(${name})`).join(' AND ');
  const fail = `(SELECT ${table.reference}.${key[0]} UNION ALL SELECT NULL)`;
  const updates = names.filter((name) => !key.includes(name)).map((name) => `${name} = VALUES(${name})`);
  const guard = `${key[0]} = IF(${isSameRow}, ${key[0]}, ${fail})`;
  return [{ sql: `${sql} ON DUPLICATE KEY UPDATE ${[guard, ...updates].join(', ')}` }];
}

function literalEncoder(column: Column, isKey: boolean): (value: unknown) => string {
  const encode = cellEncoder(column);
  if (!isKey || !/^(decimal|float|double)/.test(column.native?.declaration ?? '')) return encode;
  return (value) => {
    // The server would take other text for 0, and would compare a decimal as a float.
    if (!parseNumeral(toText(value))) throw inexact(value, 'is not a number');
    return column.type === 'float'
      ? literal(toFloat(toText(value), column.bits), column)
      : `CAST(${encode(value)} AS DECIMAL(65, ${column.scale}))`;
  };
}

/** In a joined list, values would get a collation of their own, and the server could not use the key's index. */
function update({ table, key, columns, rows }: Update): string {
  const names = key.map(({ name }) => backQuote(name));
  const isSimple = key.length === 1;
  const tests = rows.map((row) => (isSimple ? row[0] : names.map((name, at) => `${name} = ${row[at]}`).join(' AND ')));
  const changes = columns.map(({ name }, index) => {
    const branches = rows.map((row, at) => `WHEN ${tests[at]} THEN ${row[key.length + index]}`);
    return `${backQuote(name)} = CASE ${isSimple ? names[0] : ''} ${branches.join(' ')} END`;
  });
  const condition = isSimple ? `${names[0]} IN (${tests.join(',')})` : tests.join(' OR ');
  if (changes.length === 0) return `SELECT 1 FROM ${table.reference} WHERE ${condition}`;
  return `UPDATE ${table.reference} SET ${changes.join(', ')} WHERE ${condition}`;
}

/** Keys are checked row by row, so rows that refer to each other would stop their own deletion. */
function empty({ reference }: Table, referrers: readonly ForeignKey[]): string[] {
  const sql = `DELETE FROM ${reference}`;
  if (!referrers.some(({ isOutgoing }) => isOutgoing)) return [sql];
  return ['SET foreign_key_checks = 0', sql, 'SET foreign_key_checks = @processor_foreign_key_checks'];
}

/** `collation` is the server's name for the one in which only identical text is equal. */
export function mysqlDialect(collation: string): Dialect {
  return {
    name: 'mysql',
    seeksByRowValue: false,
    layout: { quote: "'", betweenCells: ',', betweenRows: '),(' },
    quotedText: /'(?:[^'\\]|\\[^])*'|"(?:[^"\\]|\\[^])*"|`[^`]*`|#[^\n]*/,
    tableOptions: ` ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = ${collation}`,
    quote: backQuote,
    reference: (table) => qualifiedName(table, backQuote),
    nameProblem(name) {
      if (/^$|\s$|[\0\ud800-\udfff]/.test(name))
        return 'is empty, ends in a space or has a character that MySQL forbids';
      return name.length > LONGEST_NAME ? `is longer than ${LONGEST_NAME} characters` : undefined;
    },
    literal,
    cellEncoder,
    keepsPlainText: ({ native }) => /^(long|medium)text/.test(native?.declaration ?? ''),
    // Even a TINYTEXT holds 255 bytes.
    plainPattern: (column, any) =>
      /^(bit|year|enum|set)/.test(column.native?.declaration ?? '') ? undefined : plainPattern(column, any, 255),
    insert,
    literalEncoder,
    update,
    mostUpdatedRows: MOST_UPDATED_ROWS,
    declare,
    textIn: (name) => `CONVERT('' USING ${backQuote(name.split('_')[0]!)}) COLLATE ${backQuote(name)}`,
    schemaChangesCommit: true,
    empty,
    selectList,
    widenToFloat: (table, { name }) => `ALTER TABLE ${table.reference} MODIFY ${backQuote(name)} double`,
    blamesRows(error) {
      const { code, errno = 0, sqlState = '' } = error as { code?: string; errno?: number; sqlState?: string };
      if (code === 'ERR_ROW_SIZE' || /^(22|23|44|45)/.test(sqlState)) return true;
      return ROW_ERRORS.includes(errno) || KEY_ERRORS.includes(errno);
    },
    isDenied: (error) => [1044, 1142].includes((error as { errno?: number }).errno ?? 0),
    lostRace: (error) => RACES.includes((error as { errno?: number }).errno ?? 0),
  };
}
