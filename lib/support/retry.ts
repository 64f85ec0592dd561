import { setTimeout as sleep } from 'node:timers/promises';
import pRetry, { type Options } from 'p-retry';
import type { Awaitable } from './awaitable.js';

/** Carries what was thrown, because p-retry never retries a TypeError and replaces what is not an Error. */
class FailedAttempt extends Error {
  constructor(readonly thrown: unknown) {
    super();
  }
}

export interface RetryPolicy extends Omit<Options, 'shouldRetry' | 'onFailedAttempt' | 'shouldConsumeRetry'> {
  /** Asked before each wait, and never after the last attempt. By default, every error is. */
  shouldRetry?(error: unknown): Awaitable<boolean>;
}

/** Calls `attempt`, with its number from 1, until it succeeds. Throws exactly what the last call threw. */
export async function retry<T>(attempt: (number: number) => Promise<T>, policy: RetryPolicy): Promise<T> {
  const wrapped = (number: number): Promise<T> =>
    attempt(number).catch((thrown: unknown) => Promise.reject(new FailedAttempt(thrown)));
  const shouldRetry: Options['shouldRetry'] = async ({ error }) =>
    error instanceof FailedAttempt && (await (policy.shouldRetry?.(error.thrown) ?? true));
  try {
    return await pRetry(wrapped, { ...policy, shouldRetry });
  } catch (error) {
    throw error instanceof FailedAttempt ? error.thrown : error;
  }
}

/** Calls `attempt` until it gives something, at most `tries` times, with a random wait of `ms` to twice that between. */
export async function poll<T>(
  attempt: () => Promise<T | undefined>,
  tries: number,
  ms: number,
): Promise<T | undefined> {
  for (let tried = 1; ; tried++) {
    const found = await attempt();
    if (found !== undefined || tried === tries) return found;
    await sleep(ms * (1 + Math.random()));
  }
}
