import { setImmediate } from 'node:timers/promises';

/** Work that never waits for I/O would starve timers, signals and messages, so it yields this often. */
export const YIELD_MS = 10;

/** Gives a function to await in a long loop. */
export function periodicYield(): () => Promise<void> {
  let yieldedAt = performance.now();
  return async () => {
    if (performance.now() - yieldedAt < YIELD_MS) return;
    await setImmediate();
    yieldedAt = performance.now();
  };
}
