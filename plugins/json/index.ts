export { jsonDestination } from './json-destination.js';
export { jsonSource } from './json-source.js';
export type { JsonSourceOptions } from './record-parser.js';
