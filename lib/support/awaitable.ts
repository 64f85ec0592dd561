export type Awaitable<T> = T | PromiseLike<T>;

/** Hot paths await only what is really a promise: an `await` costs more than a cheap record does. */
export function isThenable<T>(value: Awaitable<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | undefined)?.then === 'function';
}

/** Whether `for await` can read it. Text does not count. */
export function isIterable(value: unknown): value is Iterable<unknown> | AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && (Symbol.iterator in value || Symbol.asyncIterator in value);
}

/** Waits for `work` to settle either way, and says whether it did within `ms`. */
export function settlesWithin(work: PromiseLike<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, false);
    const settled = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    work.then(settled, settled);
  });
}

/** The return type of a hook whose value is not used: an override may return anything, or nothing. */
export type Ignored = void | NonNullable<unknown> | null | undefined;

/** Gives a function whose calls lead to one call of `action`, after the microtasks, in which more may be ready. */
export function oncePerTurn(action: () => void): () => void {
  let scheduled: NodeJS.Immediate | undefined;
  return () => void (scheduled ??= setImmediate(() => ((scheduled = undefined), action())));
}
