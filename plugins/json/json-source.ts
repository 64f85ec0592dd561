import type { Source } from '../../lib/contracts/source.js';
import { checkOptions } from '../../lib/support/check-options.js';
import type { Row } from '../../lib/support/rows.js';
import type { FileInput } from '../shared/input/locate.js';
import { readFiles, type FileReader } from '../shared/input/read-files.js';
import { DocumentParser } from './document-parser.js';
import { jsonSourceRules, recordReader, type JsonSourceOptions } from './record-parser.js';

/** Reads a JSON array of objects, one at a time. No number is rounded. */
export function jsonSource<const Column extends string = string>(
  input: FileInput,
  options: JsonSourceOptions<Column> = {},
): Source<Record<Column, unknown>> {
  checkOptions<JsonSourceOptions>('jsonSource', options, jsonSourceRules);
  return readFiles(input, options, jsonReader(options)) as Source<Record<Column, unknown>>;
}

export const jsonReader = (options: JsonSourceOptions): FileReader<Row> => recordReader(DocumentParser, options);
