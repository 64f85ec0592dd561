import type { PageSizer } from '../../../lib/support/page-sizer.js';
import type { Database } from './database.js';

/** Fewer or larger rows than these gain nothing from `selectMany`, or from being fetched ahead. */
const FEWEST_ROWS = 100;
const LARGEST_ROW = 2048;
/** A job that takes longer over a page does not wait for the database, and is better served by fresh rows. */
const QUICK_MS = 250;

type Selecting = Pick<Database, 'select' | 'selectMany'>;

/** Selects a page of the size that `pages` gives, in the way that suits it. */
export function selectPage(
  database: Selecting,
  pages: PageSizer,
  expressions: readonly string[],
  rest: string,
  sent: () => void = () => {},
): Promise<unknown[][]> {
  return hasManySmallRows(pages) ? database.selectMany(expressions, rest, sent) : database.select(expressions, rest);
}

/**
 * Reads pages until one is short. While a quick job works on one, the database makes the next. `restAfter` gives what
 * follows the expressions, up to the LIMIT, for the page after that row.
 */
export async function* readPages(
  database: Selecting,
  pages: PageSizer,
  expressions: readonly string[],
  restAfter: (last: readonly unknown[] | undefined) => string,
  { fetchesAhead = true } = {},
): AsyncGenerator<unknown[][]> {
  let rest = restAfter(undefined);
  const select = (sent?: () => void): Promise<unknown[][]> =>
    selectPage(database, pages, expressions, `${rest} LIMIT ${pages.size}`, sent);
  let ahead: Promise<unknown[][]> | undefined;
  let isQuick = false;
  try {
    for (;;) {
      const rows = await (ahead ?? select());
      ahead = undefined;
      if (rows.length < pages.size) return void (rows.length > 0 && (yield rows));
      pages.observe(rows);
      rest = restAfter(rows.at(-1));
      if (fetchesAhead && isQuick && hasManySmallRows(pages)) {
        // The job may keep this thread busy, so the query must be on its way first.
        await new Promise<void>((resolve) => void (ahead = select(resolve)).catch(() => {}).then(() => resolve()));
      }
      const givenAt = performance.now();
      yield rows;
      isQuick = rows.length >= FEWEST_ROWS && performance.now() - givenAt < QUICK_MS;
    }
  } finally {
    await ahead?.catch(() => {});
  }
}

export function hasManySmallRows({ size, rowSize }: PageSizer): boolean {
  return size >= FEWEST_ROWS && rowSize <= LARGEST_ROW;
}
