export { aggregate } from './aggregate.js';
export { allowedValues, failOnBlanks, validate } from './checks.js';
export { deduplicate } from './deduplicate.js';
export { constants, defaults, timestamps } from './fill.js';
export { lookup } from './lookup.js';
export { parseBooleans } from './parse-booleans.js';
export { parseDates } from './parse-dates.js';
export { parseNumbers } from './parse-numbers.js';
export { consistentColumns, drop, explode, pick, rename } from './reshape.js';
