import { isDate, isMap, isSet } from 'node:util/types';

const MAX_DEPTH = 2;
const MAX_KEYS = 100;

/**
 * Notices fields of a processor that change as it runs. It looks at each checkpoint, so it only glances: a
 * collection is known by its size.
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
    const now = new Map(unchanged.map(([name, value]) => [name, glance(value, 0)]));
    this.#before ??= now;
    for (const [name, look] of now) if (look !== this.#before.get(name)) this.#changed.add(name);
    return [...this.#changed];
  }
}

function fieldsOf(owner: object): [string, unknown][] {
  // Through descriptors, so that no getter runs.
  const names = Object.keys(owner).slice(0, MAX_KEYS);
  return names.map((name) => [name, Reflect.getOwnPropertyDescriptor(owner, name)?.value]);
}

function glance(value: unknown, depth: number): string {
  if (typeof value === 'string') return `${value.length} ${value.slice(0, 100)}`;
  if (typeof value === 'function') return '';
  if (typeof value !== 'object' || value === null) return String(value);
  if (isDate(value)) return String(value.getTime());
  if (isMap(value) || isSet(value)) return String(value.size);
  if (Array.isArray(value)) return String(value.length);
  // An instance of a class is a client or the like, whose insides change all the time.
  const isPlain = [Object.prototype, null].includes(Reflect.getPrototypeOf(value));
  if (!isPlain || depth === MAX_DEPTH) return '';
  return String(fieldsOf(value).map(([, item]) => glance(item, depth + 1)));
}
