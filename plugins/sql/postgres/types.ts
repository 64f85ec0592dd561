import type { ColumnSchema, ColumnType } from '../../../lib/contracts/table-schema.js';
import type { Column } from '../../shared/database/database.js';
import { parseInteger } from '../../shared/database/values.js';

/** By the OID of the type, which is fixed for those that are built in. */
const TYPES = new Map<number, Pick<ColumnSchema, 'type' | 'bits'>>([
  [16, { type: 'boolean' }],
  [17, { type: 'binary' }],
  [20, { type: 'integer', bits: 64 }],
  [21, { type: 'integer', bits: 16 }],
  [23, { type: 'integer', bits: 32 }],
  [25, { type: 'text' }],
  [114, { type: 'json' }],
  [700, { type: 'float', bits: 32 }],
  [701, { type: 'float', bits: 64 }],
  [1042, { type: 'text' }],
  [1043, { type: 'text' }],
  [1082, { type: 'date' }],
  [1083, { type: 'time' }],
  [1114, { type: 'timestamp' }],
  [1184, { type: 'instant' }],
  [1700, { type: 'decimal' }],
  [2950, { type: 'uuid' }],
  [3802, { type: 'json' }],
]);

/** Types from here on belong to one database, and another need not have them. */
const FIRST_USER_OID = 16_384;

const PARSERS: Partial<Record<ColumnType, (text: string) => unknown>> = {
  boolean: (text) => text === 't',
  binary: (text) => Buffer.from(text.slice(2), 'hex'),
  integer: parseInteger,
  float: Number,
};

/** Takes the place of the driver's parsers, which round to milliseconds and which a program may have replaced. */
export function parserFor(oid: number): (text: string) => unknown {
  return PARSERS[TYPES.get(oid)?.type ?? 'other'] ?? String;
}

/** `declaration` is what `format_type` gives, such as `numeric(10,2)`. */
export function columnFrom(name: string, oid: number, declaration: string, nullable: boolean): Column {
  const { type = 'other', bits } = TYPES.get(oid) ?? {};
  const [size, scale = 0] = /\((.+)\)/.exec(declaration)?.[1]!.split(',').map(Number) ?? [];
  const limits = type === 'decimal' ? { precision: size, scale } : type === 'text' ? { length: size } : { scale: size };
  return {
    name,
    type,
    nullable,
    ...(bits && { bits }),
    ...(size !== undefined && type !== 'other' && limits),
    ...(oid < FIRST_USER_OID && { native: { dialect: 'postgres', declaration } }),
  };
}

export function declare({ type, bits, length, precision, scale = 0, native }: ColumnSchema): string {
  if (native?.dialect === 'postgres') return native.declaration;
  switch (type) {
    case 'integer':
      return bits === 16 ? 'smallint' : bits === 32 ? 'integer' : 'bigint';
    case 'float':
      return bits === 32 ? 'real' : 'double precision';
    case 'decimal':
      return precision ? `numeric(${precision},${scale})` : 'numeric';
    case 'text':
      return length ? `varchar(${length})` : 'text';
    case 'binary':
      return 'bytea';
    case 'instant':
      return 'timestamptz';
    case 'json':
      return 'jsonb';
    case 'other':
    case 'unknown':
      return 'text';
    default:
      return type;
  }
}
