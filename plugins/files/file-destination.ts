import type { Destination } from '../../lib/contracts/destination.js';
import { anObject, checkValue, givenOptions } from '../../lib/support/check-options.js';
import { usageError } from '../../lib/support/errors.js';
import { csvDestination } from '../csv/csv-destination.js';
import type { CsvDestinationOptions } from '../csv/csv-options.js';
import { jsonDestination } from '../json/json-destination.js';
import { jsonlDestination } from '../jsonl/jsonl-destination.js';
import { isStream, type FileOutput } from '../shared/output/write-file.js';
import type { XlsxDestinationOptions } from '../xlsx/options.js';
import { xlsxDestination } from '../xlsx/xlsx-destination.js';
import { aFormat, formatOfName, type FileFormat } from './formats.js';

/** An option that the format does not know is refused. */
export interface FileDestinationOptions extends CsvDestinationOptions, XlsxDestinationOptions {
  /** By default, told from the extension. Stdout and streams get JSON Lines. */
  readonly format?: FileFormat;
}

const DESTINATIONS = { csv: csvDestination, jsonl: jsonlDestination, json: jsonDestination, xlsx: xlsxDestination };

/** Writes the format that the name asks for. */
export function fileDestination(output: FileOutput, options: FileDestinationOptions = {}): Destination<object> {
  checkValue('The options of fileDestination', options, anObject);
  const { format = output === '-' || isStream(output) ? 'jsonl' : formatOfName(String(output)), ...rest } = options;
  if (format === undefined) {
    const advice = 'End it in .csv, .tsv, .jsonl, .json or .xlsx, or set the option "format".';
    throw usageError(`The name ${String(output)} does not say which format to write. ${advice}`);
  }
  checkValue('The option "format" of fileDestination', format, aFormat);
  return DESTINATIONS[format](output, givenOptions(rest));
}
