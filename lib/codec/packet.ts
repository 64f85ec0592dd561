import { types } from 'node:util';
import { isError, preview } from '../support/errors.js';
import { orNothing } from '../support/or-nothing.js';
import { isDate, isPlainObject } from '../support/plain-object.js';
import { lineageOf, prototypeFor, type Lineage } from './error-classes.js';

const MAX_DEPTH = 500;
/** Marks the prototype of a Map, Set or Date that is guarded, and still plain data. */
export const GUARDED = Symbol.for('processor-thread.guarded');

type Fields = Record<string, unknown>;
type Repair = [object, 'buffer' | 'bare'] | [object, 'error', Lineage, Fields, hidden: string[]];

/** Survives structured clone and `v8.serialize`. `repairs` lists what those two would get wrong. */
export interface Packet<T> {
  readonly value: T;
  readonly repairs: Repair[];
}

/** Something that is not plain data. */
export class Unsendable extends Error {
  path = '';

  /** As in `record.user is an instance of User`. */
  at(root: string): string {
    return `${root}${this.path.length > 200 ? `${this.path.slice(0, 200)}…` : this.path} is ${this.message}`;
  }
}

/** Copies values for another thread or machine, refusing whatever would arrive changed. Guards are left behind. */
export class Packer {
  readonly #repairs: Repair[] = [];
  readonly #copies = new Map<object, unknown>();
  /** Inside an error, what cannot be sent is described instead: an error must always arrive. */
  #lenient = false;

  /** Throws `Unsendable`. With `shared`, objects met in earlier calls stay one object. */
  copy<T>(value: T, { shared = false } = {}): T {
    if (!shared && this.#copies.size > 0) this.#copies.clear();
    try {
      return this.#copy(value, 0) as T;
    } catch (error) {
      this.#copies.clear();
      throw error instanceof Unsendable ? error : new Unsendable(`unreadable (${preview(error)})`);
    }
  }

  /** Never throws. An instance gives its fields, and what else is not plain data is described. */
  copyLoosely(value: unknown): unknown {
    this.#lenient = true;
    try {
      const isInstance = typeof value === 'object' && value !== null && !isData(value) && !isError(value);
      return this.copy(isInstance ? { ...value } : value);
    } catch {
      return preview(value);
    } finally {
      this.#lenient = false;
    }
  }

  /** Everything in `value` that came from a user must have been through `copy`. */
  seal<T>(value: T): Packet<T> {
    return { value, repairs: this.#repairs };
  }

  #copy(value: unknown, depth: number): unknown {
    if (typeof value === 'function' || typeof value === 'symbol') return this.#refuse(value, `a ${typeof value}`);
    if (typeof value !== 'object' || value === null) return value;
    const known = this.#copies.get(value);
    if (known) return known;
    if (depth > MAX_DEPTH) return this.#refuse(value, `nested more than ${MAX_DEPTH} deep`);
    if (isPlainObject(value)) return this.#copyObject(value, depth);
    if (isError(value)) return this.#copyError(value, depth);
    if (!isData(value)) return this.#refuse(value, `an instance of ${value.constructor?.name || 'a class'}`);
    if (Array.isArray(value))
      return this.#copyFields(this.#remember(value, Object.assign(new Array(value.length), value)), depth);
    if (['Map', 'Set'].includes(tagOf(value))) return this.#copyCollection(value as Set<unknown>, depth);
    if (isDate(value)) return this.#remember(value, new Date(value.getTime()));
    if (types.isRegExp(value)) return this.#remember(value, new RegExp(value));
    if (!Buffer.isBuffer(value)) return this.#remember(value, structuredClone(value));
    // A small Buffer is a view of a shared pool, all of which a clone would take along.
    const bytes = this.#remember(value, new Uint8Array(value));
    this.#repairs.push([bytes, 'buffer']);
    return bytes;
  }

  #copyObject(value: object, depth: number): object {
    const copy = this.#remember(value, { ...value });
    if (Reflect.getPrototypeOf(value) === null) this.#repairs.push([copy, 'bare']);
    return this.#copyFields(copy, depth);
  }

  #copyFields<T extends object>(copy: T, depth: number): T {
    const fields = copy as Fields;
    for (const key in fields) {
      const type = typeof fields[key];
      if (type !== 'object' && type !== 'function' && type !== 'symbol') continue;
      fields[key] = this.#copyChild(fields[key], Array.isArray(copy) ? `[${key}]` : `.${key}`, depth);
    }
    return copy;
  }

  #copyCollection(value: Map<unknown, unknown> | Set<unknown>, depth: number): object {
    const copy = this.#remember(value, tagOf(value) === 'Map' ? new Map() : new Set());
    for (const [key, item] of value.entries()) {
      const child = this.#copyChild(item, '[…]', depth);
      if (copy instanceof Map) copy.set(this.#copyChild(key, '[…]', depth), child);
      else copy.add(child);
    }
    return copy;
  }

  #copyChild(child: unknown, step: string, depth: number): unknown {
    try {
      return this.#copy(child, depth + 1);
    } catch (error) {
      if (error instanceof Unsendable) error.path = step + error.path;
      throw error;
    }
  }

  #copyError(error: Error, depth: number): Error {
    const copy = this.#remember(error, new Error());
    const names = new Set(['name', 'message', 'stack', ...Object.getOwnPropertyNames(error), ...gettersOf(error)]);
    const wasLenient = this.#lenient;
    this.#lenient = true;
    const read = (name: string): unknown => orNothing(() => Reflect.get(error, name));
    const fields = Object.fromEntries([...names].map((name) => [name, this.#copy(read(name), depth + 1)]));
    this.#lenient = wasLenient;
    const hidden = [...names].filter((name) => !Object.prototype.propertyIsEnumerable.call(error, name));
    this.#repairs.push([copy, 'error', lineageOf(Reflect.getPrototypeOf(error) ?? Error.prototype), fields, hidden]);
    return copy;
  }

  #remember<T>(original: object, copy: T): T {
    this.#copies.set(original, copy);
    return copy;
  }

  #refuse(value: unknown, what: string): string {
    if (this.#lenient) return preview(value);
    throw new Unsendable(what);
  }
}

export function pack<T>(value: T): Packet<T> {
  const packer = new Packer();
  return packer.seal(packer.copy(value));
}

export function packThrown(thrown: unknown): Packet<unknown> {
  const packer = new Packer();
  return packer.seal(packer.copyLoosely(thrown));
}

export function unpack<T>({ value, repairs }: Packet<T>): T {
  for (const repair of repairs) {
    if (repair[1] !== 'error') {
      Object.setPrototypeOf(repair[0], repair[1] === 'buffer' ? (Buffer.prototype as object) : null);
      continue;
    }
    const [error, , lineage, fields, hidden] = repair;
    Object.setPrototypeOf(error, prototypeFor(lineage));
    for (const [name, field] of Object.entries(fields)) {
      const enumerable = !hidden.includes(name);
      Object.defineProperty(error, name, { value: field, enumerable, writable: true, configurable: true });
    }
  }
  return value;
}

const DATA = [{}, [], new Map(), new Set(), new Date(), /./, new ArrayBuffer(0), new SharedArrayBuffer(0)];
/** Under Jest, what Node makes has other prototypes than ours. */
const DATA_PROTOTYPES = new Set([...DATA, ...structuredClone(DATA)].map(Reflect.getPrototypeOf)).add(null);

/** Unlike `instanceof`, right for what Node makes under Jest. Unlike `types.isMap`, right for a proxy. */
function tagOf(value: object): string {
  return Reflect.get(value, Symbol.toStringTag) as string;
}

function isData(value: object): boolean {
  return DATA_PROTOTYPES.has(Reflect.getPrototypeOf(value)) || ArrayBuffer.isView(value) || GUARDED in value;
}

/** A getter may read a #private field, which the copy will not have. */
function gettersOf(object: object): string[] {
  const parent = Reflect.getPrototypeOf(object);
  if (!parent || parent === Error.prototype || parent === Object.prototype) return [];
  const getters = Object.entries(Object.getOwnPropertyDescriptors(parent)).filter(([, { get }]) => get);
  return [...getters.map(([name]) => name), ...gettersOf(parent)];
}
