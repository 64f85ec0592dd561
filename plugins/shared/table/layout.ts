import { preview, ProcessorError } from '../../../lib/support/errors.js';
import { matchColumns } from '../../../lib/support/rows.js';
import type { ReaderContext } from '../input/read-files.js';
import { errorAt } from '../text/lines.js';
import {
  continuesHeader,
  findHeader,
  headerKey,
  headerWarning,
  isBlank,
  isNumberOrDate,
  joinHeader,
  type SampleRow,
} from './find-header.js';
import type { TableOptions } from './table-options.js';

export const MAX_COLUMNS = 16_384;

/** Where a table's header is, and what its columns are called. Plain data, as it is part of a cursor. */
export interface Layout {
  /** 0 when there is no header. */
  readonly headerLine: number;
  /** By position. `null` is a column with no header, which has to stay empty. */
  readonly names: readonly (string | null)[];
  /** By position, to know the header if it comes again. A cursor of the first release has none. */
  readonly keys?: readonly string[] | undefined;
  /** The header's cells as they are in the file. */
  readonly rawHeaders?: readonly string[];
}

/** `rows` are the first of the file, or those from `headerLine` on if that is set. */
export function layOut(
  file: string,
  rows: readonly SampleRow[],
  options: TableOptions,
  context: ReaderContext,
): Layout {
  const { columns, headers, headerLine, headerRows } = options;
  if (headers) return { headerLine: 0, names: applyColumns(file, headers, columns) };
  if (headerLine && rows[0]?.line !== headerLine) {
    throw errorAt('ERR_HEADER', file, headerLine, 'no header starts here. Check the option "headerLine".');
  }
  const index = headerLine || (headerRows ?? 1) > 1 ? 0 : findHeader(file, rows, columns);
  const header = rows[index];
  if (!header) {
    if (columns) throw new ProcessorError('ERR_MISSING_COLUMN', `${file} is empty: it has not even a header.`);
    context.warn(`${file} is empty.`);
    return { headerLine: 0, names: [], rawHeaders: [] };
  }
  if (index > 0) {
    context.warn(
      `${file}: line ${header.line} is taken as the header, and what is above it as a title. ` +
        'Set the option "headerLine" to be sure.',
    );
  }
  if (!headerRows && continuesHeader(rows.slice(index))) {
    const advice = 'If it is, set the option "headerRows" to 2.';
    context.warn(
      `${file}: line ${rows[index + 1]?.line} is read as a record, but looks like part of the header. ${advice}`,
    );
  } else if (index === 0 && !headerLine && !headerRows && !columns) {
    const warning = headerWarning(rows);
    if (warning) context.warn(`${file}: ${warning}`);
  }
  if (header.cells.some((cell) => cell.includes('\0'))) {
    throw errorAt('ERR_ENCODING', file, header.line, 'the header has zero bytes. If it is text, set "encoding".');
  }
  const parts = rows.slice(index, index + (headerRows ?? 1));
  const cells = parts.length > 1 ? joinHeader(parts) : header.cells;
  const given = nameColumns(cells, rows.slice(index + parts.length));
  if (isBlank(cells[given.length - 1] ?? 'named')) context.warn(unnamedWarning(file, header.line, given.length - 1));
  if (given.length > MAX_COLUMNS) {
    throw errorAt('ERR_HEADER', file, header.line, `there are more than ${MAX_COLUMNS} columns, the limit.`);
  }
  const rename = options.duplicateHeaders === 'rename' || context.purpose === 'inspect';
  const names = applyColumns(file, withoutRepeats(file, header.line, given, rename), columns);
  const keys = header.cells.slice(0, MAX_COLUMNS).map(headerKey);
  return { headerLine: (parts.at(-1) ?? header).line, names, keys, rawHeaders: cells };
}

export function layoutFacts({ headerLine, names, rawHeaders }: Layout): Record<string, unknown> {
  const headers = names.filter((name) => name !== null);
  return { headers, ...(headerLine > 0 && { headerLine }), ...(rawHeaders && { rawHeaders }) };
}

/** A blank cell of a header is a column if there are values under it. */
function nameColumns(cells: readonly string[], below: readonly SampleRow[]): (string | null)[] {
  const width = cells.findLastIndex((cell) => !isBlank(cell)) + 1;
  // In a row that is longer than the header, values have most likely moved.
  const isUnder = (row: SampleRow, index: number): boolean =>
    !isBlank(row.cells[index] ?? '') && (index < width || row.cells.length <= cells.length);
  const names = cells.map(
    (cell, index) => cell.trim() || (below.some((row) => isUnder(row, index)) ? unnamed(index) : null),
  );
  return names.slice(0, names.findLastIndex((name) => name !== null) + 1);
}

export const unnamed = (index: number): string => `column_${index + 1}`;

export function unnamedWarning(file: string, line: number, index: number): string {
  const found = `column ${index + 1} has values but no name, so it is read as ${preview(unnamed(index))}`;
  return `${file}, line ${line}: ${found}. Name it in the header, or clear it.`;
}

function withoutRepeats(file: string, line: number, names: Layout['names'], rename: boolean): Layout['names'] {
  const taken = new Set(names);
  const lastSuffix = new Map<string, number>();
  const repeated = new Set<string>();
  const unique = names.map((name) => {
    if (name === null) return name;
    let suffix = lastSuffix.get(name) ?? 0;
    do suffix++;
    while (suffix > 1 && taken.has(`${name}_${suffix}`));
    lastSuffix.set(name, suffix);
    if (suffix === 1) return name;
    repeated.add(name);
    return `${name}_${suffix}`;
  });
  if (rename || !repeated.size) return unique;
  const ifRecord = 'If this line is a record and the file has no header, name the columns in the option "headers".';
  const advice = [...repeated].every(isNumberOrDate)
    ? ifRecord
    : `Mend it, or set "duplicateHeaders" to "rename". ${ifRecord}`;
  const message = `the header repeats ${quoted([...repeated])}. ${advice}`;
  throw errorAt('ERR_DUPLICATE_COLUMN', file, line, message);
}

/** Gives the columns that a job names the job's spelling. */
export function applyColumns(where: string, names: Layout['names'], columns: readonly string[] = []): Layout['names'] {
  const present = names.filter((name) => name !== null);
  const spelling = new Map<string | null, string>();
  const missing = [];
  for (const column of columns) {
    const matches = matchColumns(column, present).filter((name) => name === column || !columns.includes(name));
    if (matches.length > 1) {
      const message = `${where}: "${column}" may mean any of ${quoted(matches)}. Spell it exactly in "columns".`;
      throw new ProcessorError('ERR_AMBIGUOUS', message);
    }
    if (matches[0] === undefined || spelling.has(matches[0])) missing.push(column);
    else spelling.set(matches[0], column);
  }
  if (!missing.length) return names.map((name) => spelling.get(name) ?? name);
  const message = `${where} has no column ${quoted(missing)}. Its columns are ${quoted(present) || 'none'}.`;
  throw new ProcessorError('ERR_MISSING_COLUMN', message);
}

function quoted(names: readonly string[]): string {
  return names.slice(0, 30).map(preview).join(', ') + (names.length > 30 ? ', …' : '');
}
