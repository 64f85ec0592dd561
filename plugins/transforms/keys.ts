import { createHash } from 'node:crypto';
import { aWholeNumber } from '../../lib/support/check-options.js';
import { identityOf } from '../../lib/support/identity.js';
import type { Row } from '../../lib/support/rows.js';
import { badRow } from './named-columns.js';

const MAX_PLAIN_KEY = 64;

const DEFAULT_MAX_KEYS = 5_000_000;
/** A Map holds no more than 2^24 entries. */
export const aKeyLimit = aWholeNumber(1, 16_000_000);

/** The same for rows with the same values in these columns. A number equals its text, as a CSV's id equals a table's. */
export function keyOf(row: Row, columns: readonly string[]): string {
  return shortKey(columns.map((column) => comparable(row[column])));
}

/** The same for rows with the same columns and values, in any order. */
export function keyOfWholeRow(row: Row): string {
  const columns = Object.keys(row).sort();
  return shortKey(columns.flatMap((column) => [column, comparable(row[column])]));
}

export function checkRoom(held: number, maxKeys = DEFAULT_MAX_KEYS): void {
  if (held < maxKeys) return;
  const advice = 'Raise "maxKeys", or load the rows into a database and do this in SQL.';
  throw badRow('ERR_TOO_MANY_KEYS', `It holds every key in memory, and there are more than ${maxKeys}. ${advice}`);
}

function comparable(value: unknown): unknown {
  if (value === null || value === undefined) return null;
  if (value instanceof Uint8Array) return ['bytes', Buffer.from(value).toString('base64')];
  return typeof value === 'object' ? [identityOf(value)] : String(value);
}

/** A new string, so it does not keep alive the block of a file from which the values were cut. */
function shortKey(parts: readonly unknown[]): string {
  const key = JSON.stringify(parts);
  return key.length <= MAX_PLAIN_KEY ? key : createHash('sha256').update(key).digest('base64');
}
