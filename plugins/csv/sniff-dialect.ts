import { preview, ProcessorError } from '../../lib/support/errors.js';
import type { Content } from '../shared/input/content.js';
import { hasColumns, isBlank, mostCommon, SAMPLE_ROWS, type SampleRow } from '../shared/table/find-header.js';
import type { CsvSourceOptions } from './csv-options.js';
import type { Dialect } from './dialect.js';
import { RowScanner } from './row-scanner.js';

const DELIMITERS = [',', ';', '\t', '|'];
/** The header that R writes by default. */
const QUOTED_AND_SPACED = /^"[^"\r\n]+"(?: "[^"\r\n]+"){1,999}[\r\n]/;

export type FileNames = Pick<Content, 'name' | 'fileName'>;

/** The top of a file. It is the same however the bytes arrived, so that what is detected is too. */
export interface Sample {
  readonly text: string;
  readonly line: number;
  /** Whether the file ends here. */
  readonly last: boolean;
}

export interface ScannedRow extends SampleRow {
  readonly startsQuoted: boolean;
  readonly hasBareCell: boolean;
  readonly misquoted: boolean;
}

export function sampleRows({ text, last, line }: Sample, dialect: Dialect): ScannedRow[] {
  const scanner = new RowScanner(text, last, dialect, line);
  const rows: ScannedRow[] = [];
  let followsBlank = false;
  while (rows.length < SAMPLE_ROWS) {
    const { line, position } = scanner;
    const cells = scanner.next();
    if (!cells) break;
    if (scanner.commented) continue;
    const startsQuoted = text[position] === dialect.quote;
    const hasBareCell = text.slice(position, scanner.position).split(dialect.quote || '"').length <= cells.length * 2;
    const blank = cells.every(isBlank);
    if (!blank) rows.push({ cells, line, followsBlank, startsQuoted, hasBareCell, misquoted: scanner.misquoted });
    followsBlank = blank;
  }
  return rows;
}

export function sniffDialect({ name, fileName }: FileNames, sample: Sample, options: CsvSourceOptions): Dialect {
  const { escape, comment } = options;
  const dialectOf = (delimiter: string): Dialect => {
    // With tabs and escapes, both databases write quotes only if they are told to, and then from the first line on.
    const isUnquoted = escape && delimiter === '\t' && !/^(?:[^\r\n]*\t)?"[^\r\n]*"[\t\r\n]/.test(sample.text);
    const { quote = isUnquoted ? false : '"' } = options;
    const spaced = {
      delimiter,
      quote,
      spaceAfterDelimiter: true,
      ...(escape && { escape }),
      ...(comment && { comment }),
    };
    return { ...spaced, spaceAfterDelimiter: options.spaceAfterDelimiter ?? isSpaced(sample, spaced) };
  };
  if (options.delimiter) return dialectOf(options.delimiter);
  if (options.quote === undefined && QUOTED_AND_SPACED.test(sample.text)) return dialectOf(' ');

  const dialects = DELIMITERS.map(dialectOf);
  const scores = dialects.map((dialect) =>
    sample.text.includes(dialect.delimiter) ? score(sampleRows(sample, dialect), options) : 0,
  );
  const best = Math.max(...scores);
  const tabByName = /\.(tsv|tab)(\.gz)?$/i.test(fileName);
  if (best === 0) return dialectOf(tabByName ? '\t' : ',');
  const winners = dialects.filter((_, place) => scores[place] === best);
  const winner = winners.length === 1 ? winners[0] : winners.find(({ delimiter }) => tabByName && delimiter === '\t');
  if (winner) return winner;
  const choices = winners.map(({ delimiter }) => preview(delimiter)).join(' or ');
  throw new ProcessorError('ERR_AMBIGUOUS', `${name} may be separated by ${choices}. Set the option "delimiter".`);
}

/** A delimiter is the better the more rows it splits, and the more of them into the same number of cells. */
function score(rows: readonly ScannedRow[], options: CsvSourceOptions): number {
  const { columns, headers, headerLine } = options;
  const splits = (row: ScannedRow): boolean => row.cells.length > 1 && !row.misquoted;
  const start = rows.findIndex(splits);
  if (start < 0 || (start > 0 && (headers || headerLine))) return 0;
  const widths = rows.filter(splits).map(({ cells }) => cells.length);
  // Not in the first row, and only here and there below: it is part of the values of a single column.
  if (start > 0 && (widths.length < 2 || widths.length < (rows.length - start) * 0.8)) return 0;
  const usual = headers?.length ?? mostCommon(widths);
  const fit =
    (widths.length + widths.filter((width) => width === usual).length) / rows.length / quotePenalty(rows, start);
  if (!columns || headers) return fit;
  const header = rows.find((row) => hasColumns(row, columns));
  if (!header) return fit;
  return splits(header) ? fit + 2 : 0;
}

/** The wrong delimiter cuts through quoted cells and leaves their quotes behind. In data that only breaks a tie. */
function quotePenalty(rows: readonly ScannedRow[], header: number): number {
  const cutsHeader = rows[header]?.cells.some((cell) => /[,;\t|]"|"[,;\t|]/.test(cell));
  return (cutsHeader ? 2 : 1) + rows.filter(({ cells }) => cells.some((cell) => cell.includes('"'))).length / 1e6;
}

/** True if every delimiter of every row, the header's too, has a space or a quote after it, and some a space. */
function isSpaced(whole: Sample, dialect: Dialect): boolean {
  const { delimiter, quote } = dialect;
  if (isBlank(delimiter) || !whole.text.includes(`${delimiter} `)) return false;
  const [firstLine = ''] = whole.text.split(/[\r\n]/, 1);
  const isPlain = !dialect.escape && !dialect.comment && !firstLine.includes(quote || '"');
  if (isPlain && firstLine.split(delimiter).some((cell, index) => index > 0 && /^\S/.test(cell))) return false;
  // Many readers miss a quote that follows a space, so a writer of spaces may leave that one out.
  const emptied = (cell: string, at: number): string => (whole.text.endsWith(delimiter, at) ? '' : cell);
  const quotedCells = new RegExp(`(?:${quote}[^${quote}]*${quote}){1,1000}`, 'g');
  const sample = quote ? { ...whole, text: whole.text.replace(quotedCells, emptied) } : whole;
  const unspaced = sampleRows(sample, { ...dialect, spaceAfterDelimiter: false });
  const split = unspaced.filter(({ cells }) => cells.length > 1);
  const cellsOf = new Map(sampleRows(sample, dialect).map(({ line, cells }) => [line, cells]));
  // Where a quoted cell holds a delimiter, the two readings differ in length and say nothing.
  const comparable = split.filter(({ line, cells }) => cellsOf.get(line)?.length === cells.length);
  const hasSpace = (cell: string): boolean => cell.startsWith(' ');
  const later = comparable.flatMap(({ cells, line }) =>
    cells.flatMap((cell, index) => (index && cell ? [hasSpace(cell) && cell !== cellsOf.get(line)?.[index]] : [])),
  );
  return later.length > 0 && later.every(Boolean);
}
