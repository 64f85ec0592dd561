import { closingQuote, unquote } from '../support/quoted-cell.js';
import { IS_LAZY, isLazy, type LazyRecord } from './lazy-record.js';
import { markOf } from './marks.js';
import type { Source } from './source.js';
import type { Row } from '../support/rows.js';

/** On a source's `batches`: a variant that may give lines. A source that wraps that one never sees any. */
export const AS_LINES: unique symbol = Symbol.for('processor-thread.asLines');

/** How a line becomes a row. Plain data. */
export interface LineLayout {
  readonly names: readonly string[];
  /** One character. */
  readonly delimiter: string;
  readonly quote: string | false;
}

/** What the lines of one piece of text have in common. */
export interface LineFormat extends LineLayout {
  readonly text: string;
  build(cells: readonly string[]): Row;
}

/**
 * A row that is still one line of delimited text, with a cell for each name. A cell is quoted whole or has no quote.
 * A table or a thread takes the line as it is, which saves making and collecting a string for every cell: a third of a
 * load. To everyone else, `RecordState.record` gives the row.
 */
export class TextLine implements LazyRecord {
  constructor(
    readonly format: LineFormat,
    readonly start: number,
    readonly end: number,
  ) {}

  get [IS_LAZY](): true {
    return true;
  }

  get size(): number {
    return this.end - this.start;
  }

  build(): Row {
    return this.format.build(cellsOf(this));
  }
}

/** Lines are the only lazy records that a source gives. */
export const isLine = isLazy as (value: unknown) => value is TextLine;

export function cellsOf({ format, start, end }: TextLine): string[] {
  return splitLine(format.text.slice(start, end), format);
}

export function splitLine(line: string, { names, delimiter, quote }: LineLayout): string[] {
  const cells = new Array<string>(names.length);
  const quoteCode = quote ? quote.charCodeAt(0) : -1;
  for (let place = 0, start = 0; place < cells.length; place++) {
    const isQuoted = start < line.length && line.charCodeAt(start) === quoteCode;
    const isLast = place === cells.length - 1;
    const end = isLast ? line.length : isQuoted ? closingQuote(line, start) + 1 : line.indexOf(delimiter, start);
    cells[place] = isQuoted ? unquote(line.slice(start + 1, end - 1), quote as string) : line.slice(start, end);
    start = end + 1;
  }
  return cells;
}

/** The text of the lines, each ending in LF, in pieces that are cut from the file's text as seldom as may be. */
export function textOf(lines: readonly TextLine[]): string[] {
  const pieces: string[] = [];
  for (let next = 0; next < lines.length;) {
    const { format, start } = lines[next] as TextLine;
    let { end } = lines[next++] as TextLine;
    let onlyLf = true;
    for (; next < lines.length; next++) {
      const line = lines[next] as TextLine;
      // No row fits in a gap of two characters, so such a gap is line ends alone.
      if (line.format !== format || line.start <= end || line.start > end + 2) break;
      onlyLf &&= line.start === end + 1;
      end = line.end;
    }
    const piece = format.text.slice(start, end);
    pieces.push(`${onlyLf && !piece.includes('\r') ? piece : piece.replace(/[\r\n]+/g, '\n')}\n`);
  }
  return pieces;
}

export function givingLines<R>(source: Source<R>): Source<R> {
  const batches = markOf(source.batches, AS_LINES);
  return batches ? (Object.create(source, { batches: { value: batches } }) as Source<R>) : source;
}
