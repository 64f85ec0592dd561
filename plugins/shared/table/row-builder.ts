import { preview } from '../../../lib/support/errors.js';
import { compileRowMaker, setColumn, type Row } from '../../../lib/support/rows.js';
import { errorAt } from '../text/lines.js';
import { isBlank } from './find-header.js';
import { unnamed, unnamedWarning, type Layout } from './layout.js';

export type TextRow = Record<string, string>;

/** Turns the cells of a row into an object. */
export class RowBuilder {
  readonly layout: Layout;
  /** The cells that a whole row has. */
  readonly width: number;
  /** A cell that is not there becomes `''`. */
  readonly build: (cells: readonly string[]) => TextRow;
  readonly #file: string;
  readonly #warn: (message: string) => void;
  readonly #hasGaps: boolean;
  #warned = false;

  constructor(file: string, layout: Layout, warn: (message: string) => void) {
    const { names, keys } = layout;
    this.layout = layout;
    this.width = names.findLastIndex((name, index) => !keys || keys[index] || (name && name !== unnamed(index))) + 1;
    this.build = compileRowMaker(names, '');
    this.#file = file;
    this.#warn = warn;
    this.#hasGaps = names.includes(null);
  }

  setNulls(row: Row, cells: readonly number[]): void {
    const { names } = this.layout;
    for (const index of cells) if (names[index]) setColumn(row, names[index], null);
  }

  /**
   * Deals with values where there is no column. Within `room`, the cells that the header has, they are added to the
   * row. Otherwise values may have moved, and this gives the error for the row.
   */
  addStrayCells(row: TextRow, cells: readonly string[], line: number, room: number): Error | undefined {
    const { names } = this.layout;
    if (cells.length <= names.length && !this.#hasGaps) return undefined;
    const isStray = (cell: string, column: number): boolean => !names[column] && !isBlank(cell);
    const index = cells.findIndex(isStray);
    if (index < 0) return undefined;
    const strays = cells.flatMap((cell, column) => (isStray(cell, column) ? column : []));
    if (cells.length <= room && !strays.some((column) => names.includes(unnamed(column)))) {
      for (const column of strays) row[unnamed(column)] = cells[column] as string;
      if (!this.#warned) this.#warn(unnamedWarning(this.#file, line, index));
      this.#warned = true;
      return undefined;
    }
    const message =
      `cell ${index + 1} holds ${preview(cells[index])}, but the header names no column there. ` +
      `Mend the row or the header, or set "headerLine". The row is ${preview(cells.join(' | '))}.`;
    return errorAt('ERR_EXTRA_CELLS', this.#file, line, message);
  }
}
