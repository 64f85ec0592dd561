import type { Destination } from '../../lib/contracts/destination.js';
import { checkOptions, columnNames, textLike } from '../../lib/support/check-options.js';
import { ProcessorError } from '../../lib/support/errors.js';
import { isDate } from '../../lib/support/plain-object.js';
import { Header } from '../shared/output/header.js';
import { valueError, type Encoder, type EncoderContext } from '../shared/output/output-format.js';
import { toText } from '../shared/output/values.js';
import { writeFile, type FileOutput } from '../shared/output/write-file.js';
import { DAY_MS, END_OF_9999, EPOCH_1900, escapeText, FIRST_TRUE_DAY } from './cell-text.js';
import type { XlsxDestinationOptions } from './options.js';
import { MAIN, packWorkbook, STYLE, XML } from './pack-workbook.js';

const aSheetName = textLike(
  /^(?!')[^\\/?*[\]:\p{Cc}]{1,31}(?<!')$/u,
  "up to 31 characters, with none of \\ / ? * [ ] : and no ' at either end",
);

/** Writes a workbook with one sheet. Numbers, booleans and dates keep their type, and text is always text. */
export function xlsxDestination(output: FileOutput, options: XlsxDestinationOptions = {}): Destination<object> {
  checkOptions('xlsxDestination', options, { columns: columnNames, sheet: aSheetName });
  return writeFile(output, {}, (context) => xlsxEncoder(options, context));
}

interface XlsxState {
  readonly names: readonly string[];
  readonly lastRow: number;
}

const MAX_ROWS = 1_048_576;
const MAX_CELL_CHARACTERS = 32_767;
/** Excel keeps 15 digits, so a longer id would end in zeros. */
const FIRST_LONG_INTEGER = 1e15;

function xlsxEncoder({ columns, sheet = 'Sheet1' }: XlsxDestinationOptions, context: EncoderContext): Encoder {
  const saved = context.state as XlsxState | undefined;
  const header = new Header(columns, saved?.names, context);
  let lastRow = saved?.lastRow ?? 1;
  return {
    encode(row) {
      const number = lastRow + 1;
      if (number > MAX_ROWS) {
        const message = `${context.name} is full: a sheet holds ${MAX_ROWS - 1} rows and a header. Write CSV instead.`;
        throw new ProcessorError('ERR_SHEET_FULL', message);
      }
      const cells = header.encode(row, (values, names) =>
        values.map((value, index) => cell(columnLetters(index) + number, value, names[index] as string)).join(''),
      );
      lastRow = number;
      // Readers skip a row with no cells.
      return `<row r="${number}">${cells || textCell(`A${number}`, '')}</row>`;
    },
    state: (): XlsxState => ({ names: header.names, lastRow }),
    head: () => sheetHead(header.titles),
    tail: () => '</sheetData></worksheet>',
    pack: (content) => packWorkbook(sheet, content),
  };
}

function sheetHead(titles: readonly string[]): string {
  const cells = titles.map((title, index) => textCell(`${columnLetters(index)}1`, title, STYLE.header));
  // Wide enough for a date and time, which Excel would otherwise show as ####.
  const widths = titles.length ? `<cols><col min="1" max="${titles.length}" width="20" customWidth="1"/></cols>` : '';
  return `${XML}<worksheet xmlns="${MAIN}">${widths}<sheetData><row r="1">${cells.join('')}</row>`;
}

function cell(reference: string, value: unknown, column: string): string {
  if (value === null || value === undefined) return '';
  if (typeof value === 'boolean') return `<c r="${reference}" t="b"><v>${Number(value)}</v></c>`;
  if ((typeof value === 'number' || typeof value === 'bigint') && Math.abs(Number(value)) < FIRST_LONG_INTEGER) {
    return `<c r="${reference}"><v>${value}</v></c>`;
  }
  if (isDate(value) && value.getTime() < END_OF_9999) {
    const days = (value.getTime() - EPOCH_1900) / DAY_MS;
    const style = Number.isInteger(days) ? STYLE.date : STYLE.dateTime;
    if (days >= FIRST_TRUE_DAY) return `<c r="${reference}" s="${style}"><v>${days}</v></c>`;
  }
  const text = toText(value, column);
  if (text.length <= MAX_CELL_CHARACTERS) return textCell(reference, text);
  throw valueError(`The column "${column}" has ${text.length} characters, but a cell holds ${MAX_CELL_CHARACTERS}.`);
}

/** An inline string is never run as a formula. */
function textCell(reference: string, text: string, style?: number): string {
  const styled = style ? ` s="${style}"` : '';
  return `<c r="${reference}"${styled} t="inlineStr"><is><t xml:space="preserve">${escapeText(text)}</t></is></c>`;
}

function columnLetters(index: number): string {
  return (index < 26 ? '' : columnLetters(Math.floor(index / 26) - 1)) + String.fromCharCode(65 + (index % 26));
}
