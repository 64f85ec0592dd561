import type { Batch } from '../../../lib/contracts/source.js';
import { ProcessorError } from '../../../lib/support/errors.js';
import { PageSizer } from '../../../lib/support/page-sizer.js';
import type { Row } from '../../../lib/support/rows.js';
import { selectSql } from './database.js';
import { restorePlace, storePlace, type Keyset, type StoredPlace } from './keyset.js';
import { PageSpool } from './page-spool.js';
import { rowsOf, type Page } from './page.js';
import { PAGE_SIZE, pageSizer, readPages, selectPage } from './read-pages.js';
import type { Readable } from './reconnecting.js';
import type { TableQuery } from './table-query.js';
import { batchMaker } from './to-batch.js';
import { InvalidText } from './values.js';

export interface Cursor {
  /** The record's place in the order, as it was before anything processed it. */
  readonly after: StoredPlace;
  /** The greatest key when the run began. Stopping there keeps a job that adds rows from reading its own output. */
  readonly lastKey: StoredPlace;
  /** How many rows followed, where the order is not the key's. */
  readonly left?: number;
}

export async function* readTable(
  database: Readable,
  query: TableQuery,
  pageSize: number | undefined,
  { cursor, fetchesAhead }: Pick<Reading, 'cursor' | 'fetchesAhead'>,
): AsyncGenerator<Batch<Row>> {
  const { key, columns, expressions, order } = query;
  if (!key) {
    const sql = selectSql(database.dialect, expressions, `${query.from()} ${order.orderBy}`);
    const toBatch = batchMaker(columns);
    for await (const rows of database.stream(sql, columns.length, pageSizer(pageSize))) yield toBatch(rows);
    return;
  }
  const lastKey = cursor?.lastKey ?? (await greatestKey(database, query, key));
  if (!lastKey) return;
  const read = query.followsKey ? readByKey : readByList;
  yield* read({ database, query, key, pageSize, lastKey, cursor, fetchesAhead });
}

interface Reading {
  readonly database: Readable;
  readonly query: TableQuery;
  readonly key: Keyset;
  readonly pageSize: number | undefined;
  readonly lastKey: StoredPlace;
  readonly cursor: Cursor | undefined;
  readonly fetchesAhead: boolean;
}

async function greatestKey(database: Readable, { table }: TableQuery, key: Keyset): Promise<StoredPlace | undefined> {
  const [place] = await database.select(key.expressions, `FROM ${table.reference} ${key.reversed.orderBy} LIMIT 1`);
  return place && storePlace(place);
}

/** Asks for each page by the key of the row before it. */
async function* readByKey(reading: Reading): AsyncGenerator<Batch<Row>> {
  const { database, query, key, pageSize, lastKey, cursor, fetchesAhead } = reading;
  const { columns, expressions, order } = query;
  const existed = key.through(restorePlace(lastKey));
  const isDescending = order.keys[0]!.descending;
  const toBatch = batchMaker(columns);
  const selected = [...expressions, ...order.expressions.filter((sql) => !expressions.includes(sql))];
  const keyOffsets = order.expressions.map((sql) => selected.indexOf(sql));
  const restAfter = (page: Page | undefined): string => {
    const place = page ? keyOffsets.map((offset) => page.lastValue(offset)) : cursor && restorePlace(cursor.after);
    // Given two bounds on one side, a database may seek the looser one and scan from there for every page.
    const bounds = place && isDescending ? [order.after(place)] : [place && order.after(place), existed];
    return `${query.from(...bounds)} ${order.orderBy}`;
  };
  for await (const rows of readPages(database, pageSizer(pageSize), selected, restAfter, { fetchesAhead })) {
    const keyOf = placesOf(rows, keyOffsets);
    yield { ...toBatch(rows), keyOf, cursorAfter: (offset): Cursor => ({ after: keyOf(offset), lastKey }) };
  }
}

/** Keeps the keys alone, and a copy of any that are bytes, since the job may change those of its records. */
function placesOf(rows: readonly unknown[][], keyOffsets: readonly number[]): (offset: number) => StoredPlace {
  const kept = (value: unknown): unknown =>
    value instanceof InvalidText
      ? new InvalidText(Buffer.from(value.bytes))
      : Buffer.isBuffer(value)
        ? Buffer.from(value)
        : value;
  const keys = keyOffsets.map((index) => rows.map((row) => kept(row[index])));
  return (offset) => storePlace(keys.map((values) => values[offset]));
}

/**
 * A job may change the columns that it is sorted by, which would move rows past a cursor or back in front of it. So the
 * keys are listed once, in order, and each page is then fetched by its keys. That also sorts once, not once a page.
 */
async function* readByList({ database, query, key, pageSize, lastKey, cursor }: Reading): AsyncGenerator<Batch<Row>> {
  const { columns, expressions, order } = query;
  const keyOffsets = key.expressions.map((expression) => order.expressions.indexOf(expression));
  const toBatch = batchMaker(columns);
  const spool = await PageSpool.create<StoredPlace[]>();
  try {
    const from = query.from(key.through(restorePlace(lastKey)), cursor && order.after(restorePlace(cursor.after)));
    const sql = selectSql(database.dialect, order.expressions, `${from} ${order.orderBy}`);
    let left = 0;
    const most = Math.min(pageSize ?? PAGE_SIZE, key.mostPlaces);
    for await (const places of database.stream(sql, order.keys.length, new PageSizer(most))) {
      await spool.add(places.map(storePlace));
      left += places.length;
    }
    if (cursor?.left !== undefined && left > cursor.left) throw rowsMoved(query, left - cursor.left);

    const pages = new PageSizer(most);
    for await (const places of cutAsSized(spool.pages(), pages)) {
      const keys = places.map((place) => keyOffsets.map((offset) => place[offset]!));
      const rest = query.from(key.among(keys.map(restorePlace)));
      const fetched = rowsOf(await selectPage(database, pages, [...expressions, ...key.expressions], rest));
      pages.observe(fetched);
      const byKey = new Map(fetched.map((row) => [JSON.stringify(storePlace(row.slice(columns.length))), row]));
      const rows: unknown[][] = [];
      const cursors: Cursor[] = [];
      const rowKeys: StoredPlace[] = [];
      for (const [index, after] of places.entries()) {
        left--;
        // A row that has gone, or no longer meets the condition, is left out.
        const row = byKey.get(JSON.stringify(keys[index]));
        if (!row) continue;
        rows.push(row);
        cursors.push({ after, lastKey, left });
        rowKeys.push(keys[index]!);
      }
      if (rows.length === 0) continue;
      yield { ...toBatch(rows), keyOf: (offset) => rowKeys[offset], cursorAfter: (offset) => cursors[offset] };
    }
  } finally {
    await spool.close();
  }
}

async function* cutAsSized<T>(lists: AsyncIterable<T[]>, pages: PageSizer): AsyncGenerator<T[]> {
  for await (const list of lists) while (list.length > 0) yield list.splice(0, pages.size);
}

function rowsMoved({ table }: TableQuery, count: number): ProcessorError {
  return new ProcessorError(
    'ERR_SOURCE_CHANGED',
    `Cannot resume: ${count} more rows of ${table.reference} sort after the checkpoint than did before, so rows that ` +
      `are done could run again. Restart with a "where" that leaves out finished rows, or without "orderBy".`,
  );
}
