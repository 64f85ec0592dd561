// Registered symbols, because a CommonJS job run through a TypeScript loader gets a second copy of this package.

/** On a decorator: its `Decoration`. */
export const DECORATION: unique symbol = Symbol.for('processor-thread.decoration');
/** On a method of a base class that the runtime need not call. */
export const NO_OP: unique symbol = Symbol.for('processor-thread.noOp');
/** On a processor from `loadJob`: the file and params that make it again. */
export const ORIGIN: unique symbol = Symbol.for('processor-thread.origin');
/** On a pipeline, a workflow, a task chain or an import: its `JobDriver`. */
export const DRIVER: unique symbol = Symbol.for('processor-thread.driver');
/** On a destination: a function that gives its `OutputFile`. */
export const OUTPUT_FILE: unique symbol = Symbol.for('processor-thread.outputFile');
/** The state of a base class. It stays on the caller's thread. */
export const BASE_STATE: unique symbol = Symbol.for('processor-thread.baseState');
/** On `globalThis` in a worker: told of each run that starts there. */
export const RUN_GUARD: unique symbol = Symbol.for('processor-thread.runGuard');

export function markOf<T>(owner: unknown, mark: symbol): T | undefined {
  return (owner as Record<symbol, T> | undefined)?.[mark];
}

export function setMark(owner: object, mark: symbol, value: unknown = true): void {
  Object.defineProperty(owner, mark, { value, configurable: true });
}
