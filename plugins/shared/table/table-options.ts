import { aWholeNumber, columnNames, oneOf, type Rules } from '../../../lib/support/check-options.js';
import { usageError } from '../../../lib/support/errors.js';

/** What the readers of CSV and of workbooks have in common. */
export interface TableOptions<Column extends string = string> {
  /** Columns that must be there. They match whatever their case or spacing, and come under this spelling. */
  readonly columns?: readonly Column[];
  /**
   * The line that holds the header, from 1. By default it is the first row, unless the rows above a fuller one are
   * plainly a title. A first row that looks like a record, or a second that looks like a header, gives a warning. Names
   * are trimmed.
   */
  readonly headerLine?: number;
  /** How many rows the header has. Their cells are joined, as in `Travel Air`. Default 1. */
  readonly headerRows?: number;
  /**
   * What a later row that repeats the header does. By default it is skipped, with one warning. If it has the columns in
   * another order, the rows below are read in that order. A later header with other columns only gives a warning: split
   * such a file.
   */
  readonly repeatedHeaders?: 'skip' | 'keep';
  /** The names of the columns of a file that has no header. */
  readonly headers?: readonly string[];
  /** With `'rename'`, a second `qty` becomes `qty_2`. Default `'refuse'`. */
  readonly duplicateHeaders?: 'refuse' | 'rename';
}

export const tableRules: Rules<TableOptions> = {
  columns: columnNames,
  headerLine: aWholeNumber(1),
  headerRows: aWholeNumber(1, 10),
  repeatedHeaders: oneOf('skip', 'keep'),
  headers: columnNames,
  duplicateHeaders: oneOf('refuse', 'rename'),
};

export function checkHeaderOptions({ headers, headerLine, headerRows }: TableOptions): void {
  if (!headers || !(headerLine ?? headerRows)) return;
  throw usageError(
    `Set "${headerLine ? 'headerLine' : 'headerRows'}" for a file with a header, or set "headers", but not both.`,
  );
}
