import type { Phase, UserFunction } from '../../contracts/user-functions.js';
import { inWorker } from './places.js';
import type { Values } from './values.js';

export const MAX_FUNCTIONS = 2000;
/** Setup comes first, since what it assigns is not followed afterwards. */
const PHASES: readonly Phase[] = ['setup', 'process', 'teardown', 'before', 'during', 'after'];

/** A job's code or data is larger than may be followed. */
export class TooLarge extends Error {}

/** A function that a hook may come to call. */
export interface Call<Method = object> {
  readonly method: Method;
  readonly self?: unknown;
  readonly selfLabel: string;
  readonly phase: Phase;
  readonly hook: UserFunction;
}

/** The functions that a job's hooks lead to. It yields each once for each phase and `this`, while more are added. */
export class CallQueue implements Iterable<Call> {
  /** The functions that workers may run. */
  readonly inWorkers = new Set<object>();
  readonly #values: Values;
  readonly #hooks: readonly UserFunction[];
  readonly #waiting = new Map<Phase, Call[]>(PHASES.map((phase) => [phase, []]));
  readonly #selves = new Map<unknown, Map<Phase, Set<unknown>>>();
  readonly #escaped = new Map<object, { hook: UserFunction; label: string; followed: Set<string> }>();
  readonly #names = new Set(['toString', 'toJSON', 'valueOf']);

  constructor(values: Values, hooks: readonly UserFunction[]) {
    this.#values = values;
    this.#hooks = hooks;
    for (const hook of hooks) this.add({ ...hook, selfLabel: 'this', hook });
  }

  add(call: Call<unknown>): void {
    if (this.#values.kindOf(call.method) !== 'function' || !this.#isNew(call)) return;
    if (inWorker(call) && this.inWorkers.add(call.method as object).size > MAX_FUNCTIONS) {
      throw new TooLarge(`more than ${MAX_FUNCTIONS.toLocaleString('en')} functions`);
    }
    this.#waiting.get(call.phase)?.push(call as Call);
  }

  /** For an object that is handed on. Those of its methods are followed whose names are among `addNames`. */
  addMethodsOf(object: object, label: string, hook: UserFunction): void {
    if (!this.#escaped.has(object)) this.#escaped.set(object, { hook, label, followed: new Set() });
  }

  addNames(names: readonly string[]): void {
    for (const name of names) this.#names.add(name);
  }

  *[Symbol.iterator](): Iterator<Call> {
    for (const [phase, waiting] of this.#waiting) {
      if (!inWorker({ phase })) this.#escaped.clear();
      do {
        while (waiting.length > 0) yield waiting.shift() as Call;
        if (phase !== 'setup') this.#addNamedMethods(phase);
      } while (waiting.length > 0);
    }
  }

  #isNew({ method, self, phase }: Call<unknown>): boolean {
    // The caller's hooks are followed only as far as the limit goes, since they are not what is compared.
    if (!inWorker({ phase }) && this.#selves.size > 2 * MAX_FUNCTIONS) return false;
    const byPhase = this.#selves.get(method) ?? new Map<Phase, Set<unknown>>();
    const selves = byPhase.get(phase) ?? new Set();
    this.#selves.set(method, byPhase.set(phase, selves));
    // One method of very many objects uses the same outer variables each time, and the objects are compared whole.
    return selves.size < MAX_FUNCTIONS && selves.size < selves.add(self).size;
  }

  #addNamedMethods(phase: Phase): void {
    for (const [object, { hook, label, followed }] of this.#escaped) {
      for (const key of this.#values.memberNamesOf(object)) {
        if (!this.#names.has(key) || followed.has(key) || key === 'constructor' || key === 'prototype') continue;
        followed.add(key);
        const { value, get } = this.#values.memberOf(object, key) ?? {};
        const method: unknown = get ?? value;
        // Only the run calls a hook, whatever other method has its name.
        if (!this.#values.isAppFunction(method) || this.#hooks.some((each) => each.method === method)) continue;
        this.add({ method, self: object, selfLabel: label, phase, hook });
      }
    }
  }
}
