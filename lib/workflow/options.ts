import { someObservers } from '../contracts/events.js';
import { aRetry, runRules } from '../contracts/run-options.js';
import {
  aBoolean,
  aFunction,
  aListOf,
  anObject,
  aNumber,
  aString,
  aWholeNumber,
  rule,
} from '../support/check-options.js';

const aSize = aWholeNumber(1, 1_000_000);
const aRatioTable = rule('a table from totals to slice sizes, as in { 3000: 1000, 0: 100 }', (value) => {
  const entries = anObject.accepts(value) ? Object.entries(value as object) : [];
  return entries.length > 0 && entries.every(([total, size]) => /^\d+$/.test(total) && aWholeNumber(1).accepts(size));
});

export const aStepName = rule(
  'a string that is not empty, and does not end in " #" and a number',
  (value) => aString.accepts(value) && !/ #\d+$/.test(value as string),
);

export const asyncRules = { args: anObject, weight: aNumber(0, 1e9) };
export const nestedRules = { ...asyncRules, needs: aListOf(aString), makes: aListOf(aString) };
export const actionRules = { ...nestedRules, retry: aRetry, block: aFunction };
export const jobRules = { ...nestedRules, maxFailures: runRules.maxFailures };
export const sliceRules = { ...jobRules, ratios: aRatioTable };
export const splitRules = { ...asyncRules, needs: aListOf(aString), size: aSize, maxChunks: aWholeNumber(1) };
export const workflowRules = {
  context: anObject,
  jobs: rule('a registry()', (value) => aFunction.accepts(Object(value).inOrder)),
  retry: aRetry,
  concurrency: aWholeNumber(1, 1000),
  cancelOnFailure: aBoolean,
  queue: aString,
};

const { journal, storage, background } = runRules;
const ownRules = { context: anObject, queue: aString, spread: aBoolean, observers: someObservers };
export const enqueueRules = { ...ownRules, journal, storage, background };
