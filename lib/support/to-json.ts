import { errorToJson } from './error-to-json.js';
import { isError } from './errors.js';

/** JSON for people and other programs to read, of any value. It never throws, and is not meant to be read back. */
export function toJson(value: unknown, mask?: (text: string) => string): string {
  const ancestors: unknown[] = [];
  const originals: unknown[] = [];
  function replace(this: unknown, _key: string, item: unknown): unknown {
    if (mask && typeof item === 'string') return mask(item);
    if (typeof item === 'bigint' || (typeof item === 'number' && !Number.isFinite(item))) return String(item);
    if (typeof item !== 'object' || item === null) return item;
    originals.length = ancestors.length = ancestors.lastIndexOf(this) + 1;
    if (originals.includes(item)) return '[circular]';
    const plain = asPlain(item);
    ancestors.push(plain);
    originals.push(item);
    return plain;
  }
  return JSON.stringify(value, replace) ?? 'null';
}

function asPlain(item: object): object {
  if (isError(item)) return errorToJson(item);
  if (item instanceof Set) return [...item];
  if (!(item instanceof Map)) return item;
  return [...item.keys()].every((key) => typeof key === 'string') ? (Object.fromEntries(item) as object) : [...item];
}
