import type { JournalPage, PageOptions } from './run-record.js';

export const MAX_PAGE_SIZE = 1000;

/** From up to one row more than the `limit`, which shows whether there is a next page. */
export function pageOf<T>(rows: readonly T[], limit: number, placeOf: (row: T) => number): JournalPage<T> {
  return { items: rows.slice(0, limit), next: rows.length > limit ? placeOf(rows[limit - 1] as T) : undefined };
}

export async function* eachItem<T>(read: (page: PageOptions) => Promise<JournalPage<T>>): AsyncGenerator<T> {
  let after: number | undefined;
  do {
    const { items, next } = await read({ after, limit: MAX_PAGE_SIZE });
    yield* items;
    after = next;
  } while (after !== undefined);
}
