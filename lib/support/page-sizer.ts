import { sizeOf } from './size-of.js';

const PAGE_BYTES = 8 << 20;
/** The first page is short, since nothing is known yet of how large a row is. */
const FIRST_ROWS = 16;

/** How many rows to ask for next, so that a page of large rows stays small in bytes. */
export class PageSizer {
  size: number;
  /** The bytes in the largest row that was seen in the last page. */
  rowSize = Infinity;
  readonly #most: number;

  constructor(most: number) {
    this.#most = most;
    this.size = Math.min(most, FIRST_ROWS);
  }

  /** Goes by the largest of some rows, since large ones often come together. */
  observe(rows: readonly unknown[]): void {
    let largest = 1;
    for (let at = rows.length - 1; at >= 0; at -= Math.ceil(rows.length / 32)) {
      largest = Math.max(largest, rowSize(rows[at]));
    }
    if (rows.length === 0) return;
    this.rowSize = largest;
    this.size = Math.max(1, Math.min(this.#most, Math.floor(PAGE_BYTES / largest)));
  }
}

function rowSize(row: unknown): number {
  return Array.isArray(row) ? row.reduce<number>((size, value) => size + sizeOf(value), 0) : sizeOf(row);
}
