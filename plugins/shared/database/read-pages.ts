import type { PageSizer } from '../../../lib/support/page-sizer.js';
import type { Database } from './database.js';

/** Fewer or larger rows than these gain nothing from `selectMany`, or from being fetched ahead. */
const FEWEST_ROWS = 100;
const LARGEST_ROW = 2048;
/** A job that takes longer over a page does not wait for the database, and is better served by fresh rows. */
const QUICK_MS = 250;
/** A query has a cost of its own, which is a fifth of all for a page of such rows. */
const JOINED_PAGES = 4;
const LARGEST_JOINED_ROW = 256;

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
 * follows the expressions, up to the LIMIT, for the page after that row. With `mayJoin`, one query may fetch several.
 */
export async function* readPages(
  database: Selecting,
  pages: PageSizer,
  expressions: readonly string[],
  restAfter: (last: readonly unknown[] | undefined) => string,
  { mayJoin = false } = {},
): AsyncGenerator<unknown[][]> {
  let rest = restAfter(undefined);
  let limit = pages.size;
  const select = (sent?: () => void): Promise<unknown[][]> =>
    selectPage(database, pages, expressions, `${rest} LIMIT ${limit}`, sent);
  let ahead: Promise<unknown[][]> | undefined;
  let isQuick = false;
  try {
    for (let isLast = false; !isLast;) {
      const { size } = pages;
      const rows = await (ahead ?? select());
      ahead = undefined;
      isLast = rows.length < limit;
      pages.observe(rows);
      const readsAhead = !isLast && isQuick && hasManySmallRows(pages);
      limit = pages.size * (readsAhead && mayJoin && pages.rowSize <= LARGEST_JOINED_ROW ? JOINED_PAGES : 1);
      if (!isLast) rest = restAfter(rows.at(-1));
      if (readsAhead) {
        // The job may keep this thread busy, so the query must be on its way first.
        await new Promise<void>(
          (sent) =>
            void (ahead = select(sent)).then(
              () => sent(),
              () => sent(),
            ),
        );
      }
      const [givenAt, count] = [performance.now(), rows.length];
      while (rows.length > 0) yield rows.splice(0, size);
      isQuick = count >= FEWEST_ROWS && performance.now() - givenAt < QUICK_MS;
    }
  } finally {
    await ahead?.catch(() => {});
  }
}

function hasManySmallRows({ size, rowSize }: PageSizer): boolean {
  return size >= FEWEST_ROWS && rowSize <= LARGEST_ROW;
}
