import { preview, usageError } from '../support/errors.js';
import { digestOf } from '../support/identity.js';
import { isDate, isPlainObject } from '../support/plain-object.js';

/** Names an instance in locks and in the journal. `7` from a database and `'7'` from a command line are one. */
export function instanceKey(id: unknown): string {
  return digestOf(JSON.stringify(canonical(id, id)));
}

function canonical(part: unknown, id: unknown): unknown {
  if (typeof part === 'object' && part !== null) {
    if (isDate(part)) return part.toISOString();
    if (part instanceof Uint8Array) return Buffer.from(part).toString('hex');
    if (Array.isArray(part)) return part.map((item) => canonical(item, id));
    const entries = Object.entries(part).sort(([a], [b]) => (a < b ? -1 : 1));
    if (isPlainObject(part)) return Object.fromEntries(entries.map(([key, item]) => [key, canonical(item, id)]));
  } else if (part === null || part === undefined) {
    if (part !== id) return null;
  } else if (typeof part !== 'function' && typeof part !== 'symbol') {
    return String(part);
  }
  throw usageError(
    `An instance's id must be a plain value, or a list or object of them, but it is ${preview(id)}. ` +
      'Pass the id, and give the chain a "load" function.',
  );
}
