import type { ColumnSchema } from '../../lib/contracts/table-schema.js';
import { preview, ProcessorError } from '../../lib/support/errors.js';
import type { Content } from '../shared/input/content.js';
import type { FileBatch, ReaderContext } from '../shared/input/read-files.js';
import { Parsed } from '../shared/input/read-text.js';
import { isBlank } from '../shared/table/find-header.js';
import { layOut, layoutFacts } from '../shared/table/layout.js';
import { RepeatedHeaders } from '../shared/table/repeated-headers.js';
import { RowBuilder, type TextRow } from '../shared/table/row-builder.js';
import { errorAt } from '../shared/text/lines.js';
import { refuseMarkup, refuseOtherFormats, ZIP_SIGNATURE } from '../shared/text/signatures.js';
import { Archive } from './archive.js';
import { columnTyper } from './cell-types.js';
import { chooseSheet, firstRows, type RowsOf } from './choose-sheet.js';
import type { XlsxSourceOptions } from './options.js';
import { sheetRows, type SheetPiece, type SheetRow } from './sheet-rows.js';
import { columnLetters } from './sheet-xml.js';
import { readWorkbook } from './workbook.js';

const HEAD_BYTES = 1024;

export async function* readSheet(
  content: Content,
  context: ReaderContext,
  options: XlsxSourceOptions,
): AsyncGenerator<FileBatch<TextRow>> {
  const head = await content.peek(HEAD_BYTES);
  if (!head.toString('latin1').startsWith(ZIP_SIGNATURE)) {
    refuseOtherFormats(content.name, head);
    refuseMarkup(content.name, head.toString().replace(/[\0\ufffd]/g, ''));
    const problem = head.length ? 'not an .xlsx workbook. If it is text, use csvSource' : 'empty. Export it again';
    throw new ProcessorError('ERR_FILE_FORMAT', `${content.name} is ${problem}.`);
  }
  const archive = await Archive.open(await content.localFile());
  try {
    const workbook = await readWorkbook(archive);
    const rowsOf: RowsOf = (sheet) => sheetRows(archive, workbook, sheet);
    const sheet = await chooseSheet(content.name, workbook.sheets, rowsOf, options, context);
    const file = `${content.name}, sheet ${preview(sheet.name)}`;
    const sample = await firstRows(rowsOf(sheet), options.headerLine);
    const builder = new RowBuilder(file, layOut(file, sample, options, context), context.warn);
    const sheets = workbook.sheets.map(({ name }) => name);
    context.detected({ format: 'xlsx', sheet: sheet.name, sheets, ...layoutFacts(builder.layout) });
    yield* readRows(file, rowsOf(sheet), builder, doubter(file, sample, context), options, context);
  } finally {
    archive.close();
  }
}

async function* readRows(
  file: string,
  pieces: AsyncIterable<SheetPiece>,
  first: RowBuilder,
  doubt: (row: SheetRow) => void,
  options: XlsxSourceOptions,
  { position, warn }: ReaderContext,
): AsyncGenerator<FileBatch<TextRow>> {
  const repeats = new RepeatedHeaders(file, first.layout, options, warn);
  const columnsFor = columnTyper();
  let builder = first;
  for await (const { rows, fraction } of pieces) {
    const parsed = new Parsed<TextRow>();
    const columns: ColumnSchema[][] = [];
    for (const row of rows) {
      const { cells, line } = row;
      const { layout } = builder;
      if (line <= layout.headerLine) continue;
      const below = repeats.layoutBelow(cells, line, layout);
      if (below && below !== layout) builder = new RowBuilder(file, below, warn);
      if (below || line <= ((position as number | undefined) ?? 0)) continue;
      doubt(row);
      const record = builder.build(cells);
      // A value right beside the table may be one whose header is missing. One that stands apart is a note.
      const room = layout.keys && isBlank(cells[layout.names.length] ?? '') ? Infinity : 0;
      parsed.add(record, line, line, uncalculated(file, row) ?? builder.addStrayCells(record, cells, line, room));
      columns.push(columnsFor(layout.names, row.types));
    }
    const { records, unreadable, lines } = parsed;
    const lineOf = (offset: number): number => lines[offset] as number;
    const columnsOf = (offset: number): ColumnSchema[] => columns[offset] as ColumnSchema[];
    if (records.length) yield { records, unreadable, fraction, lineOf, cursorAfter: lineOf, columnsOf };
  }
}

/** Warns, once of each kind, of cells that may not hold what a spreadsheet would show. */
function doubter(file: string, sample: readonly SheetRow[], { warn }: ReaderContext): (row: SheetRow) => void {
  // Any other result than 0 shows that the program which wrote the column did give results.
  const results = sample.flatMap(({ formulas = [] }) => formulas.filter(({ isZero }) => !isZero));
  const calculated = new Set(results.map(({ column }) => column));
  const said = { placeholder: false, style: false };
  return ({ line, formulas, lacksStyle }) => {
    if (lacksStyle && !said.style) {
      said.style = true;
      warn(`${file}, line ${line}: the workbook has lost its number formats, so any dates are read as counts of days.`);
    }
    const zero = formulas?.find(({ column, isZero }) => isZero && !calculated.has(column));
    if (!zero || said.placeholder) return;
    said.placeholder = true;
    warn(
      `${file}, line ${line}: the formula in ${columnLetters(zero.column)}${line} is read as 0, which may be a placeholder, ` +
        'as the workbook has never been calculated. Open it in a spreadsheet, recalculate it and save it.',
    );
  };
}

function uncalculated(file: string, { line, uncalculated: column }: SheetRow): Error | undefined {
  if (column === undefined) return undefined;
  const message = `the formula in cell ${column + 1} was saved without its result. Open the workbook and save it again.`;
  return errorAt('ERR_FORMULA', file, line, message);
}
