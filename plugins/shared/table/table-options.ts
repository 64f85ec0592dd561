import { aWholeNumber, columnNames, oneOf, type Rules } from '../../../lib/support/check-options.js';
import { usageError } from '../../../lib/support/errors.js';

/** What the readers of CSV and of workbooks have in common. */
export interface TableOptions<Column extends string = string> {
  /** Columns that must be there. They match whatever their case or spacing, and come under this spelling. */
  readonly columns?: readonly Column[];
  /** The line that holds the header, from 1. Detected by default. */
  readonly headerLine?: number;
  /** The names of the columns of a file that has no header. */
  readonly headers?: readonly string[];
  /** With `'rename'`, a second `qty` becomes `qty_2`. Default `'refuse'`. */
  readonly duplicateHeaders?: 'refuse' | 'rename';
}

export const tableRules: Rules<TableOptions> = {
  columns: columnNames,
  headerLine: aWholeNumber(1),
  headers: columnNames,
  duplicateHeaders: oneOf('refuse', 'rename'),
};

export function checkHeaderOptions({ headers, headerLine }: TableOptions): void {
  if (headers && headerLine) throw usageError('Set "headerLine" for a file with a header, or "headers", but not both.');
}
