import { hash } from 'node:crypto';
import { GUARDED } from '../../codec/packet.js';
import { bytesOf } from '../../support/contents.js';
import { ProcessorError } from '../../support/errors.js';

/** Binary fields cannot refuse a write, so they are compared: after every chunk up to this size, and at the end. */
const MAX_BYTES_CHECKED_OFTEN = 65_536;
const DATE_SETTERS = Object.getOwnPropertyNames(Date.prototype).filter((name) => name.startsWith('set'));

/**
 * Makes a processor's state read-only in a worker, where `this.sum += x` would otherwise be lost in silence.
 * A write throws, and is remembered too, because the user's code may catch what is thrown.
 */
export class StateGuard {
  violation: ProcessorError | undefined;
  readonly #processor: object;
  readonly #guarded = new Map<object, unknown>();
  readonly #binaries: { field: string; bytes: Buffer; digest: string }[] = [];
  readonly #assigned = new Set<string | symbol>();
  readonly #callerOnly = new Set<string | symbol>();
  readonly #getters = new Map<string | symbol, () => unknown>();
  #expectedKeys = new Set<string | symbol>();
  #phase: 'setup' | 'process' | 'teardown' = 'setup';

  constructor(processor: object) {
    this.#processor = processor;
  }

  addField(field: string, value: unknown): void {
    const refuse = (): never => this.#refuseWrite(field);
    // An assignment ends in defineProperty, except on an object that only inherits from a guarded one.
    const traps = { defineProperty: refuse, deleteProperty: refuse, setPrototypeOf: refuse };
    const guarded = this.#guard(value, field, refuse, traps);
    this.#define(field, () => guarded);
  }

  addCallerOnly(field: string | symbol): void {
    this.#callerOnly.add(field);
    const what = typeof field === 'string' ? `this.${field}, which is listed in callerOnly` : 'the source of records';
    this.#define(field, () =>
      this.refuse(`A worker read ${what} and stays on the caller's thread. Open the worker's own in setup().`),
    );
  }

  /** Runs `setup`, which may assign any field. Returns the names of those that only workers have. */
  async duringSetup(hook: () => unknown): Promise<string[]> {
    try {
      await hook();
    } finally {
      this.#phase = 'process';
    }
    for (const field of Reflect.ownKeys(this.#processor)) {
      const { value, writable } = Object.getOwnPropertyDescriptor(this.#processor, field) as PropertyDescriptor;
      if (!writable || (this.#expectedKeys.has(field) && !this.#getters.has(field))) continue;
      this.#assigned.add(field);
      this.#define(field, () => value);
    }
    this.#expectedKeys = new Set(Reflect.ownKeys(this.#processor));
    const assigned = [...this.#assigned].filter((field) => typeof field === 'string');
    return assigned.filter((field) => !this.#callerOnly.has(field));
  }

  /** Runs `teardown`, which may clear what `setup` assigned. */
  async duringTeardown(hook: () => unknown): Promise<void> {
    this.#phase = 'teardown';
    await hook();
  }

  /** Takes the fields that the processor has now as given, so that they do not count as assigned by `setup`. */
  baseline(): void {
    this.#expectedKeys = new Set(Reflect.ownKeys(this.#processor));
  }

  /** Looks for the writes that nothing can intercept: a field added, deleted or redefined, or bytes changed. */
  verify({ thorough }: { thorough: boolean }): void {
    const processor = this.#processor;
    const isAdded = (key: string | symbol): boolean =>
      !this.#expectedKeys.has(key) && !this.#mayAssign(key, Reflect.get(processor, key));
    const isReplaced = (key: string | symbol): boolean => {
      const now = Object.getOwnPropertyDescriptor(processor, key);
      const intact = now && (!this.#getters.has(key) || now.get === this.#getters.get(key));
      return !intact && !this.#mayAssign(key, now?.value);
    };
    const odd = Reflect.ownKeys(processor).find(isAdded) ?? [...this.#expectedKeys].find(isReplaced);
    if (odd !== undefined) this.violation ??= this.#writeError(odd);
    let budget = thorough ? Infinity : MAX_BYTES_CHECKED_OFTEN;
    for (const { field, bytes, digest } of this.#binaries) {
      if ((budget -= bytes.length + 64) < 0) break;
      if (hash('sha1', bytes) !== digest) this.violation ??= this.#writeError(field);
    }
  }

  refuse(message: string): never {
    throw (this.violation ??= new ProcessorError('ERR_WORKER_STATE', message));
  }

  #define(field: string | symbol, read: () => unknown): void {
    const get = (): unknown => read();
    this.#getters.set(field, get);
    Object.defineProperty(this.#processor, field, {
      enumerable: true,
      configurable: true,
      get,
      set: (value: unknown) => {
        if (!this.#mayAssign(field, value)) this.#refuseWrite(field);
        this.#assigned.add(field);
        read = () => value;
      },
    });
  }

  #mayAssign(field: string | symbol, value: unknown): boolean {
    if (this.#phase !== 'teardown') return this.#phase === 'setup';
    // Clearing a field loses nothing, even if this worker's setup had no need to fill it.
    return this.#assigned.has(field) || value === undefined || value === null;
  }

  #guard(value: unknown, field: string, refuse: () => never, traps: ProxyHandler<object>): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (this.#guarded.has(value)) return this.#guarded.get(value);
    const guardChild = (child: unknown): unknown => this.#guard(child, field, refuse, traps);
    const prototype = Reflect.getPrototypeOf(value);
    const isPlain = prototype === Object.prototype || prototype === null || Array.isArray(value);
    this.#guarded.set(value, isPlain ? new Proxy(value, traps) : value);
    const bytes = isPlain ? undefined : bytesOf(value);
    if (isPlain) {
      const fields = value as Record<string, unknown>;
      for (const key in fields) fields[key] = guardChild(fields[key]);
    } else if (bytes) {
      this.#binaries.push({ field, bytes, digest: hash('sha1', bytes) });
    } else if (value instanceof Map || value instanceof Set) {
      const entries = [...(value as Map<unknown, unknown>).entries()];
      value.clear();
      for (const [key, item] of entries) {
        if (value instanceof Map) value.set(guardChild(key), guardChild(item));
        else value.add(guardChild(item));
      }
      makeReadOnly(value, ['set', 'add', 'delete', 'clear'], refuse);
    } else if (value instanceof Date) {
      makeReadOnly(value, DATE_SETTERS, refuse);
    }
    return this.#guarded.get(value);
  }

  #refuseWrite(field: string | symbol): never {
    throw (this.violation ??= this.#writeError(field));
  }

  #writeError(field: string | symbol): ProcessorError {
    return new ProcessorError(
      'ERR_WORKER_STATE',
      `this.${String(field)} was changed in a worker, where the change would be lost. Return a value from process() ` +
        'and add it up in collect(), or assign the field in setup() to give each worker its own contents, or use ' +
        'runConcurrently().',
    );
  }
}

const readOnlyPrototypes = new WeakMap<() => never, Map<object | null, object>>();

/** A Map, Set or Date stays a real one, with a prototype that refuses: built-ins do not accept a proxy of them. */
function makeReadOnly(value: object, mutators: readonly string[], refuse: () => never): void {
  const byParent = readOnlyPrototypes.get(refuse) ?? new Map<object | null, object>();
  readOnlyPrototypes.set(refuse, byParent);
  const parent = Reflect.getPrototypeOf(value);
  if (!byParent.has(parent)) {
    const members = mutators.filter((name) => name in value).map((name) => [name, { value: refuse }]);
    byParent.set(parent, Object.create(parent, { ...Object.fromEntries(members), [GUARDED]: {} }) as object);
  }
  Object.preventExtensions(Object.setPrototypeOf(value, byParent.get(parent) as object));
}
