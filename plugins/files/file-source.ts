import type { Source } from '../../lib/contracts/source.js';
import { checkOptions } from '../../lib/support/check-options.js';
import type { Row } from '../../lib/support/rows.js';
import { csvSourceRules, type CsvSourceOptions } from '../csv/csv-options.js';
import { csvReader } from '../csv/csv-source.js';
import { jsonReader } from '../json/json-source.js';
import { jsonSourceRules, type JsonSourceOptions } from '../json/record-parser.js';
import { jsonlReader } from '../jsonl/jsonl-source.js';
import type { FileInput } from '../shared/input/locate.js';
import { readFiles, type FileReader } from '../shared/input/read-files.js';
import { checkHeaderOptions } from '../shared/table/table-options.js';
import { xlsxSourceRules, type XlsxSourceOptions } from '../xlsx/options.js';
import { xlsxReader } from '../xlsx/xlsx-source.js';
import { aFormat, formatOfContent, type FileFormat } from './formats.js';

/** Each format takes the options that it knows, so one set serves for uploads of any kind. */
export interface FileSourceOptions<Column extends string = string>
  extends CsvSourceOptions<Column>, XlsxSourceOptions<Column>, JsonSourceOptions<Column> {
  /** By default, told for each file from its name and its first bytes. */
  readonly format?: FileFormat;
}

const READERS = { csv: csvReader, jsonl: jsonlReader, json: jsonReader, xlsx: xlsxReader };

/** Reads CSV, JSON Lines, a JSON array or a workbook, whichever it is. */
export function fileSource<const Column extends string = string>(
  input: FileInput,
  options: FileSourceOptions<Column> = {},
): Source<Record<Column, unknown>> {
  return readFiles(input, options, anyReader('fileSource', options)) as Source<Record<Column, unknown>>;
}

export function anyReader(owner: string, options: FileSourceOptions): FileReader<Row> {
  checkOptions(owner, options, { format: aFormat, ...csvSourceRules, ...xlsxSourceRules, ...jsonSourceRules });
  checkHeaderOptions(options);
  return async function* (content, context) {
    yield* READERS[options.format ?? (await formatOfContent(content))](options)(content, context);
  };
}
