/** Runs tasks one at a time, in the order in which they were added. */
export class SerialQueue {
  #tail: Promise<unknown> = Promise.resolve();
  #last: unknown;

  add<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#tail.then(task);
    this.#last = result;
    this.#tail = result.then(
      () => {},
      () => {},
    );
    return result;
  }

  /** Whether nothing was added after the task that gave this promise. */
  endsWith(result: Promise<unknown>): boolean {
    return this.#last === result;
  }
}

const queues = new Map<unknown, { readonly queue: SerialQueue; users: number }>();

/**
 * The queue of all destinations in this thread that write one database. Taking turns, they cannot deadlock, and a parent
 * row that was handed over before its child is also committed before it.
 */
export function joinWriteQueue(identity: unknown): { readonly queue: SerialQueue; leave(): void } {
  const shared = queues.get(identity) ?? { queue: new SerialQueue(), users: 0 };
  queues.set(identity, shared);
  shared.users++;
  return {
    queue: shared.queue,
    leave: () => {
      if (--shared.users === 0) queues.delete(identity);
    },
  };
}
