import type { Awaitable } from './awaitable.js';

/** Runs tasks one at a time, in the order in which they were added. */
export class SerialQueue {
  #tail: Promise<unknown> = Promise.resolve();
  #last: unknown;

  /** With `stopsAtFailure`, every task after one that failed fails with its error, and does not run. */
  constructor(readonly options: { readonly stopsAtFailure?: boolean } = {}) {}

  add<T>(task: () => Awaitable<T>): Promise<T> {
    const result = this.#tail.then(task);
    const settled = result.catch(() => {});
    this.#last = result;
    this.#tail = this.options.stopsAtFailure ? result : settled;
    return result;
  }

  /** Settles after all that has been added. */
  drain(): Promise<void> {
    return this.add(() => {});
  }

  /** Whether nothing was added after the task that gave this promise. */
  endsWith(result: Promise<unknown>): boolean {
    return this.#last === result;
  }
}
