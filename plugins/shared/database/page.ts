/** About the rows of a part. Those of a small part are done with before the garbage collector has to move them. */
export const PART_ROWS = 1000;

/** The result of one query. Its rows may be made only as their part is asked for. */
export interface Page {
  readonly length: number;
  readonly last: readonly unknown[] | undefined;
  /** None is empty. */
  parts(): Iterable<unknown[][]>;
}

/** `rowsIn` makes the rows from `start` up to `end`. */
export function lazyPage(length: number, rowsIn: (start: number, end: number) => unknown[][]): Page {
  return {
    length,
    last: length > 0 ? rowsIn(length - 1, length)[0] : undefined,
    *parts() {
      for (let start = 0; start < length; start += PART_ROWS) yield rowsIn(start, Math.min(start + PART_ROWS, length));
    },
  };
}

export function pageOf(rows: unknown[][]): Page {
  return lazyPage(rows.length, (start, end) => rows.slice(start, end));
}

export function rowsOf(page: Page): unknown[][] {
  return [...page.parts()].flat();
}
