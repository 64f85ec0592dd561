import type { ColumnSchema } from '../../lib/contracts/table-schema.js';
import { preview } from '../../lib/support/errors.js';
import { valueError } from '../shared/output/output-format.js';
import { toText } from '../shared/output/values.js';
import { shapeOf, type FormatShape } from './number-format.js';
import type { XlsxDestinationOptions } from './options.js';
import { columnLetters, textCell, type Heading } from './sheet-xml.js';
import { STYLE, styleOf } from './styles.js';
import { holdsBooleans, looksTyped, MAX_DIGITS, TOO_LONG, typedCell, type NumberCell } from './typed-cell.js';

/** What a column's cells have been so far. Plain data, as it is part of a checkpoint. */
export interface ColumnState {
  width: number;
  hasNumbers?: boolean;
  /** It is declared as boolean, but has held other numbers than 0 and 1. */
  isMisdeclared?: boolean;
}

export type Cell = NumberCell | boolean | string | undefined;

const MAX_CELL_CHARACTERS = 32_767;
const MAX_WIDTH = 60;
/** General shows no more characters than this. */
const GENERAL_WIDTH = 11;
const PADDING = 1;
const FILTER_BUTTON = 3;
const WIDE_CHARACTERS = /[\u1100-\u115f\u2e80-\ud7a3\uf900-\ufaff\uff00-\uff60]/g;
const NEEDS_CARE = /[^ -\u10ff]/;

/** One column of a sheet that is being written. */
export class SheetColumn {
  readonly letters: string;
  readonly state: ColumnState;
  readonly #name: string;
  readonly #options: XlsxDestinationOptions;
  readonly #warn: (message: string) => void;
  readonly #chosen: string | undefined;
  readonly #chosenShape: FormatShape | undefined;
  #last?: { readonly format: string; readonly style: number; readonly shape: FormatShape };
  #warned = false;

  constructor(
    name: string,
    index: number,
    options: XlsxDestinationOptions,
    warn: (message: string) => void,
    saved: ColumnState = { width: 0 },
  ) {
    this.letters = columnLetters(index);
    this.state = { ...saved };
    this.#name = name;
    this.#options = options;
    this.#warn = warn;
    this.#chosen = this.#setting(options.numberFormats);
    this.#chosenShape = this.#chosen === undefined ? undefined : shapeOf(this.#chosen);
  }

  get heading(): Heading {
    const { titles, widths, filter = true } = this.#options;
    const title = this.#setting(titles) ?? this.#name;
    const fitted = Math.max(this.state.width, textWidth(title) + (filter || this.state.hasNumbers ? FILTER_BUTTON : 1));
    const width = this.#setting(widths) ?? Math.min(Math.ceil(fitted * 1.1) + PADDING, MAX_WIDTH);
    return { title, width, onRight: !!this.state.hasNumbers };
  }

  /** `source` is the column of the same name in the source. It is `null` if the source has types, but no such column. */
  cellOf(value: unknown, source: ColumnSchema | null | undefined): Cell {
    if (value === null || value === undefined) return undefined;
    const chosen = this.#chosen;
    // A blank of a sheet comes as an empty text.
    if (value === '' && (source ? source.type !== 'text' : chosen && chosen !== '@')) return undefined;
    const cell = chosen === '@' ? undefined : typedCell(value, source ?? undefined, this.#chosenShape);
    if (typeof cell === 'boolean') return cell;
    if (typeof cell === 'object') {
      if (source && holdsBooleans(source)) this.state.isMisdeclared = true;
      const format = chosen ?? (source?.native?.dialect === 'xlsx' ? source.native.declaration : cell.format);
      return format === cell.format ? cell : { number: cell.number, format };
    }
    const text = toText(value, this.#name);
    if (text.length > MAX_CELL_CHARACTERS) {
      throw valueError(
        `The column "${this.#name}" has ${text.length} characters, but a cell holds ${MAX_CELL_CHARACTERS}.`,
      );
    }
    if (this.#warned) return text;
    if (cell === TOO_LONG && text.includes('.')) {
      this.#warnOfText(text, `has over ${MAX_DIGITS} digits`, 'Round it, or give the column a format');
    } else if (source === null && !chosen && looksTyped(text)) {
      this.#warnOfText(text, 'is from no column of the source', 'Give the column a format, or "@" for text,');
    }
    return text;
  }

  /** A format that is new is added to `formats`. */
  write(cell: Cell, row: number, formats: string[]): string {
    if (cell === undefined) return '';
    const reference = this.letters + row;
    if (typeof cell === 'string') return this.#fit(textWidth(cell), textCell(reference, cell));
    if (typeof cell === 'boolean')
      return this.#fit('FALSE'.length, `<c r="${reference}" t="b"><v>${Number(cell)}</v></c>`);
    const { number, format } = cell;
    if (format && this.#last?.format !== format)
      this.#last = { format, style: styleOf(format, formats), shape: shapeOf(format) };
    const { style = STYLE.number, shape } = (format && this.#last) || {};
    const isOnRight = !shape || shape.kind === 'plain';
    if (isOnRight) this.state.hasNumbers = true;
    const width = shape?.widthOf(Number(number)) ?? Math.min(number.length, GENERAL_WIDTH);
    return this.#fit(width + (isOnRight ? FILTER_BUTTON : 0), `<c r="${reference}" s="${style}"><v>${number}</v></c>`);
  }

  #fit(width: number, xml: string): string {
    if (width > this.state.width) this.state.width = width;
    return xml;
  }

  #setting<T>(byColumn: Readonly<Record<string, T>> = {}): T | undefined {
    return Object.hasOwn(byColumn, this.#name) ? byColumn[this.#name] : undefined;
  }

  #warnOfText(text: string, reason: string, advice: string): void {
    this.#warned = true;
    const found = `${preview(text)} in the column ${preview(this.#name)} ${reason}, so it is text, which a sum leaves out.`;
    this.#warn(`${found} ${advice} in the option "numberFormats".`);
  }
}

function textWidth(text: string): number {
  if (!NEEDS_CARE.test(text)) return text.length;
  return text.split('\n').reduce((most, line) => Math.max(most, line.replace(WIDE_CHARACTERS, '  ').length), 0);
}
