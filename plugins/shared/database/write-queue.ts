import { SerialQueue } from '../../../lib/support/serial-queue.js';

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
