import { inspect } from 'node:util';

const WHOLE = { depth: null, maxArrayLength: null, maxStringLength: null, breakLength: Infinity, sorted: true };

/** A text that is the same for values with the same content. */
export function identityOf(value: unknown): string {
  return typeof value === 'object' ? inspect(value, WHOLE) : String(value);
}
