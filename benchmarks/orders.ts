import { deepStrictEqual } from 'node:assert';
import { createHash } from 'node:crypto';
import { appendFileSync, createReadStream, existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { inferSchema, initParser, type Parser } from 'udsv';
import type { Sample } from './harness.js';

export const FOLDER = resolve('out/benchmarks');
export const COLUMNS = ['id', 'customer', 'email', 'city', 'placed_on', 'quantity', 'price', 'note'];

export const ROWS = Number(process.env.BENCH_ROWS ?? 1_000_000);
if (!(ROWS > 0 && ROWS % 10_000 === 0)) throw new Error('BENCH_ROWS must be a multiple of 10000, such as 200000.');
export const SIZE = `${ROWS.toLocaleString('en-US')} rows of 8 columns`;

/** The same in every database. */
export const CREATE_ORDERS = `CREATE TABLE orders (id integer PRIMARY KEY, customer text, email text, city text,
  placed_on date, quantity integer, price decimal(8, 2), note text)`;

const QUOTED_NOTE = 'late, "urgent"';

export type Order = Record<string, string | number>;

export function order(id: number): Order {
  const mixed = Math.imul(id, 2654435761) >>> 0;
  const customer = mixed % 90_000;
  return {
    id,
    customer: `Customer ${customer}`,
    email: `c${customer}@example.com`,
    city: `City ${mixed % 500}`,
    placed_on: `2024-${String((mixed % 12) + 1).padStart(2, '0')}-${String((mixed % 28) + 1).padStart(2, '0')}`,
    quantity: mixed % 40,
    price: (mixed % 9999) / 100,
    note: id % 10 === 0 ? QUOTED_NOTE : 'standard',
  };
}

/** The path of a generated CSV of 8 columns and about 81 bytes a row. One note in ten is quoted. */
export function ordersCsv(rows = ROWS): string {
  const path = `${FOLDER}/orders-${rows}.csv`;
  if (existsSync(path)) return path;
  const line = (id: number) => `${Object.values(order(id)).join().replace(QUOTED_NOTE, '"late, ""urgent"""')}\n`;
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(`${path}.part`, `${COLUMNS.join()}\n`);
  for (let first = 1; first <= rows; first += 10_000) {
    appendFileSync(`${path}.part`, Array.from({ length: 10_000 }, (_, offset) => line(first + offset)).join(''));
  }
  renameSync(`${path}.part`, path);
  return path;
}

/** Sums that depend on every column, in SQL that all three databases take. `addTo` makes the same. */
export const SELECT_TOTALS = `SELECT count(*), sum(id), sum(quantity), sum(round(price * 100)),
  sum(length(customer) + length(email) + length(city)), count(CASE WHEN placed_on < '2024-07-15' THEN 1 END),
  count(CASE WHEN note = '${QUOTED_NOTE}' THEN 1 END) FROM orders`;

function addTo(totals: number[], { id, customer, email, city, placed_on, quantity, price, note }: Order): void {
  const length = `${customer}${email}${city}`.length;
  const terms = [
    1,
    +id,
    +quantity,
    Math.round(+price * 100),
    length,
    +(placed_on < '2024-07-15'),
    +(note === QUOTED_NOTE),
  ];
  terms.forEach((term, index) => (totals[index] = (totals[index] ?? 0) + term));
}

const expectedTotals = new Map<number, number[]>();

export function checkTotals(found: readonly unknown[], rows = ROWS): void {
  if (!expectedTotals.has(rows)) {
    const totals: number[] = [];
    for (let id = 1; id <= rows; id++) addTo(totals, order(id));
    expectedTotals.set(rows, totals);
  }
  deepStrictEqual(found.map(Number), expectedTotals.get(rows));
}

const checkedFiles = new Set<string>();

/** Checks a CSV or JSON Lines file of orders. One that is the same as an earlier one is not parsed again. */
async function checkFile(path: string, rows: number): Promise<void> {
  const hash = createHash('sha1').update(String(rows));
  for await (const bytes of createReadStream(path)) hash.update(bytes);
  const digest = hash.digest('hex');
  if (checkedFiles.has(digest)) return;
  const totals: number[] = [];
  if (path.endsWith('.jsonl')) {
    for await (const line of createInterface(createReadStream(path))) addTo(totals, JSON.parse(line));
  } else {
    let parser: Parser | undefined;
    for await (const text of createReadStream(path, 'utf8')) {
      parser ??= initParser(inferSchema(text));
      parser.chunk<Record<string, string>>(text, parser.stringObjs, (row) => void addTo(totals, row));
    }
    parser?.end();
  }
  checkTotals(totals, rows);
  checkedFiles.add(digest);
}

/** Lends `work` an empty folder. */
export async function inScratch<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const folder = `${FOLDER}/scratch-${process.pid}`;
  mkdirSync(folder, { recursive: true });
  return work(folder).finally(() => rmSync(folder, { recursive: true, force: true }));
}

/** A contender that writes the orders to a file. */
export function writing(extension: 'csv' | 'jsonl', write: (path: string) => Promise<Sample>, rows = ROWS) {
  return () =>
    inScratch(async (folder) => {
      const sample = await write(`${folder}/orders.${extension}`);
      await checkFile(`${folder}/orders.${extension}`, rows);
      return sample;
    });
}
