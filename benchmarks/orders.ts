import { appendFileSync, existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';

export const FOLDER = resolve('out/benchmarks');
export const COLUMNS = ['id', 'customer', 'email', 'city', 'placed_on', 'quantity', 'price', 'note'];

/** The path of a generated CSV of 8 columns and about 81 bytes a row. One note in ten is quoted. */
export function ordersCsv(rows: number): string {
  const path = `${FOLDER}/orders-${rows}.csv`;
  if (existsSync(path)) return path;
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(`${path}.part`, `${COLUMNS.join()}\n`);
  for (let first = 1; first <= rows; first += 10_000) {
    appendFileSync(`${path}.part`, Array.from({ length: 10_000 }, (_, offset) => orderLine(first + offset)).join(''));
  }
  renameSync(`${path}.part`, path);
  return path;
}

function orderLine(id: number): string {
  const mixed = Math.imul(id, 2654435761) >>> 0;
  const customer = mixed % 90_000;
  const day = `2024-${String((mixed % 12) + 1).padStart(2, '0')}-${String((mixed % 28) + 1).padStart(2, '0')}`;
  const note = id % 10 === 0 ? '"late, ""urgent"""' : 'standard';
  return `${id},Customer ${customer},c${customer}@example.com,City ${mixed % 500},${day},${mixed % 40},${(mixed % 9999) / 100},${note}\n`;
}
