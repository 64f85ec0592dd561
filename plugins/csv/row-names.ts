import { isBlank, isNumberOrDate } from '../shared/table/find-header.js';
import type { ScannedRow } from './sniff-dialect.js';

const ID_NAME = /(^|[\W_])(id|no|nr|key|index)$/i;

/**
 * Whether each row begins with a name of its own that the header leaves out, as R's `write.table` has it. The header
 * may as well lack its last name, so it takes more than a count of cells.
 */
export function rowNamesIn([header, ...rows]: readonly ScannedRow[]): 'certain' | 'likely' | 'possible' | undefined {
  if (!header || !rows.length || header.cells.some(isBlank)) return undefined;
  const width = header.cells.length + 1;
  if (rows.some(({ cells }) => cells.length !== width)) return undefined;
  const column = (at: number): string[] => rows.map(({ cells }) => cells[at] as string);
  const names = column(0);
  if (column(width - 1).filter(isBlank).length * 2 >= rows.length || new Set(names).size < names.length)
    return undefined;
  if (ID_NAME.test(header.cells[0] as string) && !column(1).every((cell) => /\d/.test(cell))) return 'possible';

  const isCounted = names.every((name, at) => name === String(at + 1));
  // R quotes a row's name even if it is a number, and no other number.
  if (header.startsQuoted && rows.every(({ startsQuoted }) => startsQuoted)) {
    return isCounted && rows.some(({ hasBareCell }) => hasBareCell) ? 'certain' : 'likely';
  }
  const isMeasure = (cell: string): boolean => cell === 'NA' || isNumberOrDate(cell);
  const isMatrix = !names.some(isNumberOrDate) && rows.every(({ cells }) => cells.slice(1).every(isMeasure));
  if (width > 2 && rows.length > 1 && (isCounted || isMatrix)) return 'likely';
  // Below a header of one cell, that is what a title looks like.
  return width > 2 ? 'possible' : undefined;
}
