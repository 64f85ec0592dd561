import { decodeValue, encodeLoosely, plainPartOf } from '../codec/stored-value.js';
import { isUndeliverable } from '../codec/undeliverable.js';
import { identifierOf } from '../contracts/job.js';
import type { StoredFailure } from '../contracts/journal-store.js';
import type { Processor } from '../contracts/processor.js';
import type { Failure } from '../contracts/report.js';
import type { RecordState } from '../engine/record-state.js';
import { idOf, type Run } from '../engine/run.js';
import { errorFromJson, errorToJson } from '../support/error-to-json.js';
import { messageOf } from '../support/errors.js';
import { textOfId } from '../support/identity.js';
import { maskSecrets, withoutPasswords } from '../support/secrets.js';

export const UNREADABLE = 'it could not be read whole';
export const WORK_DONE = 'its work was done, and only its outcome could not leave the worker';
export const NOT_PLAIN = 'it is not plain data';

/** A record that could not be stored is looked for in the source again. */
export function isFoundById({ unretriable, recordId }: Pick<StoredFailure, 'unretriable' | 'recordId'>): boolean {
  return unretriable === NOT_PLAIN && recordId !== undefined;
}

export function storedIdOf(processor: Processor, record: unknown): string | undefined {
  const id = identifierOf(processor, record);
  return id === undefined ? undefined : maskSecrets(textOfId(id));
}

export function storedFailureOf(run: Run, item: RecordState): StoredFailure {
  const id = idOf(run, item.original);
  let unretriable = item.unreadable ? UNREADABLE : item.writes > 0 ? 'some of its rows were written' : undefined;
  if (isUndeliverable(item.outcome)) unretriable ??= WORK_DONE;
  const plain = plainPartOf(item.original);
  const isPlain = Object.is(plain, item.original);
  if (!isPlain) unretriable ??= NOT_PLAIN;
  const shown = withoutPasswords(plain);
  if (shown !== plain) unretriable ??= 'a password in it was masked';
  const named = id === undefined ? undefined : typeof id === 'bigint' ? String(id) : messageOf(id);
  return {
    position: item.index,
    recordId: isPlain ? named : storedIdOf(run.processor, item.original),
    record: encodeLoosely(shown),
    error: errorToJson(item.outcome),
    attempts: item.attempt,
    at: Date.now(),
    unretriable,
  };
}

export function failureFrom({ position, record, error }: StoredFailure): Failure {
  return { index: position, record: decodeValue(record), error: errorFromJson(error) };
}
