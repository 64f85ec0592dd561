import type { BatchingProcessor, Processor } from '../contracts/processor.js';
import type { ThrottleCondition } from '../contracts/throttle.js';
import { aFunction, aNumber, checkOptions, checkValue } from '../support/check-options.js';
import { defineDecorator } from './decorator.js';

const DEFAULT_BACKOFF_MS = 1000;
const MAX_BACKOFF_MS = 24 * 3600 * 1000;

interface ThrottleOptions {
  /** Milliseconds before a condition that held the run back is asked again. Default 1000. */
  readonly backoff?: number | undefined;
}

type ThrottleClass = new <P extends Processor | BatchingProcessor>(
  processor: P,
  condition: ThrottleCondition,
  options?: ThrottleOptions,
) => P;

/**
 * While `condition()` is true, or throws, no new attempt starts. A text in place of `true` is shown as the reason.
 *
 * It is asked on the caller's thread, and attempts that start at the same moment share one answer. If it has a `close`
 * method, that is called when the run ends.
 */
export const Throttle = function (
  inner: Processor,
  condition: ThrottleCondition,
  options: ThrottleOptions = {},
): Processor {
  checkValue('The condition of a Throttle', condition, aFunction);
  checkOptions('a Throttle', options, { backoff: aNumber(1, MAX_BACKOFF_MS) });
  const throttle = { condition, backoff: options.backoff ?? DEFAULT_BACKOFF_MS };
  return new (defineDecorator(() => ({ members: {}, hooks: { throttle } })))(inner);
} as unknown as ThrottleClass;
