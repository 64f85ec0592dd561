export { jsonlDestination } from './jsonl-destination.js';
export { jsonlSource } from './jsonl-source.js';
