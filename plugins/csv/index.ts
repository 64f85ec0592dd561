export type { CsvSourceOptions } from './csv-options.js';
export { csvSource } from './csv-source.js';
