import type { Destination } from '../../lib/contracts/destination.js';
import { checkOptions } from '../../lib/support/check-options.js';
import { writeFile, type FileOutput } from '../shared/output/write-file.js';
import { xlsxDestinationRules, type XlsxDestinationOptions } from './options.js';
import { SheetEncoder } from './sheet-encoder.js';

/** Writes a sheet of a workbook. A cell has the type of its value, or of its column in a database or another workbook. */
export function xlsxDestination(output: FileOutput, options: XlsxDestinationOptions = {}): Destination<object> {
  checkOptions('xlsxDestination', options, xlsxDestinationRules);
  const { sheet = 'Sheet1' } = options;
  return writeFile(output, { sheet }, (context) => new SheetEncoder(sheet, options, context));
}
