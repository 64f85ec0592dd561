import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { contentsOf, refill } from '../support/contents.js';
import { isFlatRow, isPlainObject } from '../support/plain-object.js';

/** For each record. What is larger is likelier to be something that all of them share. */
const MAX_OBJECTS = 1000;

type Fields = Record<string, unknown>;

/**
 * Notes the state of records, and gives a function that puts it back. A rollback does not undo `user.balance += 10`,
 * and the next attempt would add to it. Entities are changed in place, since a copy would not be one.
 */
export function snapshotRecords(records: readonly unknown[]): () => void {
  const states = new Map<object, object>();
  let limit = 0;
  function visit(value: object, isInternal: boolean): void {
    const state = contentsOf(value) ?? { ...value };
    states.set(value, state);
    for (const key in state) {
      const child = (state as Fields)[key];
      if (typeof child !== 'object' || child === null || states.has(child) || states.size >= limit) continue;
      const isBelowInternal = isInternal || isInternalKey(value, key);
      if (isData(child, isBelowInternal)) visit(child, isBelowInternal);
    }
  }
  const flatRows = records.map((record) => {
    if (isFlatRow(record)) return { ...record };
    limit = states.size + MAX_OBJECTS;
    if (typeof record === 'object' && record !== null && !states.has(record)) visit(record, false);
    return undefined;
  });
  return () => {
    flatRows.forEach((state, place) => state && restore(records[place] as object, state));
    states.forEach((state, target) => restore(target, state));
  };
}

/** An ORM keeps its own bookkeeping under such names, and there an instance may be its client. */
function isInternalKey(owner: object, key: string): boolean {
  return (key[0] === '_' || key[0] === '$') && !isPlainObject(owner);
}

function isData(value: object, isInternal: boolean): boolean {
  if (Array.isArray(value) || types.isSet(value) || types.isMap(value)) {
    return (Array.isArray(value) ? value.length : value.size) <= MAX_OBJECTS;
  }
  if (isPlainObject(value) || types.isDate(value)) return true;
  if (isInternal || value instanceof EventEmitter || ArrayBuffer.isView(value)) return false;
  return Object.values(value).every((field) => typeof field !== 'function');
}

function restore(target: object, state: object): void {
  if (Object.isFrozen(target) && !types.isSet(target) && !types.isMap(target)) return;
  if (Array.isArray(state)) return refill(target, state);
  for (const key of Object.keys(target)) if (!Object.hasOwn(state, key)) Reflect.deleteProperty(target, key);
  for (const [key, value] of Object.entries(state))
    if (!Object.is(Reflect.get(target, key), value)) Reflect.set(target, key, value);
}
