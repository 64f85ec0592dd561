import { inspect } from 'node:util';
import { printable } from '../../lib/support/format.js';

/** One line for each row, with text in quotes so that its type and any spaces show. */
export function sampleLines(rows: readonly unknown[]): string[] {
  const layout = { breakLength: Infinity, compact: true, depth: 3, maxStringLength: 80, maxArrayLength: 10 };
  return rows.map((row) => `  ${printable(inspect(row, layout))}`);
}
