import type { Destination } from '../../lib/contracts/destination.js';
import { checkOptions } from '../../lib/support/check-options.js';
import { writeFile, type FileOutput } from '../shared/output/write-file.js';
import { xlsxDestinationRules, type XlsxDestinationOptions } from './options.js';
import { SheetEncoder } from './sheet-encoder.js';

/**
 * Writes a sheet of a workbook. A cell has the type of its value, or of its column in a database or another workbook.
 *
 * Numbers of more than 15 digits and dates before March 1900 are written as text, since a spreadsheet would change
 * them. Times with a zone are in UTC.
 *
 * A decimal or PostgreSQL's `money` shows its scale, as in `1,234.50`, and a time shows to the second. MySQL's
 * `tinyint(1)` is a boolean unless it holds other numbers than 0 and 1. Text in ISO form that a query of SQLite
 * computes is a date. A cell of another workbook keeps its number format. `NaN` and `Infinity` are text. The header is
 * printed on every page.
 */
export function xlsxDestination(output: FileOutput, options: XlsxDestinationOptions = {}): Destination<object> {
  checkOptions('xlsxDestination', options, xlsxDestinationRules);
  const { sheet = 'Sheet1' } = options;
  return writeFile(output, { sheet }, (context) => new SheetEncoder(sheet, options, context));
}
