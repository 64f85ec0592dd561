import { printable } from '../../lib/support/format.js';
import type { RunSummary } from '../../plugins/journal/index.js';

const MAX_CELL_WIDTH = 80;

/** Prints aligned columns. Each cell is cut to one line, and a row to a width that a person can read. */
export function printTable(rows: readonly (readonly string[])[], maxWidth = MAX_CELL_WIDTH): void {
  const cells = rows.map((row) => row.map((text) => oneLine(text, maxWidth)));
  const widths = (cells[0] ?? []).map((_, at) => cells.reduce((most, row) => Math.max(most, row[at]?.length ?? 0), 0));
  for (const row of cells) {
    const padded = row.map((text, at) => text.padEnd(widths[at] as number));
    process.stdout.write(`${padded.join('  ').trimEnd()}\n`);
  }
}

export function statusOf({ status, requested, heldBack }: RunSummary): string {
  const words = heldBack ? `held back: ${heldBack}` : status.replaceAll('_', ' ');
  return requested ? `${words}, asked to ${requested}` : words;
}

/** In local time, as in `2024-03-01 14:05:09`. */
export function timeOf(date: Date): string {
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace('T', ' ');
}

export function paramsOf({ params }: RunSummary): string {
  const pairs = Object.entries(params);
  return pairs.map(([name, value]) => `${name}=${typeof value === 'string' ? value : JSON.stringify(value)}`).join(' ');
}

function oneLine(text: string, maxWidth: number): string {
  const line = printable(text.replace(/\s+/g, ' '));
  return line.length > maxWidth ? `${line.slice(0, maxWidth - 1)}…` : line;
}
