// Registered symbols, because a CommonJS job run through a TypeScript loader gets a second copy of this package.

/** On a decorator: the processor that it wraps. */
export const INNER: unique symbol = Symbol.for('processor-thread.inner');
/** On a decorator: what it wants to be told. */
export const DECORATOR_HOOKS: unique symbol = Symbol.for('processor-thread.tap');
/** On a method of a base class that the runtime need not call. */
export const NO_OP: unique symbol = Symbol.for('processor-thread.standIn');
/** On a processor from `loadJob`: the file and params that make it again. */
export const ORIGIN: unique symbol = Symbol.for('processor-thread.origin');
/** On a processor that a worker rebuilds from its origin alone, with no fields copied in. */
export const REBUILT: unique symbol = Symbol.for('processor-thread.rebuilt');
/** On a processor whose records run one by one on the caller's thread in every mode. The mode is for its child runs. */
export const IN_ORDER: unique symbol = Symbol.for('processor-thread.inOrder');
/** On a pipeline or a workflow: its `Declaration`. */
export const DECLARATION: unique symbol = Symbol.for('processor-thread.declaration');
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
