import { isDeepStrictEqual } from 'node:util';
import type { FlatRow } from '../../codec/flat-list.js';
import type { Packer } from '../../codec/packet.js';
import { contentsOf, refill } from '../../support/contents.js';

type Fields = Record<string, unknown>;
/** A key of an object, or a position among the contents of an array, Map or Set. */
type Step = string | number;

/** What `process` did to one object within a record. `was` lets the caller notice that its copy has moved on. */
export type Change =
  | { readonly path: Step[]; readonly key: string; readonly was: unknown; readonly now?: [unknown] }
  | { readonly path: Step[]; readonly was: unknown; readonly contents: unknown[] };

interface Watched {
  readonly target: object;
  readonly path: Step[];
  readonly before: Fields | unknown[];
}

/** Notes the state of a record in a worker. The function that it returns lists what has changed since. */
export function watchRecord(record: unknown, sent?: FlatRow): ((packer: Packer) => Change[] | undefined) | undefined {
  if (!isObject(record)) return undefined;
  if (!sent) return watch(record, stateOf(record));
  const before = (): Fields => Object.fromEntries(sent.keys.map((key, place) => [key, sent.cells[place]]));
  return (packer) => (isAsSent(record as Fields, sent) ? undefined : watch(record, before())(packer));
}

function isAsSent(row: Fields, { keys, cells }: FlatRow): boolean {
  let place = 0;
  for (const key in row) if (key !== keys[place] || !Object.is(row[key], cells[place++])) return false;
  return place === keys.length;
}

function watch(record: object, state: Watched['before']): (packer: Packer) => Change[] {
  const watched: Watched[] = [{ target: record, path: [], before: state }];
  let seen: Set<object> | undefined;
  for (const { path, before } of watched) {
    for (const key in before) {
      const child = (before as Fields)[key];
      if (!isObject(child) || (seen ??= new Set([record])).has(child)) continue;
      seen.add(child);
      watched.push({ target: child, path: [...path, Array.isArray(before) ? +key : key], before: stateOf(child) });
    }
  }
  return (packer) => {
    const changes: Change[] = [];
    let states: Map<object, Watched['before']> | undefined;
    const stateBefore = (target: object): Watched['before'] =>
      (states ??= new Map(watched.map((each) => [each.target, each.before]))).get(target) ?? [];
    const was = (value: unknown): unknown => outline(value, stateBefore);
    for (const { target, path, before } of watched) {
      if (!Array.isArray(before)) {
        compareFields(target as Fields, before, (key, kept) => {
          const change = { path, key, was: was(ownField(before, key)) };
          changes.push(kept ? { ...change, now: [packer.copy({ [key]: (target as Fields)[key] })[key]] } : change);
        });
        continue;
      }
      const contents = contentsOf(target) ?? [];
      if (!sameItems(contents, before)) changes.push({ path, was: was(target), contents: packer.copy(contents) });
    }
    return changes;
  };
}

/** Makes the same changes to the caller's record. False if something else has changed the same place meanwhile. */
export function applyChanges(record: unknown, changes: readonly Change[]): boolean {
  const listed = new Map<object, unknown[] | undefined>();
  const childAt = (parent: unknown, step: Step): unknown => {
    if (!isObject(parent)) return undefined;
    if (typeof step === 'string') return (parent as Fields)[step];
    if (!listed.has(parent)) listed.set(parent, contentsOf(parent));
    return listed.get(parent)?.[step];
  };
  const targets = changes.map(({ path }) => path.reduce(childAt, record));
  const untouched = changes.every((change, position) => {
    const target = targets[position];
    if (!isObject(target)) return false;
    return isDeepStrictEqual(outline('key' in change ? ownField(target, change.key) : target, stateOf), change.was);
  });
  if (untouched) changes.forEach((change, position) => apply(change, targets[position] as object));
  return untouched;
}

function apply(change: Change, target: object): void {
  if ('contents' in change) return refill(target, change.contents);
  const { key, now } = change;
  if (!now) delete (target as Fields)[key];
  else Object.defineProperty(target, key, { value: now[0], enumerable: true, writable: true, configurable: true });
}

function compareFields(target: Fields, before: Fields, changed: (key: string, kept: boolean) => void): void {
  for (const key in target) if (!Object.hasOwn(before, key) || !Object.is(before[key], target[key])) changed(key, true);
  for (const key in before) if (!Object.hasOwn(target, key)) changed(key, false);
}

/** All that a value holds, as a flat list that is the same on any thread. */
function outline(value: unknown, read: (target: object) => Watched['before']): unknown {
  if (!isObject(value)) return value;
  const items: unknown[] = [];
  const reached = new Set([value]);
  for (const target of reached) {
    // An error's fields are described rather than copied, so the two sides may differ.
    if (target instanceof Error) continue;
    const state = read(target);
    for (const item of Array.isArray(state) ? state : Object.entries(state).flat()) {
      if (isObject(item)) reached.add(item);
      items.push(isObject(item) ? '[object]' : item);
    }
  }
  return items;
}

function stateOf(target: object): Fields | unknown[] {
  return contentsOf(target) ?? { ...target };
}

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
const ownField = (owner: object, key: string): unknown =>
  Object.hasOwn(owner, key) ? (owner as Fields)[key] : undefined;
const sameItems = (a: unknown[], b: unknown[]): boolean =>
  a.length === b.length && a.every((item, position) => Object.is(item, b[position]));
