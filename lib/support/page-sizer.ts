import { sizeOf } from './size-of.js';

const PAGE_BYTES = 8 << 20;
const HURRIED_PAGE_BYTES = 1 << 20;
/** The first page is short, since nothing is known yet of how large a row is. */
const FIRST_ROWS = 16;

/** How many rows to ask for next, so that a page of large rows stays small in bytes. */
export class PageSizer {
  /** The bytes in the largest row that was seen in the last page. */
  rowSize = Infinity;
  /** The job takes rows about as fast as they come, so a longer page would be just as fresh. */
  isHurried = false;
  readonly #most: number;
  readonly #mostIfHurried: number;

  constructor(most: number, mostIfHurried = most) {
    this.#most = most;
    this.#mostIfHurried = mostIfHurried;
  }

  get size(): number {
    if (this.rowSize === Infinity) return Math.min(this.#most, FIRST_ROWS);
    const fitting = (most: number, bytes: number): number => Math.min(most, Math.floor(bytes / this.rowSize));
    const hurried = this.isHurried ? fitting(this.#mostIfHurried, HURRIED_PAGE_BYTES) : 1;
    return Math.max(1, hurried, fitting(this.#most, PAGE_BYTES));
  }

  /** Goes by the largest of some rows, since large ones often come together. */
  observe(rows: readonly unknown[]): void {
    let largest = 1;
    for (let at = rows.length - 1; at >= 0; at -= Math.ceil(rows.length / 32)) {
      largest = Math.max(largest, rowSize(rows[at]));
    }
    if (rows.length > 0) this.rowSize = largest;
  }
}

function rowSize(row: unknown): number {
  return Array.isArray(row) ? row.reduce<number>((size, value) => size + sizeOf(value), 0) : sizeOf(row);
}
