import { createHash } from 'node:crypto';
import { inspect } from 'node:util';

const WHOLE = { depth: null, maxArrayLength: null, maxStringLength: null, breakLength: Infinity, sorted: true };

/** A text that is the same for values with the same content. */
export function identityOf(value: unknown): string {
  return typeof value === 'object' ? inspect(value, WHOLE) : String(value);
}

/** A short hash of a value's content. */
export function digestOf(value: unknown): string {
  return createHash('sha256').update(identityOf(value)).digest('hex').slice(0, 32);
}
