import { preview } from '../../../lib/support/errors.js';
import { compileRowMaker, setColumn, type Row } from '../../../lib/support/rows.js';
import { errorAt } from '../text/lines.js';
import { isBlank } from './find-header.js';
import type { Layout } from './layout.js';

export type TextRow = Record<string, string>;

/** Turns the cells of a row into an object. */
export class RowBuilder {
  readonly width: number;
  /** A cell that is not there becomes `''`. */
  readonly build: (cells: readonly string[]) => TextRow;
  readonly #file: string;
  readonly #names: Layout['names'];
  readonly #hasGaps: boolean;

  constructor(file: string, { names }: Layout) {
    this.width = names.length;
    this.build = compileRowMaker(names, '');
    this.#file = file;
    this.#names = names;
    this.#hasGaps = names.includes(null);
  }

  setNulls(row: Row, cells: readonly number[]): void {
    for (const index of cells) if (this.#names[index]) setColumn(row, this.#names[index], null);
  }

  /** The error for a row that has a value where there is no column. */
  strayCell(cells: readonly string[], line: number): Error | undefined {
    if (cells.length <= this.width && !this.#hasGaps) return undefined;
    const index = cells.findIndex((cell, column) => !this.#names[column] && !isBlank(cell));
    if (index < 0) return undefined;
    const message =
      `cell ${index + 1} holds ${preview(cells[index])}, but the header names no column there. ` +
      `Mend the row or the header, or set "headerLine". The row is ${preview(cells.join(' | '))}.`;
    return errorAt('ERR_EXTRA_CELLS', this.#file, line, message);
  }
}
