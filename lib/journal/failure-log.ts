import { decodeValue, encodeLoosely, encodeValue } from '../codec/stored-value.js';
import { isUndeliverable } from '../codec/undeliverable.js';
import type { StoredFailure } from '../contracts/journal-store.js';
import type { Failure } from '../contracts/report.js';
import type { RecordState } from '../engine/record-state.js';
import { idOf, type Run } from '../engine/run.js';
import { errorFromJson, errorToJson } from '../support/error-to-json.js';
import { messageOf } from '../support/errors.js';
import { withoutPasswords } from '../support/secrets.js';

export const UNREADABLE = 'it could not be read whole';
export const WORK_DONE = 'its work was done, and only its outcome could not leave the worker';

export function storedFailureOf(run: Run, item: RecordState): StoredFailure {
  const id = idOf(run, item.original);
  let unretriable = item.unreadable ? UNREADABLE : item.writes > 0 ? 'some of its rows were written' : undefined;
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
