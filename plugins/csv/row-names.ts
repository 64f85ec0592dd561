import { isBlank, isNumberOrDate } from '../shared/table/find-header.js';
import type { ScannedRow } from './sniff-dialect.js';

/**
 * Whether each row begins with a name of its own that the header leaves out, as R's `write.table` has it. The header
 * may as well lack its last name, so it takes more than a count of cells.
 */
export function hasRowNames([header, ...rows]: readonly ScannedRow[]): 'surely' | 'likely' | undefined {
  if (!header || !rows.length || header.cells.some(isBlank)) return undefined;
  const width = header.cells.length + 1;
  if (rows.some(({ cells }) => cells.length !== width)) return undefined;
  if (rows.filter(({ cells }) => !isBlank(cells[width - 1] as string)).length * 2 <= rows.length) return undefined;
  const names = rows.map(({ cells }) => cells[0] as string);
  if (
    new Set(names).size < names.length ||
    (/(^|[\W_])(id|no|nr|key|index)$/i.test(header.cells[0] as string) && isIdColumn(rows))
  )
    return undefined;
  const isCounted = names.every((name, at) => name === String(at + 1));
  if (header.startsQuoted && rows.every(({ startsQuoted }) => startsQuoted)) return isCounted ? 'surely' : 'likely';
  const namesNumbers = rows.every(({ cells }) =>
    cells.every((cell, at) => cell === 'NA' || isNumberOrDate(cell) === at > 0),
  );
  return width > 2 && rows.length > 1 && (isCounted || namesNumbers) ? 'likely' : undefined;
}

/** Whether the first cells suit a column of ids better than the second ones do. */
function isIdColumn(rows: readonly ScannedRow[]): boolean {
  const seconds = rows.map(({ cells }) => cells[1] ?? '');
  return !seconds.every((cell) => /\d/.test(cell));
}
