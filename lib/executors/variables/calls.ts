import type { Hook, Phase } from '../../support/hooks.js';
import { inWorker } from './places.js';
import type { Values } from './values.js';

export const MAX_FUNCTIONS = 2000;
/** Setup comes first, since what it assigns is not followed afterwards. */
const PHASES: readonly Phase[] = ['setup', 'process', 'teardown', 'before', 'during', 'after'];

/** A job's code or data is larger than may be followed. */
export class TooLarge extends Error {}

/** A function that a hook may come to call. */
export interface Call {
  readonly method: unknown;
  readonly self: unknown;
  readonly selfLabel: string;
  readonly phase: Phase;
  readonly hook: Hook;
}

/** The functions that a job's hooks lead to. It yields each once for each phase and `this`, while more are added. */
export class Calls implements Iterable<Call & { readonly method: object }> {
  /** The functions that workers may run. */
  readonly inWorkers = new Set<object>();
  readonly #values: Values;
  /** Only the run calls these, whatever other method has the name of one. */
  readonly #hookMethods: ReadonlySet<unknown>;
  readonly #waiting = new Map<Phase, Call[]>(PHASES.map((phase) => [phase, []]));
  readonly #selves = new Map<unknown, Map<Phase, Set<unknown>>>();
  readonly #passed = new Map<object, { hook: Hook; label: string; followed: Set<string> }>();
  readonly #names = new Set(['toString', 'toJSON', 'valueOf']);

  constructor(values: Values, hooks: readonly Hook[]) {
    this.#values = values;
    this.#hookMethods = new Set(hooks.map(({ method }) => method));
    for (const hook of hooks) this.add({ ...hook, selfLabel: 'this', hook });
  }

  add(call: Call): void {
    if (this.#values.kindOf(call.method) !== 'function' || !this.#isNew(call)) return;
    if (inWorker(call) && this.inWorkers.add(call.method as object).size > MAX_FUNCTIONS) {
      throw new TooLarge(`more than ${MAX_FUNCTIONS.toLocaleString('en')} functions`);
    }
    this.#waiting.get(call.phase)?.push(call);
  }

  /** For an object that is handed on. Those of its methods are followed that any function so far has a name of. */
  addMethodsOf(object: object, label: string, hook: Hook, { all = false } = {}): void {
    if (!this.#passed.has(object)) this.#passed.set(object, { hook, label, followed: new Set() });
    if (all) this.addNames(this.#membersOf(object));
  }

  addNames(names: Iterable<string>): void {
    for (const name of names) this.#names.add(name);
  }

  *[Symbol.iterator](): Iterator<Call & { readonly method: object }> {
    for (const [phase, waiting] of this.#waiting) {
      if (!inWorker({ phase })) this.#passed.clear();
      while (waiting.length > 0 || (phase !== 'setup' && this.#addNamedMethods(phase))) {
        yield waiting.shift() as Call & { method: object };
      }
    }
  }

  #isNew({ method, self, phase }: Call): boolean {
    // The caller's hooks are followed only as far as the limit goes, since they are not what is compared.
    if (!inWorker({ phase }) && this.#selves.size > 2 * MAX_FUNCTIONS) return false;
    const byPhase = this.#selves.get(method) ?? new Map<Phase, Set<unknown>>();
    const selves = byPhase.get(phase) ?? new Set();
    this.#selves.set(method, byPhase.set(phase, selves));
    // One method of very many objects uses the same outer variables each time, and the objects are compared whole.
    return selves.size < MAX_FUNCTIONS && selves.size < selves.add(self).size;
  }

  /** Returns whether it added any. */
  #addNamedMethods(phase: Phase): boolean {
    for (const [object, { hook, label, followed }] of this.#passed) {
      for (const key of this.#membersOf(object)) {
        if (!this.#names.has(key) || followed.has(key) || key === 'constructor' || key === 'prototype') continue;
        followed.add(key);
        const { value, get } = this.#values.memberOf(object, key) ?? {};
        const method: unknown = get ?? value;
        if (this.#hookMethods.has(method) || this.#values.authorOf(method) !== 'app') continue;
        this.add({ method, self: object, selfLabel: label, phase, hook });
      }
    }
    return (this.#waiting.get(phase)?.length ?? 0) > 0;
  }

  #membersOf(object: object): string[] {
    return this.#values.layersOf(object).flatMap((layer) => Object.getOwnPropertyNames(layer));
  }
}
