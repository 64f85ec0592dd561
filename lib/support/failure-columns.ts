import { isDate } from 'node:util/types';
import { isPlainObject } from './plain-object.js';
import type { Row } from './rows.js';
import { toJson } from './to-json.js';

/** The columns that a CSV of failed records has besides their fields. */
export const OWN_COLUMNS = {
  /** Which record it is. In an export that is the run and the index, as in `k3x9…:41`, by which a fix finds it. */
  key: '_failure',
  error: '_error',
  /** All of a record whose fields cannot be columns. */
  whole: '_record',
} as const;

const TAKEN = [OWN_COLUMNS.key, OWN_COLUMNS.error, ''];

/** The record itself if it is a plain object with no name that is taken, and otherwise one column that holds it. */
export function fieldsOf(record: unknown): Row {
  const fits = isPlainObject(record) && !TAKEN.some((name) => Object.hasOwn(record, name));
  return fits ? record : { [OWN_COLUMNS.whole]: record };
}

/** A value as a person sees it in a CSV. */
export function cellOf(value: unknown): string {
  if (value === null || value === undefined) return '';
  // Through UTF-8, which has no room for half a character.
  if (typeof value !== 'object') return Buffer.from(String(value)).toString();
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  return isDate(value) ? (value.toJSON() ?? '') : toJson(value);
}
