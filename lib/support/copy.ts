import { isDate, isFlatRow, isPlainObject } from './plain-object.js';
import { setColumn, type Row } from './rows.js';

const MAX_RECORD_PARTS = 10_000;

/** A plain object one level deep. Anything else is given back as it is. */
export function shallowCopy<T>(value: T): T {
  return isPlainObject(value) && Reflect.getPrototypeOf(value) !== null ? { ...value } : value;
}

/** Plain data to any depth. Functions and class instances are shared, as a copy could break them. */
export function deepCopy<T>(value: T): T {
  return copyWithin(value, Infinity);
}

/** Like `deepCopy`, but a very large part is shared: it is likelier to be a table that every record points to. */
export function copyOfRecord<T>(record: T): T {
  return isFlatRow(record) ? { ...record } : copyWithin(record, MAX_RECORD_PARTS);
}

function copyWithin<T>(value: T, most: number, copies?: Map<object, unknown>): T {
  if (typeof value !== 'object' || value === null) return value;
  if (copies?.has(value)) return copies.get(value) as T;
  if (copies && (copies.size > most || countOf(value) > most)) return value;
  if (isDate(value)) return new Date(value.getTime()) as T;
  if (Buffer.isBuffer(value)) return Buffer.from(value) as T;
  const copy = startCopy(value);
  if (copy === value) return value;
  const child = (item: unknown): unknown => copyWithin(item, most, (copies ??= new Map()).set(value, copy));
  if (value instanceof Map) value.forEach((item, key) => (copy as Map<unknown, unknown>).set(key, child(item)));
  else if (value instanceof Set) value.forEach((item) => (copy as Set<unknown>).add(child(item)));
  else for (const key in value) if (typeof value[key] === 'object') setColumn(copy as Row, key, child(value[key]));
  return copy as T;
}

/** The fields of an object or an array, an empty Map or Set, or else the value itself. */
function startCopy(value: object): unknown {
  const prototype = Reflect.getPrototypeOf(value);
  if (prototype === Object.prototype) return { ...value };
  if (prototype === null) return Object.assign(Object.create(null), value);
  if (prototype === Array.prototype) return (value as unknown[]).slice();
  if (prototype === Map.prototype) return new Map();
  return prototype === Set.prototype ? new Set() : value;
}

function countOf(value: object): number {
  return Array.isArray(value) ? value.length : value instanceof Map || value instanceof Set ? value.size : 0;
}
