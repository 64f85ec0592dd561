import { createHash } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { Module } from 'node:module';
import { types } from 'node:util';
import { bytesOf } from '../../support/contents.js';
import type { Inspector } from '../../support/inspector.js';
import { authorOf, type Author } from '../modules/authorship.js';

/**
 * `builtIn` is a collection, a Date, bytes or the like. `instance` is of a class of the app. What is `opaque`, such as a
 * library's pool or a promise, is never looked into: its insides depend on timing.
 */
export type Kind = 'primitive' | 'function' | 'plain' | 'builtIn' | 'instance' | 'opaque';

/** How a bundler or compiler exports a variable from CommonJS, as in `() => total`. */
const EXPORT_GETTER = /^(?:\(\)\s*=>\s*[\w$.[\]]+|function\s*\(\)\s*\{\s*return\s+(?!this)[\w$.[\]]+;?\s*\})$/;
const BYTES_PER_VALUE = 1024;
/** Asking the inspector about one object takes as long as reading this many values. */
const VALUES_PER_INSPECTION = 100;

interface ClassFacts {
  readonly kind: Kind;
  /** It extends a class that is not the app's, whose fields are no concern of the app. */
  readonly extendsForeign: boolean;
  readonly hasPrivateMembers: boolean;
}

/** Reads the app's values without running any of its code but the getters of its exports. */
export class Values {
  /** How many have been read. */
  count = 0;
  readonly inspector: Inspector;
  readonly jobUrl: string;
  readonly #classes = new Map<object | null, ClassFacts>();

  constructor(inspector: Inspector, jobUrl: string) {
    this.inspector = inspector;
    this.jobUrl = jobUrl;
  }

  authorOf(target: unknown): Author {
    if (typeof target !== 'function' || types.isProxy(target)) return 'node';
    return authorOf(this.inspector.internalsOf(target).script, this.jobUrl);
  }

  isAppFunction(target: unknown): boolean {
    return this.authorOf(target) === 'app';
  }

  /** Of the nearest class. */
  authorOfClass(value: object): Author {
    return types.isProxy(value) ? 'library' : this.authorOf(classesOf(value)[0]);
  }

  kindOf(value: unknown): Kind {
    if (Object(value) !== value) return 'primitive';
    if (types.isProxy(value) || types.isNativeError(value)) return 'opaque';
    if (typeof value === 'function') return 'function';
    if (value === globalThis || value instanceof Module) return 'instance';
    const { kind } = this.#factsOf(value as object);
    return kind === 'opaque' && isBuiltIn(value as object) ? 'builtIn' : kind;
  }

  /** A member that the app gave an object, as opposed to one that it has from a built-in or a library. */
  memberOf(object: object, key: string): PropertyDescriptor | undefined {
    if (key.startsWith('#')) return this.inspector.privateMembersOf(object).get(key);
    if (key === 'constructor') return { value: classesOf(object)[0] };
    const owner = this.layersOf(object).find((layer) => descriptorOf(layer, key));
    return owner && descriptorOf(owner, key);
  }

  memberNamesOf(object: object): string[] {
    return this.layersOf(object).flatMap((layer) => Object.getOwnPropertyNames(layer));
  }

  /** An object and those of its prototypes that are the app's. */
  layersOf(object: object): object[] {
    const parent = Reflect.getPrototypeOf(object);
    if (!parent || types.isProxy(parent)) return [object];
    const maker = typeof parent === 'function' ? parent : descriptorOf(parent, 'constructor')?.value;
    return maker === undefined || this.isAppFunction(maker) ? [object, ...this.layersOf(parent)] : [object];
  }

  /** Whether the getter only hands out a variable of a module, and so is safe to call. */
  isExport({ get }: PropertyDescriptor): boolean {
    return get !== undefined && EXPORT_GETTER.test(sourceOf(get)) && this.isAppFunction(get);
  }

  /** For any other getter this gives the getter. */
  read(object: object, descriptor: PropertyDescriptor): unknown {
    try {
      return this.isExport(descriptor) ? descriptor.get?.call(object) : (descriptor.get ?? descriptor.value);
    } catch {
      return undefined;
    }
  }

  /** Calls `take` with all that a value holds. Only fields have a key. */
  eachChild(value: unknown, take: (child: unknown, key?: string) => void): void {
    const kind = this.kindOf(value);
    if (kind !== 'plain' && kind !== 'builtIn' && kind !== 'instance') return;
    const object = value as object;
    const counted = (child: unknown, key?: string): void => (this.count++, take(child, key));
    if (isBuiltIn(object)) return this.#eachItem(object, counted);
    if (object === globalThis || object instanceof Module) return;
    const { extendsForeign, hasPrivateMembers } = this.#factsOf(object);
    const layers = kind === 'plain' ? this.layersOf(object) : extendsForeign ? [] : [object];
    for (const layer of layers) {
      for (const key of Object.getOwnPropertyNames(layer))
        counted(this.read(object, descriptorOf(layer, key) ?? {}), key);
    }
    if (object instanceof EventEmitter) for (const name of object.eventNames()) counted([name, object.listeners(name)]);
    if (!hasPrivateMembers) return;
    this.count += VALUES_PER_INSPECTION;
    for (const [key, { value: field }] of this.inspector.privateMembersOf(object)) {
      if (typeof field !== 'function') counted(field, key);
    }
  }

  #eachItem(object: object, take: (child: unknown) => void): void {
    const bytes = bytesOf(object);
    if (bytes) {
      this.count += Math.floor(bytes.length / BYTES_PER_VALUE);
      take(createHash('sha1').update(bytes).digest('base64'));
    } else if (Array.isArray(object)) Array.prototype.forEach.call(object, (item) => take(item));
    else if (types.isMap(object)) Map.prototype.forEach.call(object, (item, key) => (take(key), take(item)));
    else if (types.isSet(object)) Set.prototype.forEach.call(object, (item) => take(item));
    else take(types.isDate(object) ? Date.prototype.getTime.call(object) : String(object));
  }

  #factsOf(object: object): ClassFacts {
    const prototype = Reflect.getPrototypeOf(object);
    let facts = this.#classes.get(prototype);
    if (facts) return facts;
    const classes = classesOf(object);
    const own = classes.filter((maker) => this.isAppFunction(maker));
    // A bare EventEmitter is how an app passes events between its modules.
    const isInstance = own.length > 0 || prototype === EventEmitter.prototype;
    facts = {
      kind: classes.length === 0 ? 'plain' : isInstance ? 'instance' : 'opaque',
      extendsForeign: own.length < classes.length,
      hasPrivateMembers: own.some((maker) => sourceOf(maker).includes('.#')),
    };
    this.#classes.set(prototype, facts);
    return facts;
  }
}

export function sourceOf(target: object): string {
  return Function.prototype.toString.call(target);
}

/** Reading a variable that is not yet initialised throws. */
export function descriptorOf(object: object, key: string): PropertyDescriptor | undefined {
  try {
    return Reflect.getOwnPropertyDescriptor(object, key);
  } catch {
    return { value: undefined };
  }
}

export function isBuiltIn(value: object): boolean {
  if (Array.isArray(value) || types.isMap(value) || types.isSet(value) || types.isDate(value)) return true;
  const isText = types.isRegExp(value) || value instanceof URL || value instanceof URLSearchParams;
  return isText || ArrayBuffer.isView(value) || types.isArrayBuffer(value);
}

export function countOf(value: unknown): number {
  const { size, length } = value as { size?: number; length?: number };
  return (Array.isArray(value) || ArrayBuffer.isView(value) ? length : size) ?? 0;
}

function classesOf(object: object): object[] {
  const prototype = Reflect.getPrototypeOf(object);
  if (!prototype || prototype === Object.prototype) return [];
  if (types.isProxy(prototype)) return [Proxy];
  const maker: unknown = descriptorOf(prototype, 'constructor')?.value;
  return [...(typeof maker === 'function' ? [maker] : []), ...classesOf(prototype)];
}
