export { csvDestination } from './csv-destination.js';
export type { CsvDestinationOptions, CsvSourceOptions } from './csv-options.js';
export { csvSource } from './csv-source.js';
