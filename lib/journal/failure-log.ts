import { messageOf } from '../support/errors.js';
import type { Failure } from '../contracts/report.js';
import type { Run } from '../engine/run.js';
import type { RecordState } from '../engine/record-state.js';
import { errorToJson, type ErrorJson } from '../support/error-to-json.js';
import { maskSecrets } from '../support/secrets.js';
import { isUndeliverable } from '../codec/undeliverable.js';
import type { StoredFailure } from '../contracts/journal-store.js';
import { decodeValue, encodeLoosely, encodeValue } from '../codec/stored-value.js';

export const UNREADABLE = 'it could not be read whole';
export const WORK_DONE = 'its work was done, and only its outcome could not leave the worker';

export function storedFailureOf(run: Run, item: RecordState): StoredFailure {
  const id = run.idOf(item.original);
  let unretriable = item.unreadable ? UNREADABLE : item.delivered > 0 ? 'some of its rows were written' : undefined;
  if (isUndeliverable(item.outcome)) unretriable ??= WORK_DONE;
  let record: Uint8Array;
  const shown = withoutPasswords(item.original);
  if (shown !== item.original) unretriable ??= 'a password in it was masked';
  try {
    record = encodeValue(shown);
  } catch {
    record = encodeLoosely(shown);
    unretriable ??= 'it is not plain data';
  }
  return {
    position: item.index,
    recordId: id === undefined ? undefined : typeof id === 'bigint' ? String(id) : messageOf(id),
    record,
    error: errorToJson(item.outcome),
    attempts: item.attempt,
    at: Date.now(),
    unretriable,
  };
}

export function failureFrom({ position, record, error }: StoredFailure): Failure {
  return { index: position, record: decodeValue(record), error: errorFromJson(error) };
}

export function errorFromJson({ cause, message, ...fields }: ErrorJson): Error {
  return Object.assign(new Error(message, cause && { cause: errorFromJson(cause) }), fields);
}

/** Gives the same value back unless it holds a URL with a password. Tokens in a record's URLs are its data. */
export function withoutPasswords(value: unknown, depth = 0): unknown {
  if (typeof value === 'string') return maskSecrets(value, { tokens: false });
  if (typeof value !== 'object' || value === null || depth > 4) return value;
  if (!Array.isArray(value) && Reflect.getPrototypeOf(value) !== Object.prototype) return value;
  const entries = Object.entries(value).map(([key, item]) => [key, withoutPasswords(item, depth + 1)] as const);
  if (entries.every(([key, item]) => Object.is(item, Reflect.get(value, key)))) return value;
  return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
}
