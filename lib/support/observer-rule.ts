import { aFunction, aListOf, rule } from './check-options.js';

export const someObservers = aListOf(rule('an observer', (value) => aFunction.accepts(Object(value).update)));
