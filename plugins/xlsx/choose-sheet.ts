import { preview, ProcessorError } from '../../lib/support/errors.js';
import { matchColumns } from '../../lib/support/rows.js';
import type { ReaderContext } from '../shared/input/read-files.js';
import { hasColumns, isBlank, SAMPLE_ROWS } from '../shared/table/find-header.js';
import type { XlsxSourceOptions } from './options.js';
import type { SheetPiece, SheetRow } from './sheet-rows.js';
import type { Sheet } from './workbook.js';

export type RowsOf = (sheet: Sheet) => AsyncIterable<SheetPiece>;

export async function firstRows(pieces: AsyncIterable<SheetPiece>, fromLine = 1): Promise<SheetRow[]> {
  let first: SheetRow[] = [];
  for await (const { rows } of pieces) {
    first = first.concat(rows.filter(({ line, cells }) => line >= fromLine && !cells.every(isBlank)));
    if (first.length >= SAMPLE_ROWS) break;
  }
  return first.slice(0, SAMPLE_ROWS);
}

/** Never just the first of several: the others' rows would be left out in silence. */
export async function chooseSheet(
  file: string,
  sheets: readonly Sheet[],
  rowsOf: RowsOf,
  { sheet: wanted, columns }: XlsxSourceOptions,
  context: ReaderContext,
): Promise<Sheet> {
  const names = sheets.map(({ name }) => name);
  const listed = (some: readonly Sheet[]): string => some.map(({ name }) => preview(name)).join(', ');
  if (wanted !== undefined) {
    const [match = '', another] = matchColumns(String(wanted), names);
    const sheet = typeof wanted === 'number' ? sheets[wanted - 1] : another ? undefined : sheets[names.indexOf(match)];
    if (sheet) return sheet;
    throw new ProcessorError('ERR_SHEET', `${file} has no sheet ${preview(wanted)}. It has ${listed(sheets)}.`);
  }
  const visible = sheets.filter(({ hidden }) => !hidden);
  const filled: Sheet[] = [];
  const tables: Sheet[] = [];
  const fitting: Sheet[] = [];
  for (const sheet of visible.length > 1 ? visible : []) {
    const rows = await firstRows(rowsOf(sheet));
    if (rows.length) filled.push(sheet);
    if (isTable(rows)) tables.push(sheet);
    if (columns && rows.some((row) => hasColumns(row, columns))) fitting.push(sheet);
  }
  const candidates = [fitting, tables].find((some) => some.length) ?? filled;
  const sheet = candidates[0] ?? visible[0] ?? sheets[0];
  if (!sheet) throw new ProcessorError('ERR_SHEET', `${file} has no worksheet.`);
  if (candidates.length <= 1) {
    const others = listed(filled.filter((other) => other !== sheet));
    if (others)
      context.warn(`${file}: reading ${listed([sheet])} and not ${others}. Set the option "sheet" to be sure.`);
    const hidden = listed(await hiddenWithRows(sheets, sheet, rowsOf));
    if (hidden) {
      context.warn(
        `${file}: ${listed([sheet])} holds no table, but the hidden ${hidden} may. To read it, set the option "sheet".`,
      );
    }
    return sheet;
  }
  const message = `${file} has rows in the sheets ${listed(candidates)}. Set the option "sheet" to one of them.`;
  throw new ProcessorError('ERR_AMBIGUOUS', message);
}

function isTable(rows: readonly SheetRow[]): boolean {
  return rows.filter(({ cells }) => cells.filter((cell) => !isBlank(cell)).length > 1).length > 1;
}

/** A hidden sheet is most often a list for a drop-down, so it counts only beside one with no records or just a note. */
async function hiddenWithRows(sheets: readonly Sheet[], chosen: Sheet, rowsOf: RowsOf): Promise<Sheet[]> {
  const hidden = sheets.filter((sheet) => sheet.hidden && sheet !== chosen);
  if (!hidden.length) return [];
  const rows = await firstRows(rowsOf(chosen));
  const isNote = !isTable(rows) && rows.some(({ cells }) => /\S+ \S+ \S+ \S/.test(cells.join('')));
  if (rows.length > 1 && !isNote) return [];
  const filled: Sheet[] = [];
  for (const sheet of hidden) if ((await firstRows(rowsOf(sheet))).length > 1) filled.push(sheet);
  return filled;
}
