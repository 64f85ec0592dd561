/** The rows of a small part are done with before the garbage collector has to move them. */
const PART_ROWS = 1000;

/** The result of one query. Its rows may be made only when they are asked for. */
export interface Page {
  readonly length: number;
  /** The length of its text, if it came as that. */
  readonly size?: number;
  /** A value of the last row. */
  lastValue(column: number): unknown;
  /** The rows from `start` up to `end`. */
  rows(start: number, end: number): unknown[][];
}

export function pageOf(rows: unknown[][]): Page {
  return {
    length: rows.length,
    lastValue: (column) => rows.at(-1)?.[column],
    rows: (start, end) => rows.slice(start, end),
  };
}

export function rowsOf(page: Page): unknown[][] {
  return page.rows(0, page.length);
}

export function* partsOf(page: Page): Generator<unknown[][]> {
  const { length } = page;
  for (let start = 0; start < length; start += PART_ROWS) yield page.rows(start, Math.min(start + PART_ROWS, length));
}
