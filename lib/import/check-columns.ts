import { printable } from '../support/format.js';
import { columnKey } from '../support/rows.js';
import type { ImportDefinition, UploadProblem } from './definition.js';

const MAX_SHOWN_LENGTH = 80;

/** All that is wrong with a header. Case and spacing do not count. */
export function checkColumns(headers: readonly string[], definition: ImportDefinition): UploadProblem[] {
  const { required = [], optional = [], otherColumns } = definition;
  // Spreadsheets leave empty cells at the end of a row. A value under one fails its row.
  const cells = headers.slice(0, headers.findLastIndex((cell) => cell.trim()) + 1).map((cell) => cell.trim());
  const counts = new Map<string, number>();
  const distinct = cells.filter((cell) => {
    const key = columnKey(cell);
    return cell && counts.set(key, (counts.get(key) ?? 0) + 1).get(key) === 1;
  });
  const declared = new Set([...required, ...optional].map(columnKey));
  const absent = [...required, ...optional].filter((column) => !counts.has(columnKey(column)));
  const unknown = distinct.filter((cell) => !declared.has(columnKey(cell)));

  const problems: UploadProblem[] = [];
  for (const column of required.filter((name) => absent.includes(name))) {
    const suggestion = closest(column, unknown);
    const hint = suggestion ? ` Is ${quoted(suggestion)} meant to be it?` : '';
    const message = `The column ${quoted(column)} is missing.${hint}`;
    problems.push({ kind: 'missing', column, message, ...(suggestion && { suggestion }) });
  }
  for (const column of otherColumns === 'keep' ? [] : unknown) {
    const suggestion = closest(column, absent);
    const hint = suggestion ? `Did you mean ${quoted(suggestion)}?` : 'Remove it.';
    const message = `The column ${quoted(column)} is unknown. ${hint}`;
    problems.push({ kind: 'unknown', column, message, ...(suggestion && { suggestion }) });
  }
  for (const [index, cell] of cells.entries()) {
    if (!cell) problems.push({ kind: 'blank', message: `Column ${index + 1} has no name. Name it or remove it.` });
  }
  for (const column of distinct) {
    const count = counts.get(columnKey(column)) as number;
    const message = `The column ${quoted(column)} is there ${count} times. Keep one.`;
    if (count > 1) problems.push({ kind: 'duplicate', column, message });
  }
  return problems;
}

export function quoted(text: string): string {
  return `"${printable(text.length > MAX_SHOWN_LENGTH ? `${text.slice(0, MAX_SHOWN_LENGTH)}…` : text)}"`;
}

/** The candidate that is fewest slips away, if that is at most one in three letters. */
function closest(name: string, candidates: readonly string[]): string | undefined {
  const wanted = columnKey(name);
  let best: { candidate: string; distance: number } | undefined;
  for (const candidate of candidates) {
    const key = columnKey(candidate);
    const allowed = Math.max(1, Math.floor(Math.max(key.length, wanted.length) / 3));
    if (Math.abs(key.length - wanted.length) > allowed) continue;
    const distance = editDistance(wanted, key);
    if (distance <= allowed && distance < (best?.distance ?? Infinity)) best = { candidate, distance };
  }
  return best?.candidate;
}

/** Insertions, deletions, replacements, and swaps of neighbours. */
function editDistance(a: string, b: string): number {
  let [beforeLast, last] = [[] as number[], Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const replaced = (last[j - 1] as number) + Number(a[i - 1] !== b[j - 1]);
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? (beforeLast[j - 2] as number) + 1 : Infinity;
      row[j] = Math.min((last[j] as number) + 1, (row[j - 1] as number) + 1, replaced, swapped);
    }
    [beforeLast, last] = [last, row];
  }
  return last[b.length] as number;
}
