import { isDate, isMap, isSet, isTypedArray } from 'node:util/types';
import { isPlainObject } from '../support/plain-object.js';

const MAX_DEPTH = 3;
const MAX_KEYS = 100;
/** How many values of one field are looked at. */
const MAX_VALUES = 300;

const instanceNumbers = new WeakMap<object, number>();
let instances = 0;

/**
 * Notices fields of a processor that change as it runs. It looks at each checkpoint, so it only glances: a
 * large collection is known by its size and its first values.
 */
export class FieldWatch {
  readonly #processor: object;
  readonly #changed: Set<string>;
  #before: Map<string, string> | undefined;

  constructor(processor: object, changedEarlier: readonly string[] = []) {
    this.#processor = processor;
    this.#changed = new Set(changedEarlier);
  }

  /** The names of those that differ, or ever did, from what the first call saw. */
  changed(): string[] {
    const unchanged = fieldsOf(this.#processor).filter(([name]) => !this.#changed.has(name));
    const now = new Map(unchanged.map(([name, value]) => [name, summarize(value, 0, { left: MAX_VALUES })]));
    this.#before ??= now;
    for (const [name, summary] of now) if (summary !== this.#before.get(name)) this.#changed.add(name);
    return [...this.#changed];
  }
}

function fieldsOf(owner: object): [string, unknown][] {
  // Through descriptors, so that no getter runs.
  const names = Object.keys(owner).slice(0, MAX_KEYS);
  return names.map((name) => [name, Reflect.getOwnPropertyDescriptor(owner, name)?.value]);
}

function summarize(value: unknown, depth: number, budget: { left: number }): string {
  budget.left--;
  if (typeof value === 'string') return `${value.length} ${value.slice(0, 100)}`;
  if (typeof value === 'function') return '';
  if (typeof value !== 'object' || value === null) return String(value);
  if (isDate(value)) return String(value.getTime());
  const contents = contentsOf(value);
  // An instance of a class may be a client, whose insides change all the time. Only its replacement counts.
  if (!contents) return `#${instanceNumbers.get(value) ?? (instanceNumbers.set(value, ++instances), instances)}`;
  let summary = String(contents.size);
  for (const item of depth < MAX_DEPTH ? contents.items : []) {
    if (budget.left <= 0) break;
    summary += `,${summarize(item, depth + 1, budget)}`;
  }
  return summary;
}

function contentsOf(value: object): { size: number; items: Iterable<unknown> } | undefined {
  if (isMap(value) || isSet(value)) return { size: value.size, items: value.values() };
  if (Array.isArray(value) || isTypedArray(value)) return { size: value.length, items: value };
  if (!isPlainObject(value)) return undefined;
  return { size: Object.keys(value).length, items: fieldsOf(value).map(([, item]) => item) };
}
