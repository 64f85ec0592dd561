import type { ExecutorFactory } from '../../contracts/executor.js';
import { Lanes } from './lanes.js';

/** Runs `process` on the caller's thread. */
export function localExecutor(count: number): ExecutorFactory {
  return async ({ processor, target, limits, skipsProcess }, mailbox) => {
    await processor.setup?.();
    const lanes = new Lanes(count, skipsProcess ? undefined : target, mailbox, limits);
    return {
      wake: () => lanes.wake(),
      recall: () => {},
      interrupt: (reason) => lanes.interrupt(reason),
      close: async () => void (await processor.teardown?.()),
    };
  };
}
