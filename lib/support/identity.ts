import { createHash } from 'node:crypto';
import { inspect, types } from 'node:util';
import { isPlainObject } from './plain-object.js';

const WHOLE = { depth: null, maxArrayLength: null, maxStringLength: null, breakLength: Infinity, sorted: true };

/** A text that is the same for values with the same content. For plain data it is a stored format. */
export function identityOf(value: unknown): string {
  return typeof value === 'object' ? textOf(value, []) : String(value);
}

/** A short hash of a value's content. */
export function digestOf(value: unknown): string {
  return createHash('sha256').update(identityOf(value)).digest('hex').slice(0, 32);
}

/** Not `inspect`, whose text differs between versions of Node and shows only the first 50 bytes of a Buffer. */
function textOf(value: unknown, ancestors: readonly object[]): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'function';
  if (typeof value !== 'object' || value === null) return String(value);
  if (types.isDate(value)) return `date(${value.getTime()})`;
  if (ArrayBuffer.isView(value)) {
    return `bytes(${Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64')})`;
  }
  if (ancestors.includes(value)) return 'circular';
  const path = [...ancestors, value];
  const inner = (item: unknown): string => textOf(item, path);
  if (Array.isArray(value)) return `[${Array.from(value, inner).join()}]`;
  if (types.isMap(value) || types.isSet(value))
    return `set(${Array.from<unknown, string>(value, inner).sort().join()})`;
  // Only an instance's own class knows what it holds.
  if (!isPlainObject(value)) return inspect(value, WHOLE);
  const fields = Object.entries(value).map(([name, item]) => `${JSON.stringify(name)}:${inner(item)}`);
  return `{${fields.sort().join()}}`;
}

/** A text for an id. One of a class, such as an ObjectId or a Decimal, is known by what it says of itself. */
export function textOfId(id: unknown): string {
  const isPlain = typeof id !== 'object' || id === null || isPlainObject(id) || Array.isArray(id) || types.isDate(id);
  const text = isPlain || ArrayBuffer.isView(id) ? undefined : String(id);
  return text === undefined || text.startsWith('[object ') ? identityOf(id) : text;
}
