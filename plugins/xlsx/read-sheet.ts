import { createWriteStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { preview, ProcessorError } from '../../lib/support/errors.js';
import { matchColumns } from '../../lib/support/rows.js';
import type { Content } from '../shared/input/content.js';
import type { FileBatch, ReaderContext } from '../shared/input/read-files.js';
import { Parsed } from '../shared/input/read-text.js';
import { hasColumns, isBlank, SAMPLE_ROWS } from '../shared/table/find-header.js';
import { layOut, layoutFacts } from '../shared/table/layout.js';
import { RowBuilder, type TextRow } from '../shared/table/row-builder.js';
import { errorAt } from '../shared/text/lines.js';
import { refuseOtherFormats, SIGNATURE_BYTES, ZIP_SIGNATURE } from '../shared/text/signatures.js';
import { Archive } from './archive.js';
import type { XlsxSourceOptions } from './options.js';
import { sheetRows, type SheetPiece, type SheetRow } from './sheet-rows.js';
import { readWorkbook, type Sheet } from './workbook.js';

type RowsOf = (sheet: Sheet) => AsyncIterable<SheetPiece>;

const MAX_COPY_BYTES = 2 ** 31;

export async function* readSheet(
  content: Content,
  context: ReaderContext,
  options: XlsxSourceOptions,
): AsyncGenerator<FileBatch<TextRow>> {
  const head = await content.peek(SIGNATURE_BYTES);
  if (!head.toString('latin1').startsWith(ZIP_SIGNATURE)) {
    refuseOtherFormats(content.name, head);
    const problem = head.length ? 'not an .xlsx workbook. If it is text, use csvSource' : 'empty. Export it again';
    throw new ProcessorError('ERR_FILE_FORMAT', `${content.name} is ${problem}.`);
  }
  // A zip's index is at its end, so anything but a local file is copied first.
  const folder = content.path ? undefined : await mkdtemp(join(tmpdir(), 'processor-thread-'));
  let archive: Archive | undefined;
  try {
    const opened = (archive = await Archive.open(content.path ?? (await copy(content, join(folder ?? '', 'in.xlsx')))));
    const workbook = await readWorkbook(opened);
    const rowsOf: RowsOf = (sheet) => sheetRows(opened, workbook, sheet);
    const sheet = await chooseSheet(content.name, workbook.sheets, rowsOf, options, context);
    const file = `${content.name}, sheet ${preview(sheet.name)}`;
    const layout = layOut(file, await firstRows(rowsOf(sheet), options.headerLine), options, context);
    const sheets = workbook.sheets.map(({ name }) => name);
    context.detected({ format: 'xlsx', sheet: sheet.name, sheets, ...layoutFacts(layout) });

    const builder = new RowBuilder(file, layout);
    const after = (context.position as number | undefined) ?? layout.headerLine;
    for await (const { rows, fraction } of rowsOf(sheet)) {
      const parsed = new Parsed<TextRow>();
      for (const row of rows) {
        if (row.line <= after) continue;
        const error = uncalculated(file, row) ?? builder.strayCell(row.cells, row.line);
        parsed.add(builder.build(row.cells), row.line, row.line, error);
      }
      const { records, unreadable, lines } = parsed;
      const lineOf = (offset: number): number => lines[offset] as number;
      if (records.length) yield { records, unreadable, fraction, lineOf, cursorAfter: lineOf };
    }
  } finally {
    archive?.close();
    if (folder) await rm(folder, { recursive: true, force: true });
  }
}

async function copy(content: Content, path: string): Promise<string> {
  async function* limited(): AsyncGenerator<Buffer> {
    let bytes = 0;
    for await (const chunk of content.read()) {
      if ((bytes += chunk.length) > MAX_COPY_BYTES) throw new Error('the workbook is over the limit of 2 GB');
      yield chunk;
    }
  }
  await pipeline(limited, createWriteStream(path));
  return path;
}

async function firstRows(pieces: AsyncIterable<SheetPiece>, fromLine = 1): Promise<SheetRow[]> {
  let first: SheetRow[] = [];
  for await (const { rows } of pieces) {
    first = first.concat(rows.filter(({ line, cells }) => line >= fromLine && !cells.every(isBlank)));
    if (first.length >= SAMPLE_ROWS) break;
  }
  return first.slice(0, SAMPLE_ROWS);
}

/** Never just the first of several: the others' rows would be left out in silence. */
async function chooseSheet(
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
    if (rows.filter(({ cells }) => cells.filter((cell) => !isBlank(cell)).length > 1).length > 1) tables.push(sheet);
    if (columns && rows.some((row) => hasColumns(row, columns))) fitting.push(sheet);
  }
  const candidates = [fitting, tables].find((some) => some.length) ?? filled;
  const sheet = candidates[0] ?? visible[0] ?? sheets[0];
  if (!sheet) throw new ProcessorError('ERR_SHEET', `${file} has no worksheet.`);
  if (candidates.length <= 1) {
    const others = listed(filled.filter((other) => other !== sheet));
    if (others)
      context.warn(`${file}: reading ${listed([sheet])} and not ${others}. Set the option "sheet" to be sure.`);
    return sheet;
  }
  const message = `${file} has rows in the sheets ${listed(candidates)}. Set the option "sheet" to one of them.`;
  throw new ProcessorError('ERR_AMBIGUOUS', message);
}

function uncalculated(file: string, { line, uncalculated: column }: SheetRow): Error | undefined {
  if (column === undefined) return undefined;
  const message = `the formula in cell ${column + 1} was saved without its result. Open the workbook and save it again.`;
  return errorAt('ERR_FORMULA', file, line, message);
}
