export type { XlsxDestinationOptions, XlsxSourceOptions } from './options.js';
export { xlsxDestination } from './xlsx-destination.js';
export { xlsxSource } from './xlsx-source.js';
