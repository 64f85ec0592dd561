import { closingQuote, unquote } from '../../lib/support/quoted-cell.js';
import { isBlank } from '../shared/table/find-header.js';
import { MAX_COLUMNS } from '../shared/table/layout.js';
import { countLineBreaks, Finder, LineEnds } from '../shared/text/lines.js';
import type { Dialect } from './dialect.js';
import { scanEscapedRow } from './escaped-row.js';

const [SPACE, CLOSING_PARENTHESIS, FULL_STOP] = [32, 41, 46];
/** Each doubled quote in a cell takes room on the stack of a regular expression. */
const MOST_QUOTED_PARTS = 100;

/**
 * Cuts text into rows of cells. The fast parsers on npm do not say where a row begins and ends, which cursors and line
 * numbers need, and they run rows together when line endings are mixed.
 */
export class RowScanner {
  /** Where the next row starts. */
  position = 0;
  line: number;
  /** Whether the last row had a quoted cell. */
  quoted = false;
  /** Whether the last row had text after a closing quote, so that its cells are in doubt. */
  misquoted = false;
  /** The text that means null where it has no quotes, if any does. */
  nullAs: string | undefined;
  /** Which cells of the last row mean null. */
  readonly nulls: number[] = [];
  /** Whether the last row was a comment, which comes as a blank row. */
  commented = false;
  /** Set when scanning stopped at a quote. If it is `broken`, more text will not help. */
  openQuote?: { readonly line: number; readonly broken: boolean };
  readonly #text: string;
  readonly #last: boolean;
  readonly #dialect: Dialect;
  readonly #quoteCode: number;
  readonly #lineEnds: LineEnds;
  readonly #delimiters: Finder;
  readonly #quotes: Finder;

  /** `last`: no more text will follow. */
  constructor(text: string, last: boolean, dialect: Dialect, line: number) {
    this.line = line;
    this.#text = text;
    this.#last = last;
    this.#dialect = dialect;
    this.#quoteCode = dialect.quote ? dialect.quote.charCodeAt(0) : -1;
    this.#lineEnds = new LineEnds(text, last);
    this.#delimiters = new Finder(text, dialect.delimiter);
    this.#quotes = new Finder(text, dialect.quote || '"');
  }

  /** The next row, or nothing if the rest of the text holds no whole one. Passing `cells` to fill saves making an array. */
  next(cells: string[] = []): string[] | undefined {
    const text = this.#text;
    const { delimiter, spaceAfterDelimiter, comment, escape } = this.#dialect;
    let { position, line } = this;
    if (position >= text.length) return undefined;
    let lineEnd = this.#lineEnds.from(position);
    let count = 0;
    this.quoted = this.misquoted = false;
    const { nullAs, nulls } = this;
    if (nullAs !== undefined) nulls.length = 0;
    if (comment !== undefined && (this.commented = text.startsWith(comment, position))) {
      cells.length = 0;
      return this.#endRow(lineEnd, line) ? cells : undefined;
    }
    if (escape) return this.#nextEscaped(cells);
    const isPlain = nullAs === undefined && !spaceAfterDelimiter && lineEnd - position < MAX_COLUMNS;
    if (isPlain && this.#quotes.from(position) > lineEnd) return this.#nextPlain(cells, lineEnd);

    for (;;) {
      let end: number;
      if (position < lineEnd && text.charCodeAt(position) === this.#quoteCode) {
        const close = closingQuote(text, position);
        if (close < 0) return this.#stopAtQuote(line, this.#last);
        const inner = text.slice(position + 1, close);
        const spansLines = close > lineEnd;
        if (spansLines) lineEnd = this.#lineEnds.from(close);
        end = Math.min(this.#delimiters.from(close + 1), lineEnd);
        if (end === text.length && !this.#last) return undefined;
        if (end === close + 1 || isBlank(text.slice(close + 1, end))) {
          cells[count++] = unquote(inner, this.#dialect.quote as string);
        } else {
          // Most likely a closing quote is missing, and this one opens a cell of a later row.
          if (spansLines) return this.#stopAtQuote(line, true);
          cells[count++] = text.slice(position, end);
          this.misquoted = true;
        }
        if (spansLines) line += countLineBreaks(inner);
        this.quoted = true;
      } else {
        end = Math.min(this.#delimiters.from(position), lineEnd);
        cells[count++] = text.slice(position, end);
        if (nullAs !== undefined && cells[count - 1] === nullAs && count <= MAX_COLUMNS) nulls.push(count - 1);
      }
      if (count > MAX_COLUMNS + 1) foldSurplus(cells, --count);
      if (end === lineEnd) break;
      position = end + delimiter.length;
      if (spaceAfterDelimiter && text.charCodeAt(position) === SPACE) position++;
    }
    if (cells.length > count) cells.length = count;
    return this.#endRow(lineEnd, line) ? cells : undefined;
  }

  /** Passes over the next row if it is plain at a glance that it is one line and not blank. For counting. */
  skipPlainRow(): boolean {
    const { position } = this;
    const first = this.#text.charCodeAt(position);
    if (!(first > SPACE && first < 127) || first === this.#dialect.delimiter.charCodeAt(0)) return false;
    const lineEnd = this.#lineEnds.from(position);
    const final = this.#text.charCodeAt(lineEnd - 1);
    const mayBeFooter =
      (final === CLOSING_PARENTHESIS || final === FULL_STOP || final === SPACE) &&
      this.#delimiters.from(position) > lineEnd;
    return !mayBeFooter && this.#quotes.from(position) > lineEnd && this.#endRow(lineEnd, this.line);
  }

  /** Passes over the next row if it matches `plainLine`. Gives where its text ends, or -1. */
  skipMatchingRow(pattern: RegExp): number {
    pattern.lastIndex = this.position;
    if (!pattern.test(this.#text)) return -1;
    return this.#endRow(pattern.lastIndex, this.line) ? pattern.lastIndex : -1;
  }

  /** Whether the row just scanned is blank. `""` is a value, which is how a row of empty values is written. */
  isBlank(cells: readonly string[]): boolean {
    if (this.quoted) return false;
    const first = cells[0]?.charCodeAt(0) ?? 0;
    return !(first > SPACE && first < 127) && cells.every(isBlank);
  }

  /** Most lines have no quote, and so need no look at how each cell begins. */
  #nextPlain(cells: string[], lineEnd: number): string[] | undefined {
    const text = this.#text;
    const { delimiter } = this.#dialect;
    let { position } = this;
    let count = 0;
    for (let end = this.#delimiters.from(position); end < lineEnd; end = this.#delimiters.from(position)) {
      cells[count++] = text.slice(position, end);
      position = end + delimiter.length;
    }
    cells[count++] = text.slice(position, lineEnd);
    if (cells.length > count) cells.length = count;
    return this.#endRow(lineEnd, this.line) ? cells : undefined;
  }

  #nextEscaped(cells: string[]): string[] | undefined {
    const { position, line } = this;
    cells.length = this.nulls.length = 0;
    const row = scanEscapedRow(this.#text, position, this.#dialect, (cell, raw) => {
      if ((raw === '\\N' || raw === this.nullAs) && cells.length < MAX_COLUMNS) this.nulls.push(cells.length);
      if (cells.push(cell) <= MAX_COLUMNS + 1) return;
      foldSurplus(cells, MAX_COLUMNS + 1);
      cells.pop();
    });
    const lineBreaks = countLineBreaks(this.#text.slice(position, row.end));
    if (row.hasOpenQuote || (row.misquoted && lineBreaks)) return this.#stopAtQuote(line, this.#last || row.misquoted);
    this.quoted = row.quoted;
    this.misquoted = row.misquoted;
    return this.#endRow(row.end, line + lineBreaks) ? cells : undefined;
  }

  #endRow(lineEnd: number, line: number): boolean {
    const next = this.#lineEnds.after(lineEnd);
    if (next < 0) return false;
    this.position = next;
    this.line = line + 1;
    return true;
  }

  #stopAtQuote(line: number, broken: boolean): undefined {
    this.openQuote = { line, broken };
    return undefined;
  }
}

/** Matches what may stay a `TextLine`: a whole line of `width` cells, not blank, that every reader of CSV reads alike. */
export function plainLine({ delimiter, quote, spaceAfterDelimiter }: Dialect, width: number): RegExp | undefined {
  if (delimiter.length !== 1 || delimiter === quote || spaceAfterDelimiter || width === 0) return undefined;
  const escaped = (text: string): string => `\\u${text.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const [d, q] = [escaped(delimiter), quote ? escaped(quote) : ''];
  const bare = `[^${d}${q}\\r\\n]*`;
  const cell = quote ? `(?:(?:${q}[^${q}\\r\\n]*${q}){1,${MOST_QUOTED_PARTS}}|${bare})` : bare;
  return new RegExp(`(?=[^\\r\\n]*?[^\\s${d}])(?:${cell}${d}){${width - 1}}${cell}(?=[\\r\\n])`, 'y');
}

/** Past the limit, all that matters is whether there is any value, so one cell stands for the rest. */
function foldSurplus(cells: string[], place: number): void {
  const surplus = cells[place];
  if (surplus && isBlank(cells[MAX_COLUMNS] as string)) cells[MAX_COLUMNS] = surplus;
}
