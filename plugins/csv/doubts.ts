import { preview } from '../../lib/support/errors.js';
import { isBlank, isNumberOrDate, type SampleRow } from '../shared/table/find-header.js';
import { countLineBreaks } from '../shared/text/lines.js';
import type { CsvSourceOptions } from './csv-options.js';
import type { Dialect } from './dialect.js';
import { literal } from './line-starts.js';
import type { Sample } from './sniff-dialect.js';

export const COMMENT_MARKS = ['#', '//', '/*', '-- ', '% '];

const HEADER_IS_COMMENT =
  'the header looks like a comment. What follows is read as a record, but may be the real header';
/** How psql, sqlcmd, SQL*Plus and mysql end a result. */
const ROW_COUNT = /^(\(\d+ rows?( affected)?\)|\d+ rows? (selected\.|in set \(.*\)))$/;
/** Punctuation in a header that is more likely a delimiter than part of a name. */
const OTHER_DELIMITER = /[\^~:!*=$%&¦§¬·þ|,;\\\p{Cc}]+| /gu;

/** What the first rows say about lines that begin like a comment. Part of a cursor. */
export type CommentHint = 'usual' | 'rare' | 'amongNumbers';

export function commentHint(rows: readonly SampleRow[]): CommentHint {
  const firsts = rows.map(({ cells }) => cells[0] ?? '');
  const others = firsts.filter((cell) => !markOf(cell));
  if (others.length * 2 < firsts.length) return 'usual';
  return others.length > 1 && others.every(isNumberOrDate) ? 'amongNumbers' : 'rare';
}

function markOf(line: string): string | undefined {
  return COMMENT_MARKS.find((mark) => line.startsWith(mark))?.trim();
}

/** A spreadsheet that saves the file fills the line up with delimiters. */
export function isRowCount(line: string): boolean {
  return ROW_COUNT.test(line.replace(/^\s+|(?<![\s,;|])[\s,;|]+$/g, ''));
}

/** Warns, once of each kind, of text that parses well but may have been meant in another way. It changes no row. */
export class Doubts {
  readonly #file: string;
  readonly #options: CsvSourceOptions;
  readonly #warn: (message: string) => void;
  readonly #said = new Set<string>();

  constructor(file: string, options: CsvSourceOptions, warn: (message: string) => void) {
    this.#file = file;
    this.#options = options;
    this.#warn = warn;
  }

  /** A header that some other delimiter splits just as it splits every line below. */
  checkDelimiter({ text, line }: Sample, header: SampleRow, { delimiter }: Dialect): void {
    if (this.#options.delimiter) return;
    const lines = text.split(/\r\n?|\n/).slice(header.line - line);
    const [first = '', ...below] = lines
      .filter((one) => !isBlank(one))
      .map((one) => one.replace(/"[^"]*"/g, 'x').trim());
    const splitsEvenly = (other: string): boolean => {
      const names = first.split(other);
      const isLonger = other.includes(delimiter) && other.replaceAll(delimiter, '') !== '';
      if (header.cells.length > 1 && !(isLonger && names.every((name) => !name.includes(delimiter)))) return false;
      const rows = below.map((one) => one.split(other === ' ' ? / +/ : other));
      const width = other === ' ' ? names.filter(Boolean).length : names.length;
      if (names.filter(Boolean).length < 2 || !rows.length) return false;
      if (rows.filter((cells) => cells.length === width).length < rows.length * 0.9) return false;
      // Two words under two words may be names, and `12:30` a time.
      if (other === ':') return !below.every(isNumberOrDate);
      return other !== ' ' || names.some((_, at) => rows.every((cells) => /^-?\d+(\.\d+)?$/.test(cells[at] ?? '')));
    };
    const other = [...new Set(first.match(OTHER_DELIMITER))].find((one) => one.length <= 8 && splitsEvenly(one));
    if (!other) return;
    const read = header.cells.length > 1 ? `split at ${preview(delimiter)}` : 'read as one column';
    const advice = `If so, set the option "delimiter" to ${JSON.stringify(other)}.`;
    this.#say('delimiter', header.line, `the file is ${read}, but looks separated by ${preview(other)}. ${advice}`);
  }

  /** `#id` and `# of items` may be names, so it takes a sentence above what could be the real header. */
  checkHeader(header: SampleRow, below: readonly SampleRow[]): void {
    const [first = ''] = header.cells;
    const next = below.find(({ cells }) => !markOf(cells[0] ?? ''));
    const words = header.cells
      .join(' ')
      .replace(/^[#/*%-]+/, '')
      .trim()
      .split(/\s+/);
    const isSentence = (/\s/.test(first) && words.length > 1) || (next !== below[0] && first.length > 1);
    if (isSentence && next && !next.cells.some(isNumberOrDate)) this.#sayComment(first, header.line, HEADER_IS_COMMENT);
  }

  /** `#ff0000` and `#N/A` are values. */
  checkComment(text: string, line: number, isShort: boolean, hint: CommentHint | undefined): void {
    const isValue = /^#(N\/A|[A-Z/0]+[!?]|#*[,;\t|])/.test(text);
    if (hint === undefined || hint === 'usual' || isValue) return;
    if (isShort || hint === 'amongNumbers' || /^[#/*%-]+\s+\D/.test(text))
      this.#sayComment(text, line, 'the line is read as a record, but looks like a comment');
  }

  /** A quote that begins one row's value and one that ends a later row's make one cell of all between them. */
  checkSpan(text: string, line: number, width: number, { delimiter, spaceAfterDelimiter }: Dialect): void {
    if (width < 2 || this.#options.quote !== undefined || this.#said.has('quote')) return;
    const lines = text.split(/\r\n?|\n/).filter((one) => !isBlank(one));
    const [first = [], ...others] = lines.map((one) => one.replaceAll('"', '').split(delimiter));
    const isProse = (cell: string): boolean => delimiter !== '\t' && !spaceAfterDelimiter && /^ \S/.test(cell);
    const numbersIn = (cells: readonly string[]): number => cells.filter(isNumberOrDate).length;
    const isLikeFirst = (cells: readonly string[]): boolean =>
      cells.length === width &&
      cells.filter((cell) => /[\p{L}\p{N}]/u.test(cell)).length > 1 &&
      isNumberOrDate(cells[0]) === isNumberOrDate(first[0]) &&
      (cells === first || !cells.some(isProse) || (numbersIn(cells) > 1 && numbersIn(cells) === numbersIn(first)));
    if (!isLikeFirst(first) || !others.length || others.filter(isLikeFirst).length < others.length * 0.8) return;
    const found = `a quoted cell holds what look like whole rows, so ${lines.length} lines are read as one record.`;
    this.#say('quote', line, `${found} If the file does not use quotes, set the option "quote" to false.`);
  }

  /** `text` begins on `line`. */
  checkEscapes(text: string, line: number, { delimiter, quote }: Dialect): void {
    const { escape, nullAs } = this.#options;
    if (escape !== undefined || this.#said.has('escape') || !text.includes('\\')) return;
    const edge = `[${literal(delimiter)}\\r\\n]`;
    const signs = nullAs === '\\N' ? [] : [`\\\\N(?<=(?:^|${edge})..)(?=${edge}|$)`];
    // In CSV, a quote inside a quoted cell is doubled, with or without a backslash before it.
    if (quote === '"') signs.push(`\\\\"(?<=(?:^|${edge})"[^"]{0,999}..)(?! *(?:"|${edge}|$))`);
    // Paths and JSON have backslashes too, but not only these, or not without quotes.
    if (delimiter === '\t' && !/["\\]/.test(text.replace(/\\[\\Nnrt]/g, '')) && !/[A-Z]:\\[nrt]/.test(text))
      signs.push('\\\\[\\\\nrt]');
    const found = signs.length > 0 && new RegExp(signs.join('|')).exec(text);
    if (!found) return;
    this.#say(
      'escape',
      line + countLineBreaks(text.slice(0, found.index)),
      `${found[0]} is read as it stands, but looks like an escape of PostgreSQL or MySQL. ` +
        'To read escapes, and \\N as null, set the option "escape" to true. If it is text, set "escape" to false.',
    );
  }

  #sayComment(text: string, line: number, finding: string): void {
    const mark = markOf(text);
    if (!mark || this.#options.comment !== undefined) return;
    const advice = `To skip such lines, set the option "comment" to "${mark}".`;
    this.#say('comment', line, `${finding}. ${advice}`);
  }

  #say(kind: string, line: number, message: string): void {
    if (!this.#said.has(kind)) this.#warn(`${this.#file}, line ${line}: ${message}`);
    this.#said.add(kind);
  }
}
