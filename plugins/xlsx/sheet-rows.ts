import { isBlank, type SampleRow } from '../shared/table/find-header.js';
import { MAX_COLUMNS } from '../shared/table/layout.js';
import type { Archive, Attributes, XmlHandlers } from './archive.js';
import { numberText } from './cell-text.js';
import { BOOLEAN, ISO_DATE, TEXT, type CellType } from './cell-types.js';
import { isTrue, TextCollector, type NumberStyle, type Sheet, type Workbook } from './workbook.js';

interface Formula {
  readonly column: number;
  readonly isZero: boolean;
}

export interface SheetRow extends SampleRow {
  /** The column of a formula that was saved without its result. */
  readonly uncalculated?: number;
  /** By column, for the cells that are not blank. */
  readonly types: readonly CellType[];
  /** Only if the workbook asks for them to be calculated. */
  readonly formulas?: readonly Formula[];
  /** Whether a number has a style that the workbook lacks. */
  readonly lacksStyle: boolean;
}

export interface SheetPiece {
  readonly rows: SheetRow[];
  readonly fraction: number;
}

const GENERAL: NumberStyle = { kind: 'plain', type: { type: 'float' } };

/** The rows of a sheet that are not blank, piece by piece. */
export async function* sheetRows(archive: Archive, workbook: Workbook, sheet: Sheet): AsyncGenerator<SheetPiece> {
  const handlers = new SheetHandlers(workbook);
  for await (const fraction of archive.parse(sheet.part, handlers)) {
    if (handlers.rows.length) yield { rows: handlers.rows.splice(0), fraction };
  }
}

class SheetHandlers implements XmlHandlers {
  readonly rows: SheetRow[] = [];
  readonly #workbook: Workbook;
  readonly #collector = new TextCollector();
  #line = 0;
  #lastFilledLine = 0;
  #cells: string[] = [];
  #types: CellType[] = [];
  #formulas?: Formula[];
  #lacksStyle = false;
  #column = -1;
  #cell: Attributes = {};
  #hasFormula = false;
  #uncalculated?: number;
  /** Like `""` in a CSV, an inline string makes a row of empty values a record. */
  #hasInlineString = false;

  constructor(workbook: Workbook) {
    this.#workbook = workbook;
  }

  open(tag: string, attributes: Attributes): void {
    this.#collector.open(tag);
    if (tag === 'c') this.#openCell(attributes);
    else if (tag === 'f') this.#hasFormula = true;
    else if (tag === 'is') this.#hasInlineString = true;
    else if (tag === 'row') this.#openRow(attributes);
  }

  text(text: string): void {
    this.#collector.add(text);
  }

  close(tag: string): void {
    this.#collector.close(tag);
    if (tag === 'c') this.#closeCell();
    else if (tag === 'row') this.#closeRow();
  }

  #openRow({ r }: Attributes): void {
    const line = r === undefined ? this.#line + 1 : Number(r);
    if (!Number.isSafeInteger(line) || line <= this.#line)
      throw new Error(`the workbook is damaged: row ${r} follows row ${this.#line}`);
    this.#line = line;
    this.#cells = [];
    this.#types = [];
    this.#formulas = undefined;
    this.#lacksStyle = false;
    this.#column = -1;
    this.#uncalculated = undefined;
    this.#hasInlineString = false;
  }

  #closeRow(): void {
    const [cells, line, uncalculated] = [this.#cells, this.#line, this.#uncalculated];
    if (uncalculated === undefined && !this.#hasInlineString && cells.every(isBlank)) return;
    const followsBlank = line > this.#lastFilledLine + 1;
    this.rows.push({
      cells,
      line,
      uncalculated,
      followsBlank,
      types: this.#types,
      formulas: this.#formulas,
      lacksStyle: this.#lacksStyle,
    });
    this.#lastFilledLine = line;
  }

  #openCell(attributes: Attributes): void {
    this.#column = attributes.r === undefined ? this.#column + 1 : columnIndex(attributes.r);
    if (this.#column < 0 || this.#column >= MAX_COLUMNS || this.#cells[this.#column]) {
      throw new Error(`the workbook is damaged: a cell of row ${this.#line} is out of place`);
    }
    this.#cell = attributes;
    this.#hasFormula = false;
    this.#collector.take();
  }

  #closeCell(): void {
    const stored = this.#collector.take();
    if (stored === '') {
      if (this.#hasFormula && this.#cell.t !== 'str') this.#uncalculated ??= this.#column;
      return;
    }
    if (this.#hasFormula && this.#workbook.wantsCalculation)
      (this.#formulas ??= []).push({ column: this.#column, isZero: Number(stored) === 0 });
    while (this.#cells.length < this.#column) this.#cells.push('');
    this.#cells[this.#column] = this.#textOf(stored);
  }

  #textOf(stored: string): string {
    const { strings, styles, from1904 } = this.#workbook;
    const { t: type = 'n', s: style = 0 } = this.#cell;
    if (type === 'n') {
      const found = styles[Number(style)];
      if (!found && Number(style) > 0) this.#lacksStyle = true;
      this.#types[this.#column] = (found ?? GENERAL).type;
      return numberText(stored, (found ?? GENERAL).kind, from1904);
    }
    this.#types[this.#column] = type === 'b' ? BOOLEAN : type === 'd' ? ISO_DATE : TEXT;
    if (type === 'b') return String(isTrue(stored));
    const text = type === 's' ? strings[Number(stored)] : stored;
    if (text === undefined) throw new Error(`the workbook is damaged: the text of a cell in row ${this.#line} is gone`);
    return text;
  }
}

/** `A7` is in column 0. */
function columnIndex(reference: string): number {
  let number = 0;
  for (let index = 0; reference.charCodeAt(index) >= 65; index++) {
    number = number * 26 + (reference.charCodeAt(index) & 31);
  }
  return number - 1;
}
