import type { ColumnSchema } from '../../lib/contracts/table-schema.js';
import { preview, ProcessorError } from '../../lib/support/errors.js';
import { matchColumns, type Row } from '../../lib/support/rows.js';
import { Header } from '../shared/output/header.js';
import type { Encoded, Encoder, EncoderContext } from '../shared/output/output-format.js';
import type { XlsxDestinationOptions } from './options.js';
import { packWorkbook, type FinishedSheet } from './pack-workbook.js';
import { SheetColumn, type ColumnState } from './sheet-column.js';
import { columnLetters, editTags, sheetHead, sheetTail, textCell, type Heading } from './sheet-xml.js';

/** A stored format. The first release had only `names` and `lastRow`, and wrote decimals and dates as text. */
interface SheetState {
  readonly names: readonly string[];
  readonly lastRow: number;
  readonly typed?: boolean;
  readonly columns?: readonly ColumnState[];
  readonly formats?: readonly string[];
}

type SourceColumns = readonly ColumnSchema[];

const MAX_ROWS = 1_048_576;
/** For rows that were spooled without being measured. A date and time fits. */
const UNMEASURED: ColumnState = { width: 19 };

export class SheetEncoder implements Encoder {
  readonly #sheet: string;
  readonly #options: XlsxDestinationOptions;
  readonly #context: EncoderContext;
  readonly #header: Header;
  readonly #formats: string[];
  /** A column that changed from text to numbers halfway would give a wrong sum. */
  readonly #typed: boolean;
  #columns: SheetColumn[];
  #lastRow: number;
  #source: SourceColumns | undefined;
  #matched?: { names: readonly string[]; source: SourceColumns; columns: (ColumnSchema | null)[] };

  constructor(sheet: string, options: XlsxDestinationOptions, context: EncoderContext) {
    const saved = context.state as SheetState | undefined;
    this.#sheet = sheet;
    this.#options = options;
    this.#context = context;
    this.#header = new Header(options.columns, saved?.names, context);
    this.#formats = [...(saved?.formats ?? [])];
    this.#lastRow = saved?.lastRow ?? 1;
    this.#typed = saved?.typed ?? this.#lastRow === 1;
    this.#source = context.schema?.columns;
    this.#columns = (saved?.names ?? []).map((name, at) => this.#column(name, at, saved?.columns?.[at] ?? UNMEASURED));
  }

  encode(row: Row, source?: SourceColumns): string {
    const number = this.#lastRow + 1;
    if (number > MAX_ROWS) {
      const message = `${this.#context.name} is full: a sheet holds ${MAX_ROWS - 1} rows and a header. Write CSV instead.`;
      throw new ProcessorError('ERR_SHEET_FULL', message);
    }
    this.#source = source ?? this.#source;
    const xml = this.#header.encode(row, (values, names) => {
      const [columns, sources] = [this.#columnsFor(names), this.#sourcesFor(names)];
      const cells = columns.map((column, index) => column.cellOf(values[index], sources?.[index]));
      // No value was refused, so the row counts from here on.
      this.#columns = columns;
      return columns.map((column, index) => column.write(cells[index], number, this.#formats)).join('');
    });
    this.#lastRow = number;
    // Readers skip a row with no cells.
    return `<row r="${number}">${xml || textCell(`A${number}`, '')}</row>`;
  }

  state(): SheetState {
    const columns = this.#columnsFor(this.#header.names).map(({ state }) => ({ ...state }));
    return {
      names: this.#header.names,
      lastRow: this.#lastRow,
      typed: this.#typed,
      columns,
      formats: [...this.#formats],
    };
  }

  head(): string {
    this.#warnOfUnknownColumns();
    return sheetHead(this.#headings(), this.#options);
  }

  tail(): string {
    return sheetTail(this.#headings(), this.#filterRange());
  }

  /** Where a "boolean" column turns out to hold counts, its 0 and 1 are numbers too. */
  revise(body: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    const counts = this.#columns.filter(({ state }) => state.isMisdeclared).map(({ letters }) => letters);
    const booleans = new RegExp(`(<c r="(?:${counts.join('|')})\\d+") t="b"`, 'g');
    return counts.length ? editTags(body, (xml) => xml.replace(booleans, '$1')) : body;
  }

  pack(sheets: readonly Encoded[]): AsyncIterable<Buffer> {
    return packWorkbook(sheets.map(({ encoder, content }) => (encoder as SheetEncoder).finished(content)));
  }

  finished(xml: AsyncIterable<Buffer>): FinishedSheet {
    return { name: this.#sheet, formats: this.#formats, filterRange: this.#filterRange(), xml };
  }

  #column(name: string, index: number, saved?: ColumnState): SheetColumn {
    const warn = (message: string): void => this.#context.warn(`${this.#context.name}: ${message}`);
    return new SheetColumn(name, index, this.#options, warn, saved);
  }

  #columnsFor(names: readonly string[]): SheetColumn[] {
    const known = this.#columns;
    return names.length === known.length ? known : names.map((name, at) => known[at] ?? this.#column(name, at));
  }

  /** The source's column for each name, which a transform may have spelt in another way. */
  #sourcesFor(names: readonly string[]): (ColumnSchema | null)[] | undefined {
    const source = this.#source;
    if (!source || !this.#typed) return undefined;
    if (this.#matched?.names !== names || this.#matched.source !== source) {
      const byName = new Map(source.map((column) => [column.name, column]));
      const respelt = (name: string): ColumnSchema | undefined => {
        const [match = '', another] = matchColumns(name, [...byName.keys()]);
        return another ? undefined : byName.get(match);
      };
      this.#matched = { names, source, columns: names.map((name) => byName.get(name) ?? respelt(name) ?? null) };
    }
    return this.#matched.columns;
  }

  #headings(): Heading[] {
    return this.#columnsFor(this.#header.titles).map(({ heading }) => heading);
  }

  #filterRange(): string | undefined {
    const { length } = this.#header.titles;
    return length && this.#options.filter !== false ? `A1:${columnLetters(length - 1)}${this.#lastRow}` : undefined;
  }

  #warnOfUnknownColumns(): void {
    const { names } = this.#header;
    for (const option of names.length ? (['titles', 'numberFormats', 'widths'] as const) : []) {
      const unknown = Object.keys(this.#options[option] ?? {}).filter((name) => !names.includes(name));
      if (!unknown.length) continue;
      const where = `${this.#context.name}, sheet ${preview(this.#sheet)}`;
      this.#context.warn(`${where} has no column ${unknown.map(preview).join(', ')}. Check the option "${option}".`);
    }
  }
}
