import type { FieldPacket, TypeCastField } from 'mysql2';
import type { ColumnSchema, ColumnType } from '../../../lib/contracts/table-schema.js';
import { usageError } from '../../../lib/support/errors.js';
import type { Column } from '../../shared/database/database.js';
import { parseInteger, toHex } from '../../shared/database/values.js';
import { shortestFloat32 } from '../shared/fit-value.js';

/** An index holds 3072 bytes, and a character takes up to four. */
const KEY_CHARACTERS = 768;
const BINARY_CHARSET = 63;
const UNSIGNED_FLAG = 32;
const BINARY_FLAG = 128;
/** The `decimals` of a float that has no fixed number of them. */
const FLOATING = 31;
/** The server prints only six digits of a FLOAT, and all of a DOUBLE. This ends an expression that makes it one. */
const WIDENING = ' + 0e0)';
const WIDENED_ALIAS = 'processor_widened';

const MEANINGS: readonly (readonly [RegExp, ColumnType])[] = [
  [/^((tiny|small|medium|big)?int|year|bit)\b/, 'integer'],
  [/^decimal/, 'decimal'],
  [/^(float|double)/, 'float'],
  [/^((var)?char|\w*text|enum|set)\b/, 'text'],
  [/^((var)?binary|\w*blob|geom\w+|(multi)?(point|linestring|polygon))\b/, 'binary'],
  [/^datetime/, 'timestamp'],
  [/^timestamp/, 'instant'],
  [/^date/, 'date'],
  [/^time/, 'time'],
  [/^json/, 'json'],
  [/^uuid/, 'uuid'],
];

/** The declaration for each type of the protocol that is not text or bytes. */
const FIELD_TYPES: Record<number, string> = {
  0: 'decimal',
  1: 'tinyint',
  2: 'smallint',
  3: 'int',
  4: 'float',
  5: 'double',
  7: 'timestamp(6)',
  8: 'bigint',
  9: 'mediumint',
  10: 'date',
  11: 'time(6)',
  12: 'datetime(6)',
  13: 'year',
  16: 'bit(64)',
  245: 'json',
  246: 'decimal',
};

/** `declaration` is a COLUMN_TYPE, such as `decimal(10,2) unsigned`, and `sql` the column's quoted name. */
export function columnFrom(name: string, declaration: string, nullable: boolean, sql: string): Column {
  const type = MEANINGS.find(([pattern]) => pattern.test(declaration))?.[1] ?? 'other';
  const [size, scale] = /^\w+\(([\d,]+)\)/.exec(declaration)?.[1]!.split(',').map(Number) ?? [];
  const column = { name, type, nullable, native: { dialect: 'mysql', declaration } };
  switch (type) {
    case 'integer': {
      const whole = declaration.startsWith('bit') ? { ...column, readAs: `(${sql} + 0)` } : column;
      const isWide = /^(bigint.* unsigned|bit\(64)/.test(declaration);
      if (isWide) return { ...whole, type: 'decimal', precision: 20, scale: 0 };
      return { ...whole, bits: /^(bigint|bit|int.* unsigned)/.test(declaration) ? 64 : 32 };
    }
    case 'decimal':
      return { ...column, precision: size, scale };
    case 'float':
      if (declaration.startsWith('double')) return { ...column, scale };
      return { ...column, scale, bits: 32, readAs: `(${sql}${WIDENING}`, sortAs: `(${sql}${WIDENING}` };
    case 'text':
      // These sort by their number, but would be compared by their text.
      return /^(enum|set)/.test(declaration) ? { ...column, sortAs: `(${sql} + 0)` } : { ...column, length: size };
    case 'time':
    case 'timestamp':
    case 'instant':
      return { ...column, scale: size ?? 0 };
    default:
      return column;
  }
}

export function labelsOf(declaration: string): string[] | undefined {
  if (!declaration.startsWith('enum(')) return undefined;
  const quoted = [...declaration.matchAll(/'((?:[^']|'')*)'/g)];
  return quoted.map(([, label]) => label!.replaceAll("''", "'").replaceAll('\\\\', '\\'));
}

/** In a view, MySQL declares a computed BIT as an unsigned integer, and still sends it as a BIT. */
export function viewColumnFrom(name: string, declaration: string, nullable: boolean, sql: string): Column {
  const column = columnFrom(name, declaration, nullable, sql);
  return /int\b.* unsigned/.test(declaration) ? { ...column, readAs: `(${sql} + 0)` } : column;
}

/** Aliases every expression, since the driver throws at a name such as __proto__. */
export function selectList(expressions: readonly string[]): string {
  return expressions.map((sql) => `${sql} AS ${sql.endsWith(WIDENING) ? WIDENED_ALIAS : 'processor_value'}`).join(', ');
}

function declarationOf({ columnType = 0, characterSet, flags, decimals }: FieldPacket): string {
  const declaration = FIELD_TYPES[columnType] ?? (characterSet === BINARY_CHARSET ? 'longblob' : 'longtext');
  if (declaration === 'decimal') return `decimal(65,${Math.min(decimals, 30)})`;
  return declaration.endsWith('int') && Number(flags) & UNSIGNED_FLAG ? `${declaration} unsigned` : declaration;
}

/** A column of a query's result. */
export function columnOfField(field: FieldPacket): Column {
  const declaration = declarationOf(field);
  if (declaration === 'float' && field.decimals >= FLOATING) {
    const { name } = field;
    throw usageError(`MySQL would round the FLOAT column "${name}" of the query. Select CAST(${name} AS DOUBLE).`);
  }
  const isBoolean = declaration === 'tinyint' && field.columnLength === 1;
  return columnFrom(field.name, isBoolean ? 'tinyint(1)' : declaration, true, '');
}

/** Takes the place of the driver's parsers, which round, and which the user's settings may have changed. */
export function parserFor(field: FieldPacket, storedBits: readonly string[]): (bytes: Buffer) => unknown {
  const declaration = declarationOf(field);
  if (declaration.startsWith('bit')) return bitParser(field, storedBits);
  if (/int|year/.test(declaration)) return (bytes) => parseInteger(bytes.toString());
  if (/float|double/.test(declaration)) {
    const isWidened = field.name === WIDENED_ALIAS;
    return (bytes) => (isWidened ? shortestFloat32(Number(bytes.toString())) : Number(bytes.toString()));
  }
  if (declaration === 'longblob') return (bytes) => Buffer.from(bytes);
  if (!declaration.includes('time')) return (bytes) => bytes.toString();
  const zone = declaration.startsWith('timestamp') ? '+00' : '';
  return (bytes) => bytes.toString().replace(/\.0+$|(\.\d*[1-9])0+$/, '$1') + zone;
}

export type CellReader = (cell: TypeCastField, parseAsDriver: () => unknown) => unknown;

/** Gives what `parserFor` does. No setting changes how the driver reads a small integer, or a value as text. */
export function readerFor(field: FieldPacket, storedBits: readonly string[]): CellReader {
  const declaration = declarationOf(field);
  if (/^(tiny|small|medium)?int/.test(declaration)) return (_cell, parseAsDriver) => parseAsDriver();
  if (/^(longtext|date$|decimal)/.test(declaration)) return (cell) => cell.string('utf8');
  const parse = parserFor(field, storedBits);
  return (cell) => {
    const bytes = cell.buffer();
    return bytes && parse(bytes);
  };
}

/** The names of the BIT columns that come straight from a table. MySQL sees through a view only in a derived table. */
export function storedBitsOf(derived: readonly FieldPacket[]): string[] {
  return derived.filter((field) => declarationOf(field).startsWith('bit') && field.orgTable).map(({ name }) => name);
}

/** A stored BIT comes as its bytes, but a computed one may come as its digits, and 5 would be read as 53. */
function bitParser({ name, flags }: FieldPacket, storedBits: readonly string[]): (bytes: Buffer) => unknown {
  // MariaDB marks a computed one with the flag, and MySQL does not.
  if (Number(flags) & BINARY_FLAG || !storedBits.includes(name)) {
    throw usageError(`MySQL gives the computed BIT column "${name}" of the query in no certain form. Add + 0 to it.`);
  }
  return (bytes) => parseInteger(`0x${toHex(bytes)}`);
}

export function declare({ type, bits, length, precision, scale = 0, native }: ColumnSchema, keyWidth: number): string {
  const needsLength = keyWidth > 0 && /text|blob|json/.test(native?.declaration ?? '');
  if (native?.dialect === 'mysql' && !needsLength) return native.declaration;
  const keyLength = Math.min(length ?? Infinity, Math.floor(KEY_CHARACTERS / keyWidth));
  switch (type) {
    case 'integer':
      return bits === 16 ? 'smallint' : bits === 32 ? 'int' : 'bigint';
    case 'float':
      return 'double';
    case 'decimal':
      return precision && precision <= 65 && scale >= 0 && scale <= Math.min(precision, 30)
        ? `decimal(${precision},${scale})`
        : 'decimal(65,30)';
    case 'binary':
      return keyWidth ? `varbinary(${keyLength})` : 'longblob';
    // A TIMESTAMP ends in 2038.
    case 'instant':
    case 'timestamp':
      return 'datetime(6)';
    case 'time':
      return 'time(6)';
    case 'uuid':
      return 'varchar(36)';
    case 'boolean':
    case 'date':
      return type;
    default:
      return keyWidth ? `varchar(${keyLength})` : 'longtext';
  }
}
