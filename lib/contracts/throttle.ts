import type { Awaitable } from '../support/awaitable.js';

/** Gives `true`, or a text that says why, to hold a run back. */
export interface ThrottleCondition {
  (): Awaitable<unknown>;
  /** Called when the run ends. */
  close?(): unknown;
}

export interface ThrottleRule {
  readonly condition: ThrottleCondition;
  /** In milliseconds. */
  readonly backoff: number;
}
