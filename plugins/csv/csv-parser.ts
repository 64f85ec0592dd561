import { TextLine } from '../../lib/contracts/text-line.js';
import type { ReaderContext } from '../shared/input/read-files.js';
import type { Parsed, TextParser } from '../shared/input/read-text.js';
import { isBlank, SAMPLE_ROWS } from '../shared/table/find-header.js';
import { layOut, layoutFacts, type Layout } from '../shared/table/layout.js';
import { RepeatedHeaders } from '../shared/table/repeated-headers.js';
import { RowBuilder, type TextRow } from '../shared/table/row-builder.js';
import { errorAt, LineEnds } from '../shared/text/lines.js';
import type { CsvSourceOptions } from './csv-options.js';
import type { Dialect } from './dialect.js';
import { COMMENT_MARKS, commentHint, Doubts, isRowCount, type CommentHint } from './doubts.js';
import { LineStarts } from './line-starts.js';
import { rowNamesIn } from './row-names.js';
import { plainLine, RowScanner } from './row-scanner.js';
import { sampleRows, sniffDialect, type FileNames, type Sample, type ScannedRow } from './sniff-dialect.js';

/** A stored format. The first release had only `dialect` and `layout`. */
interface CsvState {
  readonly dialect: Dialect;
  readonly layout: Layout;
  readonly comments?: CommentHint;
  readonly rowNames?: boolean;
}

const SAMPLE_CHARACTERS = 256 * 1024;
const EXCEL_HINT = /^(?:sep=([^"\r\n])|"sep=([^"\r\n])")[,;\t|]*$/i;
const NO_QUOTES = 'If the file does not use quotes, set the option "quote" to false.';
const ESCAPED_QUOTES = 'If it writes a quote as \\", set "escape" to true.';
const BYTE_ORDER_MARK = '\ufeff';
const UNCOUNTED: TextRow = Object.freeze({});

export class CsvParser implements TextParser<TextRow> {
  line = 1;
  state?: CsvState;
  facts?: Record<string, unknown>;
  readonly #file: string;
  readonly #names: FileNames;
  readonly #context: ReaderContext;
  readonly #doubts: Doubts;
  #options: CsvSourceOptions;
  #builder!: RowBuilder;
  #repeats!: RepeatedHeaders;
  /** Of lines that may be no records. */
  #suspectStarts!: LineStarts;
  /** Set when rows may stay lines of text. */
  #plainLine: RegExp | undefined;
  #openQuote: RowScanner['openQuote'];
  #warnedOfShortRow = false;
  #warnedOfRowCount = false;

  constructor(names: FileNames, options: CsvSourceOptions, context: ReaderContext, state: unknown) {
    this.#file = names.name;
    this.#names = names;
    this.#doubts = new Doubts(names.name, options, context.warn);
    this.#options = options;
    this.#context = context;
    if (state) this.#adopt(state as CsvState);
  }

  parse(text: string, last: boolean, parsed: Parsed<TextRow>): number {
    const start = this.state ? 0 : this.#skipPreamble(text, last);
    const body = start ? text.slice(start) : text;
    if (!this.state) this.#detect(body, last);
    if (!this.state) return start;

    const scanner = new RowScanner(text, last, this.state.dialect, this.line);
    scanner.position = start;
    const { headerLine } = this.state.layout;
    while (scanner.line <= headerLine && scanner.next());
    const { line, position } = scanner;
    if (line > headerLine) while (this.#readRows(text, scanner, parsed));
    const rows = scanner.openQuote?.broken ? text.slice(position) : text.slice(position, scanner.position);
    if (this.#context.purpose !== 'count') this.#doubts.checkEscapes(rows, line, this.state.dialect);
    this.#checkQuotes(scanner, text);
    this.line = scanner.line;
    return scanner.position;
  }

  unfinished(): { line: number; reason: string } | undefined {
    return this.#openQuote && { line: this.#openQuote.line, reason: 'a quote opens a cell and does not close' };
  }

  /** Returns true if it stopped because the columns changed their order. */
  #readRows(text: string, scanner: RowScanner, parsed: Parsed<TextRow>): boolean {
    const cells: string[] = [];
    const state = this.state as CsvState;
    const { layout, dialect } = state;
    const { delimiter, quote } = dialect;
    const counting = this.#context.purpose === 'count';
    const skims = counting && !dialect.escape && !dialect.comment;
    const [builder, pattern, suspectStarts] = [this.#builder, this.#plainLine, this.#suspectStarts];
    const room = layout.keys?.length ?? 0;
    const format = { text, names: layout.names as string[], delimiter, quote, build: builder.build };
    const nullAs = (scanner.nullAs = this.#options.nullAs);
    const hasNulls = nullAs !== undefined || !!dialect.escape;
    const usualLength = hasNulls || layout.names.includes(null) ? -1 : layout.names.length;
    for (;;) {
      const { line, position } = scanner;
      const isSuspect = suspectStarts.match(text, position);
      const end = pattern && !isSuspect ? scanner.skipMatchingRow(pattern) : -1;
      if (end >= 0) {
        parsed.add(new TextLine(format, position, end) as never, line, scanner.position);
        continue;
      }
      if (skims && !isSuspect && scanner.skipPlainRow()) {
        parsed.add(UNCOUNTED, line, scanner.position);
        continue;
      }
      if (!scanner.next(cells)) return false;
      // That is how a row of nulls is written.
      if (scanner.isBlank(cells) && !(nullAs === '' && cells.length === builder.width)) continue;
      if (cells.length === usualLength && !isSuspect && !scanner.misquoted && scanner.line === line + 1) {
        parsed.add(counting ? UNCOUNTED : builder.build(cells), line, scanner.position);
        continue;
      }
      if (isSuspect || cells.length < builder.width) {
        const below = this.#passOver(cells, text.slice(position, scanner.position), line);
        if (below === layout) continue;
        if (below) {
          parsed.earlierStates.push({ state, count: parsed.records.length });
          this.#adopt({ ...state, layout: below });
          return true;
        }
      }
      if (scanner.line > line + 1 && scanner.quoted && !counting) {
        this.#doubts.checkSpan(text.slice(position, scanner.position), line, builder.width, dialect);
      }
      const row = builder.build(cells);
      const error = scanner.misquoted
        ? this.#misquoted(line, text.slice(position, scanner.position))
        : (builder.addStrayCells(row, cells, line, room) ?? this.#shortRow(cells.length, builder.width, line));
      if (hasNulls) builder.setNulls(row, scanner.nulls);
      parsed.add(row, line, scanner.position, error);
    }
  }

  /** If the line is a header or a footer, and so no record: the layout of the rows below it. */
  #passOver(cells: readonly string[], text: string, line: number): Layout | undefined {
    const { layout, comments, rowNames } = this.state as CsvState;
    const { width } = this.#builder;
    if (comments && isRowCount(text) && (width > 1 || text.trimStart().startsWith('('))) {
      // Among the values of a single column, it just might be one.
      if (width === 1 && !this.#warnedOfRowCount) {
        this.#context.warn(`${this.#file}, line ${line}: the count of rows is skipped. If it is a value, quote it.`);
      }
      this.#warnedOfRowCount = true;
      return layout;
    }
    this.#doubts.checkComment(text, line, cells.length < width, comments);
    return this.#repeats.layoutBelow(rowNames && cells.length < width ? ['', ...cells] : cells, line, layout);
  }

  #misquoted(line: number, text = ''): Error {
    const advice = text.includes('\\"') && !this.#options.escape ? ESCAPED_QUOTES : NO_QUOTES;
    const message = `a cell goes on after its closing quote. Double the quotes inside a quoted cell. ${advice}`;
    return errorAt('ERR_CSV_QUOTE', this.#file, line, message);
  }

  #shortRow(length: number, width: number, line: number): Error | undefined {
    if (length >= width || this.#warnedOfShortRow) return undefined;
    const found = `the row has ${length} of ${width} cells.`;
    const { shortRows } = this.#options;
    if (shortRows === 'fail') return errorAt('ERR_MISSING_CELLS', this.#file, line, `${found} Mend the row.`);
    this.#warnedOfShortRow = true;
    if (shortRows) return undefined;
    this.#context.warn(
      `${this.#file}, line ${line}: ${found} Missing cells are read as empty, here and below. ` +
        'Set the option "shortRows" to "pad" or "fail" to choose.',
    );
    return undefined;
  }

  #checkQuotes({ openQuote, position }: RowScanner, text: string): void {
    this.#openQuote = openQuote;
    if (!openQuote?.broken) return;
    const advice = text.includes('\\"', position) && !this.#options.escape ? ESCAPED_QUOTES : NO_QUOTES;
    const message = `a quote opens a cell and never closes it. Add the closing quote. ${advice}`;
    throw errorAt('ERR_CSV_QUOTE', this.#file, openQuote.line, message);
  }

  /** Passes over Excel's `sep=` line, empty lines, and whatever is above a stated `headerLine`. */
  #skipPreamble(text: string, last: boolean): number {
    const lineEnds = new LineEnds(text, last);
    const { headerLine } = this.#options;
    let position = 0;
    while (position < text.length && this.line !== headerLine) {
      const end = lineEnds.from(position);
      const next = lineEnds.after(end);
      const content = text.slice(position, end);
      const hint = this.line === 1 ? EXCEL_HINT.exec(content) : null;
      if (next < 0 || !(hint || headerLine || (/^[\s,;|]*$/.test(content) && !this.#options.headers))) break;
      if (hint) this.#options = { ...this.#options, delimiter: this.#options.delimiter ?? hint[1] ?? hint[2] };
      position = next;
      this.line++;
    }
    return position;
  }

  /** Leaves `state` unset while that needs more text. */
  #detect(text: string, last: boolean): void {
    const options = this.#options;
    if (!last && this.line < (options.headerLine ?? 0)) return;
    // With nothing left to detect, a slow stream's first rows are not held back.
    const stated = options.delimiter && (options.headerLine || options.headers) && !options.headerRows;
    for (let lines = stated ? (options.headers ? 1 : 2) : SAMPLE_ROWS; ; lines *= 2) {
      const sample = takeSample(text, last, this.line, lines);
      if (!sample) return;
      const dialect = sniffDialect(this.#names, sample, options);
      const rows = sampleRows(sample, dialect);
      if (!rows.length && !options.headers) {
        const scanner = new RowScanner(sample.text, sample.last, dialect, this.line);
        while (scanner.next());
        this.#checkQuotes(scanner, sample.text);
        if (!sample.last) continue;
      }
      // These can be understood only from the rows below.
      const [first, second] = rows;
      const isOdd =
        dialect.spaceAfterDelimiter ||
        first?.cells.some(isBlank) ||
        (first && second && second.cells.length > first.cells.length);
      if (lines < SAMPLE_ROWS && !sample.last && isOdd) continue;
      return this.#adopt(this.#layOut(sample, rows, dialect));
    }
  }

  #layOut(sample: Sample, found: readonly ScannedRow[], dialect: Dialect): CsvState {
    const rowNames = this.#hasRowNames(found);
    const rows = found.map((row, index) => (rowNames && index === 0 ? { ...row, cells: ['', ...row.cells] } : row));
    const layout = layOut(this.#file, rows, this.#options, this.#context);
    const header = rows.find(({ line }) => line === layout.headerLine);
    const below = rows.filter(({ line }) => line > layout.headerLine);
    if (header?.misquoted) throw this.#misquoted(header.line);
    if (header) this.#doubts.checkDelimiter(sample, header, dialect);
    if (header && !header.startsQuoted && !this.#options.headerLine) this.#doubts.checkHeader(header, below);
    return { dialect, layout, comments: commentHint(below), rowNames };
  }

  #hasRowNames(rows: readonly ScannedRow[]): boolean {
    const { rowNames, headers } = this.#options;
    if (headers || rowNames !== undefined) return !headers && !!rowNames;
    const likelihood = rowNamesIn(rows);
    const found = `${this.#file}, line ${rows[0]?.line}: the header has one cell fewer than the rows`;
    if (likelihood === 'likely') {
      const advice = 'Set the option "rowNames" to true or false to choose.';
      this.#context.warn(`${found}, so their first is read as 'column_1', as R writes it. ${advice}`);
    } else if (likelihood === 'possible') {
      this.#context.warn(`${found}. If it is their first that has no name, set the option "rowNames" to true.`);
    }
    return likelihood === 'certain' || likelihood === 'likely';
  }

  #adopt(state: CsvState): void {
    const { dialect, layout, comments } = state;
    const { headerLine, names, keys } = layout;
    const { purpose, warn } = this.#context;
    if (!this.state) {
      this.facts = { format: 'csv', ...dialect, ...layoutFacts(layout) };
      this.#repeats = new RepeatedHeaders(this.#file, layout, this.#options, warn);
    }
    this.state = { ...state, layout: { headerLine, names, keys } };
    this.#builder = new RowBuilder(this.#file, this.state.layout, warn);
    const marks = [BYTE_ORDER_MARK, '(', ...(keys?.[0] === '' ? [dialect.delimiter] : [])];
    this.#suspectStarts = new LineStarts(
      this.#repeats.keys,
      comments === 'usual' ? marks : [...marks, ...COMMENT_MARKS],
    );
    const isUsual = !dialect.escape && !dialect.comment && this.#options.nullAs === undefined;
    const staysText = purpose === 'load' && !names.includes(null) && isUsual;
    this.#plainLine = staysText ? plainLine(dialect, names.length) : undefined;
  }
}

/** The first lines, fewer if they are very long. Nothing if they are not all there yet. */
function takeSample(text: string, last: boolean, line: number, lines: number): Sample | undefined {
  const lineEnds = new LineEnds(text, last);
  const characters = SAMPLE_CHARACTERS * Math.max(1, lines / SAMPLE_ROWS);
  let end = 0;
  for (let count = 0; count < lines && end < characters; count++) {
    const lineEnd = lineEnds.from(end);
    if (lineEnd === text.length) return last ? { text, line, last } : undefined;
    end = lineEnds.after(lineEnd);
    if (end < 0) return undefined;
  }
  // A final CR is whole here, which the scanner could not tell.
  return { text: text.slice(0, end).replace(/\r$/, '\r\n'), line, last: false };
}
