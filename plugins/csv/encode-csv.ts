import type { Row } from '../../lib/support/rows.js';
import { CsvEncoder } from './csv-encoder.js';

/** A whole CSV with a column for every key. `order` is followed, since an object puts keys that are numbers first. */
export function encodeCsv(rows: readonly Row[], order: readonly string[]): string {
  const keys = new Set<string>();
  for (const row of rows) for (const key of Object.keys(row)) keys.add(key);
  const columns = [...new Set([...order.filter((name) => keys.has(name)), ...keys])];
  const encoder = new CsvEncoder({ columns }, { name: 'a chunk', streaming: false, warn: () => {} });
  return encoder.head() + rows.map((row) => encoder.encode(row)).join('');
}
