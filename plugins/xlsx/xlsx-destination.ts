import type { Destination } from '../../lib/contracts/destination.js';
import { checkOptions, columnNames, textLike } from '../../lib/support/check-options.js';
import { writeFile, type FileOutput } from '../shared/output/write-file.js';
import type { XlsxDestinationOptions } from './options.js';
import { XlsxEncoder } from './xlsx-encoder.js';

const aSheetName = textLike(
  /^(?!')[^\\/?*[\]:\p{Cc}]{1,31}(?<!')$/u,
  "up to 31 characters, with none of \\ / ? * [ ] : and no ' at either end",
);

/** Writes a workbook with one sheet. Numbers, booleans and dates keep their type, and text is always text. */
export function xlsxDestination(output: FileOutput, options: XlsxDestinationOptions = {}): Destination<object> {
  checkOptions('xlsxDestination', options, { columns: columnNames, sheet: aSheetName });
  return writeFile(output, {}, (context) => new XlsxEncoder(options, context));
}
