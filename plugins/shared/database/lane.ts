/** Runs tasks one at a time, in the order in which they were added. */
export class Lane {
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

const lanes = new Map<unknown, { readonly lane: Lane; users: number }>();

/**
 * The lane of all destinations in this thread that write one database. Taking turns, they cannot deadlock, and a parent
 * row that was handed over before its child is also committed before it.
 */
export function joinLane(identity: unknown): { readonly lane: Lane; leave(): void } {
  const shared = lanes.get(identity) ?? { lane: new Lane(), users: 0 };
  lanes.set(identity, shared);
  shared.users++;
  return {
    lane: shared.lane,
    leave: () => {
      if (--shared.users === 0) lanes.delete(identity);
    },
  };
}
