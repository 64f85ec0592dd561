import { PageSizer } from '../../../lib/support/page-sizer.js';
import type { Database } from './database.js';
import { pageOf, partsOf, rowsOf, type Page } from './page.js';

export const PAGE_SIZE = 1000;
const HURRIED_PAGE_SIZE = 2000;
/** Fewer or larger rows than these gain nothing from `selectMany`, or from being fetched ahead. */
const FEWEST_ROWS = 100;
const LARGEST_ROW = 2048;
/** A job that takes longer over a page does not wait for the database, and is better served by fresh rows. */
const QUICK_MS = 250;
/** One that takes less over a row is held up by the round trips of its pages. */
const HURRIED_MS_A_ROW = 0.01;
/** For the quotes and separators in the text of a page. */
const TEXT_OVERHEAD = 1.5;

type Selecting = Pick<Database, 'select' | 'selectMany'>;

/** A size that the user has stated is never passed. */
export function pageSizer(stated: number | undefined): PageSizer {
  return new PageSizer(stated ?? PAGE_SIZE, stated ?? HURRIED_PAGE_SIZE);
}

/** Selects a page of the size that `pages` gives, in the way that suits it. */
export async function selectPage(
  database: Selecting,
  pages: PageSizer,
  expressions: readonly string[],
  rest: string,
  sent: () => void = () => {},
): Promise<Page> {
  if (hasManySmallRows(pages)) return database.selectMany(expressions, rest, sent);
  return pageOf(await database.select(expressions, rest));
}

/**
 * Reads pages until one is short, and gives their parts. While a quick job works on one, the database makes the next. `restAfter` gives what
 * follows the expressions, up to the LIMIT, for the page after that one.
 */
export async function* readPages(
  database: Selecting,
  pages: PageSizer,
  expressions: readonly string[],
  restAfter: (page: Page | undefined) => string,
  { fetchesAhead = true } = {},
): AsyncGenerator<unknown[][]> {
  let rest = restAfter(undefined);
  let asked = 0;
  const select = (sent?: () => void): Promise<Page> =>
    selectPage(database, pages, expressions, `${rest} LIMIT ${(asked = pages.size)}`, sent);
  let ahead: Promise<Page> | undefined;
  let isQuick = false;
  try {
    for (;;) {
      let page = await (ahead ?? select());
      ahead = undefined;
      if (page.length < asked) return yield* partsOf(page);
      // Rows like those before need no look, so the next page can be asked for before they are made.
      if (!pages.isHurried || (page.size ?? Infinity) > page.length * pages.rowSize * TEXT_OVERHEAD) {
        const rows = rowsOf(page);
        pages.observe(rows);
        page = pageOf(rows);
      }
      rest = restAfter(page);
      if (fetchesAhead && isQuick && hasManySmallRows(pages)) {
        // The job may keep this thread busy, so the query must be on its way first.
        await new Promise<void>((resolve) => void (ahead = select(resolve)).catch(() => {}).then(() => resolve()));
      }
      const givenAt = performance.now();
      yield* partsOf(page);
      const ms = performance.now() - givenAt;
      isQuick = page.length >= FEWEST_ROWS && ms < QUICK_MS;
      pages.isHurried = fetchesAhead && ms < page.length * HURRIED_MS_A_ROW;
    }
  } finally {
    await ahead?.catch(() => {});
  }
}

export function hasManySmallRows({ size, rowSize }: PageSizer): boolean {
  return size >= FEWEST_ROWS && rowSize <= LARGEST_ROW;
}
