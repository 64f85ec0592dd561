export { httpSource } from './http-source.js';
export type { HttpSourceOptions } from './options.js';
