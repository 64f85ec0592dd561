/** On a context whose signal is made on first use: the method that makes it. */
export const OPEN_SIGNAL: unique symbol = Symbol('openSignal');

export interface LazySignal {
  /** Holds nothing. It is an own, enumerable field, so that a spread asks for it. */
  readonly signal: AbortSignal;
  [OPEN_SIGNAL](): AbortSignal;
}

export const NO_SIGNAL_YET = undefined as unknown as AbortSignal;

const traps: ProxyHandler<LazySignal> = {
  get: (target, key) => (key === 'signal' ? (target.signal ?? target[OPEN_SIGNAL]()) : Reflect.get(target, key)),
};

/**
 * Gives a context a `signal` that is made on first use, since that costs more than a cheap record. A proxy, because
 * `{ ...context }` leaves out a getter of the class, and defining one on each object is many times slower.
 */
export function withLazySignal<T extends LazySignal>(context: T): T {
  return new Proxy<T>(context, traps);
}
