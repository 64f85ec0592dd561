import { preview } from '../../../lib/support/errors.js';
import { columnKey, matchColumns } from '../../../lib/support/rows.js';
import { errorAt } from '../text/lines.js';

/** A row from the top of a file. Blank ones are left out. */
export interface SampleRow {
  readonly cells: readonly string[];
  readonly line: number;
  readonly followsBlank: boolean;
}

export const SAMPLE_ROWS = 100;

export const isBlank = (cell: string): boolean => cell.trim() === '';
const filled = ({ cells }: SampleRow): string[] => cells.filter((cell) => !isBlank(cell));
const widthOf = ({ cells }: SampleRow): number => cells.findLastIndex((cell) => !isBlank(cell)) + 1;
export const isNumberOrDate = (cell = ''): boolean => /^[\s$€£(+-]*\d[\d\s.,:/TZeE%)+-]*$/.test(cell);
const isRule = (cell: string): boolean => /^\s*:?(-{2,}|={2,})[-+=]*:?\s*$/.test(cell);
const isYear = (cell: string): boolean => /^(19|20)\d\d$/.test(cell);

/** What two printings of a header's cell have in common. A byte-order mark leaves the quotes after it in the cell. */
export const headerKey = (cell: string): string => columnKey(cell.replace(/^\ufeff"(.*)"$/, '$1'));

export function hasColumns({ cells }: SampleRow, columns: readonly string[]): boolean {
  const names = cells.map((cell) => cell.trim());
  return columns.every((column) => matchColumns(column, names).length > 0);
}

/** The most common of some numbers; the largest of those that tie. */
export function mostCommon(numbers: readonly number[]): number {
  const count = (wanted: number): number => numbers.filter((number) => number === wanted).length;
  return [...new Set(numbers)].sort((a, b) => count(b) - count(a) || b - a)[0] ?? 0;
}

/**
 * Which row is the header. Taking a header for a title would lose a record, so it is the first row unless the rows
 * above another are plainly not part of the table.
 */
export function findHeader(file: string, rows: readonly SampleRow[], columns?: readonly string[]): number {
  const named = columns ? rows.findIndex((row) => hasColumns(row, columns)) : -1;
  if (named === 0 || (named > 0 && standsOut(rows[named] as SampleRow, rows.slice(0, named)))) return named;

  const tableWidth = mostCommon(rows.map(widthOf).filter((width) => width > 1));
  const index = rows.findIndex((row) => filled(row).length > 1 && widthOf(row) >= tableWidth);
  const [first, header] = [rows[0], rows[index]];
  if (!first || !header || index === 0 || !looksLikeHeader(header)) return 0;

  const titles = rows.slice(0, index);
  const below = rows.slice(index + 1);
  const isTable = below.filter((row) => widthOf(row) > 1).length * 2 > below.length;
  if (below.length ? !isTable : !header.followsBlank) return 0;
  const headsNumbers = header.cells.some(
    (name, column) =>
      !isBlank(name) &&
      below.filter(({ cells }) => isNumberOrDate(cells[column])).length * 2 > below.length &&
      !titles.slice(1).some((title) => filled(title).length > 1 && isNumberOrDate(title.cells[column])),
  );
  if (header.followsBlank || headsNumbers || titles.every(({ cells }) => cells[0]?.startsWith('#'))) return index;
  if (titles.some((title) => filled(title).length > 1)) return 0;

  // `name` above `Smith, John` may as well be the header of a single column.
  const isPhrase = /\S\s+\S/.test(filled(first)[0] ?? '');
  if (isPhrase && !header.cells[1]?.startsWith(' ')) return index;
  const message =
    `${preview(filled(first)[0])} may be the header, or a title above the header on line ${header.line}. ` +
    `Set the option "headerLine" to ${first.line} or ${header.line}.`;
  throw errorAt('ERR_AMBIGUOUS', file, first.line, message);
}

/** Why the first row, which is taken as the header, might not be one, and what to set. */
export function headerWarning([first, second, ...below]: readonly SampleRow[]): string | undefined {
  if (!first || !second) return undefined;
  const numericIn = (rows: readonly SampleRow[]): number[] =>
    [...first.cells.keys()].filter((column) => rows.every(({ cells }) => isNumberOrDate(cells[column])));

  const numeric = numericIn([second, ...below]);
  const values = numeric.map((column) => first.cells[column] ?? '');
  if (values.length && values.every(isNumberOrDate) && !values.every(isYear)) {
    return `line ${first.line} is taken as the header, but looks like a record. If it is one, set the option "headers".`;
  }
  const isSetApart = second.followsBlank && below[0]?.followsBlank === false;
  const headsNumbers = below.length > 1 && numericIn(below).some((column) => !isBlank(second.cells[column] ?? ''));
  if (filled(second).some(isNumberOrDate) || !(isSetApart || headsNumbers)) return undefined;
  return `line ${second.line} is read as a record, but looks like a header. If it is one, set the option "headerLine" to ${second.line}, or set "headerRows" to 2 if both are.`;
}

/** Whether the row below the header names the parts of its merged cells, gives units, or is a rule of dashes. */
export function continuesHeader([header, second, ...below]: readonly SampleRow[]): boolean {
  if (!header || !second || !below.length || second.followsBlank || filled(second).some(isNumberOrDate)) return false;
  if (filled(second).every(isRule)) return filled(second).join('+').split('+').length >= filled(header).length;
  const columns = [...second.cells.keys()];
  const has = ({ cells }: SampleRow, column: number): boolean => !isBlank(cells[column] ?? '');
  const holdsNumbers = (column: number): boolean => below.every(({ cells }) => isNumberOrDate(cells[column]));
  const headsNumbers = columns.some((column) => has(second, column) && holdsNumbers(column));
  const leavesGap = columns.some(
    (column) => has(header, column) && !has(second, column) && has(below[0] as SampleRow, column),
  );
  const fillsGap = columns.some(
    (column) => column > 0 && has(second, column) && !has(header, column) && has(below[0] as SampleRow, column),
  );
  const hasUnits = filled(second).every((cell) => /^[([].*[)\]]$/.test(cell.trim()));
  return (
    [headsNumbers, leavesGap, fillsGap, hasUnits].filter(Boolean).length > 1 &&
    (fillsGap || hasUnits || !has(second, 0))
  );
}

/** Makes one row of the rows of a header. A merged cell's text is in its first cell, and holds for those it spans. */
export function joinHeader(rows: readonly SampleRow[]): string[] {
  const width = Math.max(...rows.map(({ cells }) => cells.length));
  let left: string[] = [];
  return Array.from({ length: width }, (_, column) => {
    const own = rows.map(({ cells }) => cells[column]?.trim() ?? '').map((cell) => (isRule(cell) ? '' : cell));
    const top = own.findIndex(Boolean);
    const isSpanned = top > 0 && left.slice(top).some(Boolean);
    left = isSpanned ? [...left.slice(0, top), ...own.slice(top)] : own;
    return left.filter(Boolean).join(' ');
  });
}

/** A value may happen to be spelt like a wanted column, but its row is then no fuller than the real header. */
function standsOut(row: SampleRow, above: readonly SampleRow[]): boolean {
  const width = filled(row).length;
  return above.every((title) => filled(title).length < width) || (row.followsBlank && looksLikeHeader(row));
}

function looksLikeHeader(row: SampleRow): boolean {
  return filled(row).every((cell, index) => !isNumberOrDate(cell) || (index > 0 && row.followsBlank && isYear(cell)));
}
