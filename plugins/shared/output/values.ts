import { preview } from '../../../lib/support/errors.js';
import { isDate } from '../../../lib/support/plain-object.js';
import { inSourceOrder, isIndexKey, type Row } from '../../../lib/support/rows.js';
import { plainCharacters, type ByteWriter } from '../text/byte-writer.js';
import { hasOnlyKeys, valueError, type EncoderContext } from './output-format.js';

const MAX_DEPTH = 100;
const PLAIN_IN_JSON = plainCharacters('"\\');
const [QUOTE, CLOSING_BRACE] = [0x22, 0x7d];

/** Like JSON.stringify, except that it refuses what that would drop or change, and writes a BigInt as its digits. */
function exactJson(value: unknown, column?: string, depth = 0): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'number') return Number.isFinite(value) ? jsonNumber(value) : refuse(value, column);
  if (typeof value === 'boolean' || typeof value === 'bigint') return String(value);
  if (value === null || value === undefined) return 'null';
  if (depth > MAX_DEPTH) throw valueError(`The column "${column}" holds itself, or is over ${MAX_DEPTH} levels deep.`);
  if (Array.isArray(value)) return `[${Array.from(value, (item) => exactJson(item, column, depth + 1)).join(',')}]`;
  const text = standardText(value, column);
  if (text !== undefined) return JSON.stringify(text);
  if (hasToJson(value)) return exactJson(value.toJSON(), column, depth + 1);
  if (!hasOnlyKeys(value)) return refuse(value, column);
  if (Object.values(value).every(isOrdinary)) return JSON.stringify(value);
  return objectToJson(value, Object.keys(value), column, depth);
}

/** Gives `exactJson` for whole rows, with keys such as `2024` where the source has them. */
export function rowToJson({ sourceColumns }: EncoderContext): (row: Row) => string {
  let columns: readonly string[] | undefined;
  let reorders = false;
  return (row) => {
    if (columns !== sourceColumns?.()) reorders = (columns = sourceColumns?.() ?? []).some(isIndexKey);
    return reorders ? objectToJson(row, inSourceOrder(Object.keys(row), columns), undefined, 0) : exactJson(row);
  };
}

/** Gives `Encoder.write` for the JSON of a row. It spells each key once, and not for every row. */
export function jsonRowWriter({ sourceColumns }: EncoderContext): (row: Row, out: ByteWriter) => boolean {
  const keys: string[] = [];
  const openings: Buffer[] = [];
  return (row, out) => {
    let place = 0;
    for (const key in row) {
      if (keys[place] !== key) {
        if (isIndexKey(key) && sourceColumns) return false;
        openings[place] = Buffer.from(`${place === 0 ? '{' : ','}${JSON.stringify((keys[place] = key))}:`);
      }
      const value = row[key];
      if (value === undefined) return false;
      out.addBytes(openings[place++] as Buffer);
      const isWritten =
        typeof value === 'string'
          ? out.addIf(PLAIN_IN_JSON, value, QUOTE)
          : typeof value === 'number' && out.addIfShort(value);
      if (!isWritten) out.add(exactJson(value, key, 1));
    }
    out.addByte(CLOSING_BRACE);
    return place > 0;
  };
}

function objectToJson(value: Row, keys: readonly string[], column: string | undefined, depth: number): string {
  const member = (key: string): string => `${JSON.stringify(key)}:${exactJson(value[key], column ?? key, depth + 1)}`;
  const given = keys.filter((key) => value[key] !== undefined);
  return `{${given.map(member).join(',')}}`;
}

/** The text of a cell that is not null. */
export function toText(value: unknown, column: string): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'number') return Object.is(value, -0) ? '-0' : String(value);
  const text = standardText(value, column) ?? (hasToJson(value) ? value.toJSON() : undefined);
  return typeof text === 'string' ? text : exactJson(value, column);
}

function standardText(value: unknown, column: string | undefined): string | undefined {
  if (isDate(value)) return Number.isNaN(value.getTime()) ? refuse(value, column) : value.toISOString();
  if (!(value instanceof Uint8Array)) return undefined;
  return Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64');
}

function jsonNumber(value: number): string {
  if (Object.is(value, -0)) return '-0';
  // Written out, 2 ** 60 would end in zeros, and be read back as an exact integer that it is not.
  return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
}

function isOrdinary(value: unknown): boolean {
  if (typeof value === 'number') return Math.abs(value) <= Number.MAX_SAFE_INTEGER && !Object.is(value, -0);
  return typeof value === 'string' || typeof value === 'boolean' || value === null;
}

function hasToJson(value: unknown): value is { toJSON(): unknown } {
  return typeof (value as { toJSON?: unknown } | undefined)?.toJSON === 'function';
}

function refuse(value: unknown, column: string | undefined): never {
  throw valueError(`The column "${column}" holds ${preview(value)}, which has no exact form here. Convert it first.`);
}
