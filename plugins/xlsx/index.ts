export { xlsxDestination, type XlsxDestinationOptions } from './xlsx-destination.js';
export { xlsxSource, type XlsxSourceOptions } from './xlsx-source.js';
