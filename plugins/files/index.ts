export { fileDestination, type FileDestinationOptions } from './file-destination.js';
export { fileSource, type FileSourceOptions } from './file-source.js';
export type { FileInput } from '../shared/input/locate.js';
export { inspectFile, type FileInfo } from './inspect-file.js';
export type { FileOutput } from '../shared/output/write-file.js';
export { partsDestination, type FinishedPart, type PartsDestinationOptions } from './parts/parts-destination.js';
