import { someObservers } from '../contracts/events.js';
import { aRetry, checkRetry, runRules } from '../contracts/run-options.js';
import {
  aBoolean,
  aFunction,
  aListOf,
  anObject,
  aString,
  aWholeNumber,
  checkOptions,
  checkValue,
  oneOf,
  rule,
} from '../support/check-options.js';
import { usageError } from '../support/errors.js';
import { columnKey } from '../support/rows.js';
import type { ImportDefinition, ImportHandler } from './definition.js';

const aHandler = rule('an object with complete(), fail() or both', (value) => {
  const { complete, fail } = Object(value) as ImportHandler;
  return aFunction.accepts(complete) || aFunction.accepts(fail);
});

export function checkDefinition(name: string, definition: ImportDefinition): void {
  checkValue('The name of an import', name, aString);
  const { journal, storage, background, timeout, rateLimit, maxFailures } = runRules;
  const names = aListOf(aString);
  checkOptions(`the import ${name}`, definition, {
    ...{ required: names, optional: names, otherColumns: oneOf('refuse', 'keep'), primary: names, boundary: aString },
    ...{ maxBytes: aWholeNumber(1), read: anObject, retry: aRetry, threads: aBoolean },
    ...{ preProcess: aFunction, process: aFunction, postProcess: aFunction, cleanup: aFunction, handler: aHandler },
    ...{ journal, storage, background, queue: aString, timeout, rateLimit, maxFailures, observers: someObservers },
    spread: aBoolean,
  });
  checkValue(`The option "process" of the import ${name}`, definition.process, aFunction);
  checkRetry(definition.retry);
  const { required = [], optional = [], primary = [], boundary, otherColumns } = definition;
  const columns = [...required, ...optional];
  const refuse = (problem: string): Error => usageError(`The import ${name} ${problem}.`);
  if (!columns.length && otherColumns !== 'keep') throw refuse('has no columns. List them in "required" or "optional"');
  const repeated = columns.find((column, index) => columns.map(columnKey).indexOf(columnKey(column)) < index);
  if (repeated) throw refuse(`lists the column "${repeated}" twice, if case and spacing do not count`);
  const stray = primary.find((column) => !columns.includes(column));
  if (stray) throw refuse(`has "${stray}" in "primary", but not in "required" or "optional"`);
  if (boundary && !required.includes(boundary)) throw refuse(`must have its boundary, "${boundary}", in "required"`);
}
