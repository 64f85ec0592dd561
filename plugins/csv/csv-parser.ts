import { TextLine } from '../../lib/pipeline/text-line.js';
import type { ReaderContext } from '../shared/input/read-files.js';
import type { Parsed, TextParser } from '../shared/input/read-text.js';
import { isBlank, SAMPLE_ROWS } from '../shared/table/find-header.js';
import { layOut, layoutFacts, type Layout } from '../shared/table/layout.js';
import { RowBuilder, type TextRow } from '../shared/table/row-builder.js';
import { errorAt, LineEnds } from '../shared/text/lines.js';
import type { CsvSourceOptions } from './csv-options.js';
import { plainLine, RowScanner, splitLine, type Dialect } from './row-scanner.js';
import { sampleRows, sniffDialect, type Sample } from './sniff-dialect.js';

interface CsvState {
  readonly dialect: Dialect;
  readonly layout: Layout;
}

const SAMPLE_CHARACTERS = 256 * 1024;
const EXCEL_HINT = /^(?:sep=([^"\r\n])|"sep=([^"\r\n])")[,;\t|]*$/i;
const NO_QUOTES = 'If the file does not use quotes, set the option "quote" to false.';
const UNCOUNTED: TextRow = Object.freeze({});

export class CsvParser implements TextParser<TextRow> {
  line = 1;
  state?: CsvState;
  facts?: Record<string, unknown>;
  readonly #file: string;
  readonly #context: ReaderContext;
  #options: CsvSourceOptions;
  #builder?: RowBuilder;
  /** Set when rows may stay lines of text. */
  #plainLine: RegExp | undefined;
  #openQuote: RowScanner['openQuote'];
  #warnedOfShortRow = false;

  constructor(file: string, options: CsvSourceOptions, context: ReaderContext, state: unknown) {
    this.#file = file;
    this.#options = options;
    this.#context = context;
    if (state) this.#adopt(state as CsvState);
  }

  parse(text: string, last: boolean, parsed: Parsed<TextRow>): number {
    const start = this.state ? 0 : this.#skipPreamble(text, last);
    const body = start ? text.slice(start) : text;
    if (!this.state) this.#detect(body, last);
    if (!this.state || !this.#builder) return start;

    const scanner = new RowScanner(text, last, this.state.dialect, this.line);
    scanner.position = start;
    const { headerLine } = this.state.layout;
    while (scanner.line <= headerLine && scanner.next());
    if (scanner.line > headerLine) this.#readRows(text, scanner, this.#builder, parsed);
    this.#checkQuotes(scanner);
    this.line = scanner.line;
    return scanner.position;
  }

  unfinished(): { line: number; reason: string } | undefined {
    return this.#openQuote && { line: this.#openQuote.line, reason: 'a quote opens a cell and does not close' };
  }

  #readRows(text: string, scanner: RowScanner, builder: RowBuilder, parsed: Parsed<TextRow>): void {
    const counting = this.#context.purpose === 'count';
    const cells: string[] = [];
    const { layout, dialect } = this.state as CsvState;
    const { delimiter, quote } = dialect;
    const split = (line: string): string[] => splitLine(line, dialect);
    const format = { text, names: layout.names as string[], delimiter, quote, split, build: builder.build };
    const pattern = this.#plainLine;
    const nullAs = (scanner.nullAs = this.#options.nullAs);
    for (;;) {
      const { line, position } = scanner;
      const end = pattern ? scanner.skipMatchingRow(pattern) : -1;
      if (end >= 0) {
        parsed.add(new TextLine(format, position, end) as never, line, scanner.position);
        continue;
      }
      if (counting && scanner.skipPlainRow()) {
        parsed.add(UNCOUNTED, line, scanner.position);
        continue;
      }
      if (!scanner.next(cells)) return;
      // That is how a row of nulls is written.
      if (scanner.isBlank(cells) && !(nullAs === '' && cells.length === builder.width)) continue;
      const error = scanner.misquoted
        ? this.#misquoted(line)
        : (builder.strayCell(cells, line) ?? this.#shortRow(cells.length, builder.width, line));
      const row = builder.build(cells);
      if (nullAs !== undefined) builder.setNulls(row, scanner.nulls);
      parsed.add(row, line, scanner.position, error);
    }
  }

  #misquoted(line: number): Error {
    const message = `a cell goes on after its closing quote. Double the quotes inside a quoted cell. ${NO_QUOTES}`;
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

  #checkQuotes({ openQuote }: RowScanner): void {
    this.#openQuote = openQuote;
    if (!openQuote?.broken) return;
    const message = `a quote opens a cell and never closes it. Add the closing quote. ${NO_QUOTES}`;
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
    const stated = options.delimiter && (options.headerLine || options.headers);
    for (let lines = stated ? 1 : SAMPLE_ROWS; ; lines *= 2) {
      const sample = takeSample(text, last, this.line, lines);
      if (!sample) return;
      const dialect = sniffDialect(this.#file, sample, options);
      const rows = sampleRows(sample, dialect);
      if (!rows.length && !options.headers) {
        const scanner = new RowScanner(sample.text, sample.last, dialect, this.line);
        while (scanner.next());
        this.#checkQuotes(scanner);
        if (!sample.last) continue;
      }
      // A blank header or a space after a delimiter can be understood only from the rows below.
      if (lines < SAMPLE_ROWS && !sample.last && (dialect.spaceAfterDelimiter || rows[0]?.cells.some(isBlank)))
        continue;
      const layout = layOut(this.#file, rows, options, this.#context);
      if (rows.some(({ line, misquoted }) => misquoted && line === layout.headerLine)) {
        throw this.#misquoted(layout.headerLine);
      }
      return this.#adopt({ dialect, layout });
    }
  }

  #adopt({ dialect, layout }: CsvState): void {
    this.state = { dialect, layout: { headerLine: layout.headerLine, names: layout.names } };
    this.facts = { format: 'csv', ...dialect, ...layoutFacts(layout) };
    this.#builder = new RowBuilder(this.#file, layout);
    const staysText =
      this.#context.purpose === 'load' && !layout.names.includes(null) && this.#options.nullAs === undefined;
    this.#plainLine = staysText ? plainLine(dialect, layout.names.length) : undefined;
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
