import type { QueueDriver } from '../../lib/contracts/services.js';
import { parseAddress } from './protocol/address.js';

/** Checks the URL, and loads nothing until the queue is used. */
export function queueAt(url: string | URL): QueueDriver {
  const address = parseAddress(url);
  return {
    executor: async (run, mailbox) => (await import('./coordinator/on-queue.js')).onQueue(address)(run, mailbox),
    background: {
      run: async (order, sender) => (await import('./background/send.js')).runOnWorker(address, order, sender),
      enqueue: async (order) => (await import('./background/send.js')).enqueue(address, order),
    },
  };
}
