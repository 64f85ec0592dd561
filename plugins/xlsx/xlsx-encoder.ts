import { ProcessorError } from '../../lib/support/errors.js';
import type { Row } from '../../lib/support/rows.js';
import { Header } from '../shared/output/header.js';
import { valueError, type Encoder, type EncoderContext } from '../shared/output/output-format.js';
import { toText } from '../shared/output/values.js';
import { DAY_MS, END_OF_9999, EPOCH_1900, escapeText, FIRST_TRUE_DAY } from './cell-text.js';
import type { XlsxDestinationOptions } from './options.js';
import { MAIN, packWorkbook, STYLE, XML } from './pack-workbook.js';

interface XlsxState {
  readonly names: readonly string[];
  readonly lastRow: number;
}

const MAX_ROWS = 1_048_576;
const MAX_CELL_CHARACTERS = 32_767;
/** Excel keeps 15 digits, so a longer id would end in zeros. */
const FIRST_LONG_INTEGER = 1e15;

export class XlsxEncoder implements Encoder {
  readonly #name: string;
  readonly #sheet: string;
  readonly #header: Header;
  #lastRow: number;

  constructor({ columns, sheet = 'Sheet1' }: XlsxDestinationOptions, context: EncoderContext) {
    const state = context.state as XlsxState | undefined;
    this.#name = context.name;
    this.#sheet = sheet;
    this.#header = new Header(columns, state?.names, context);
    this.#lastRow = state?.lastRow ?? 1;
  }

  encode(row: Row): string {
    const number = this.#lastRow + 1;
    if (number > MAX_ROWS) {
      const message = `${this.#name} is full: a sheet holds ${MAX_ROWS - 1} rows and a header. Write CSV instead.`;
      throw new ProcessorError('ERR_SHEET_FULL', message);
    }
    const cells = this.#header.encode(row, (values, names) =>
      values.map((value, index) => cell(columnLetters(index) + number, value, names[index] as string)).join(''),
    );
    this.#lastRow = number;
    // Readers skip a row with no cells.
    return `<row r="${number}">${cells || textCell(`A${number}`, '')}</row>`;
  }

  state(): XlsxState {
    return { names: this.#header.names, lastRow: this.#lastRow };
  }

  head(): string {
    const { titles } = this.#header;
    const cells = titles.map((title, index) => textCell(`${columnLetters(index)}1`, title, STYLE.header));
    // Wide enough for a date and time, which Excel would otherwise show as ####.
    const widths = titles.length ? `<cols><col min="1" max="${titles.length}" width="20" customWidth="1"/></cols>` : '';
    return `${XML}<worksheet xmlns="${MAIN}">${widths}<sheetData><row r="1">${cells.join('')}</row>`;
  }

  tail(): string {
    return '</sheetData></worksheet>';
  }

  pack(sheet: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    return packWorkbook(this.#sheet, sheet);
  }
}

function cell(reference: string, value: unknown, column: string): string {
  if (value === null || value === undefined) return '';
  if (typeof value === 'boolean') return `<c r="${reference}" t="b"><v>${Number(value)}</v></c>`;
  if ((typeof value === 'number' || typeof value === 'bigint') && Math.abs(Number(value)) < FIRST_LONG_INTEGER) {
    return `<c r="${reference}"><v>${value}</v></c>`;
  }
  if (value instanceof Date && value.getTime() < END_OF_9999) {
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
