import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { isFlatRow, isPlainObject } from '../support/plain-object.js';

/** For each record. What is larger is likelier to be something that all of them share. */
const MAX_OBJECTS = 1000;

type Fields = Record<string, unknown>;

/**
 * Notes the state of records, and gives a function that puts it back. A rollback does not undo `user.balance += 10`,
 * and the next attempt would add to it. Entities are changed in place, since a copy would not be one.
 */
export function snapshotRecords(records: readonly unknown[]): () => void {
  const states = new Map<object, unknown>();
  let limit = 0;
  function visit(value: object, isInternal: boolean): void {
    const state = stateOf(value);
    states.set(value, state);
    const children = types.isMap(value) ? [...value.values()] : state;
    for (const key in children as Fields) {
      const child = (children as Fields)[key];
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

function stateOf(value: object): unknown {
  if (types.isDate(value)) return value.getTime();
  if (ArrayBuffer.isView(value)) return undefined;
  return Array.isArray(value) || types.isSet(value) || types.isMap(value) ? Array.from<unknown>(value) : { ...value };
}

function restore(target: object, state: unknown): void {
  if (Object.isFrozen(target) && !types.isSet(target) && !types.isMap(target)) return;
  if (types.isDate(target)) {
    target.setTime(state as number);
  } else if (Array.isArray(target)) {
    target.length = 0;
    for (const item of state as unknown[]) target.push(item);
  } else if (types.isSet(target)) {
    target.clear();
    for (const item of state as unknown[]) target.add(item);
  } else if (types.isMap(target)) {
    target.clear();
    for (const [key, item] of state as [unknown, unknown][]) target.set(key, item);
  } else if (state) {
    for (const key of Object.keys(target)) if (!Object.hasOwn(state, key)) Reflect.deleteProperty(target, key);
    for (const [key, value] of Object.entries(state))
      if (!Object.is(Reflect.get(target, key), value)) Reflect.set(target, key, value);
  }
}
