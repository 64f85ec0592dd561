import { defuseFormula } from '../../lib/support/formula.js';
import type { Row } from '../../lib/support/rows.js';
import { plainCharacters, type ByteWriter } from '../shared/text/byte-writer.js';
import { Header } from '../shared/output/header.js';
import { encodeRows, valueError, type Encoder, type EncoderContext } from '../shared/output/output-format.js';
import { toText } from '../shared/output/values.js';
import type { CsvDestinationOptions } from './csv-options.js';

interface CsvState {
  readonly names: readonly string[];
  readonly rows: number;
  /** Each time the header grew: how many rows there were by then, and how wide the last of them was. */
  readonly narrow: readonly { readonly rows: number; readonly width: number }[];
}

const QUOTE = 0x22;
const LF = 0x0a;
const SPACE = 0x20;
/** What a reader that detects the dialect could take for something else. */
const MISLEADING = /[,;\t|]|^(\s|```|<)|\s$/i;

export class CsvEncoder implements Encoder {
  readonly #options: CsvDestinationOptions;
  readonly #delimiter: string;
  readonly #newline: string;
  readonly #special: RegExp;
  /** The characters of a cell that needs no second look, unless every cell does. */
  readonly #plain: Uint8Array | undefined;
  readonly #numbersArePlain: boolean;
  readonly #header: Header;
  #rows: number;
  #narrow: CsvState['narrow'];

  constructor(options: CsvDestinationOptions, context: EncoderContext) {
    const state = context.state as CsvState | undefined;
    this.#options = options;
    this.#delimiter = options.delimiter ?? (/\.(tsv|tab)(\.gz)?$/i.test(context.name) ? '\t' : ',');
    this.#newline = options.newline ?? '\n';
    this.#special = new RegExp(`["\\r\\n\\ud800-\\udfff${this.#delimiter.replace(/[\\\]^-]/g, '\\$&')}]|^ `);
    this.#plain =
      !options.formulaSafe && /^[\t -~]$/.test(this.#delimiter) ? plainCharacters(`"${this.#delimiter}`) : undefined;
    this.#numbersArePlain = !/[-.\d]/.test(this.#delimiter) && !/\d/.test(options.nullAs ?? '');
    this.#header = new Header(options.columns, state?.names, context);
    this.#rows = state?.rows ?? 0;
    this.#narrow = state?.narrow ?? [];
  }

  encode(row: Row): string {
    const width = this.#header.names.length;
    const line = this.#header.encode(row, this.#line);
    if (width && width < this.#header.names.length) this.#narrow = [...this.#narrow, { rows: this.#rows, width }];
    this.#rows++;
    return line;
  }

  write(row: Row, out: ByteWriter): boolean {
    const { names } = this.#header;
    const { nullAs } = this.#options;
    const plain = this.#plain;
    if (!plain || names.length < 2) return false;
    const delimiter = this.#delimiter.charCodeAt(0);
    let place = 0;
    let isBlank = true;
    for (const key in row) {
      if (key !== names[place]) return false;
      if (place++ > 0) out.addByte(delimiter);
      const value = row[key];
      const isWritten =
        typeof value === 'string'
          ? value.charCodeAt(0) > SPACE && value !== nullAs && out.addIf(plain, value, 0)
          : typeof value === 'number' && this.#numbersArePlain && out.addIfShort(value);
      if (isWritten) {
        isBlank = false;
        continue;
      }
      const cell = this.#cell(value, key, false);
      isBlank &&= cell.trim() === '';
      if (cell) out.add(cell);
    }
    if (isBlank || place < names.length) return false;
    for (let at = 0; at < this.#newline.length; at++) out.addByte(this.#newline.charCodeAt(at));
    this.#rows++;
    return true;
  }

  state(): CsvState {
    return { names: this.#header.names, rows: this.#rows, narrow: this.#narrow };
  }

  head(): string {
    const { bom, header = true } = this.#options;
    const titles = header ? this.#header.titles.map((title) => this.#cell(title, title, true)) : [];
    return (bom ? '\ufeff' : '') + (titles.length ? titles.join(this.#delimiter) + this.#newline : '');
  }

  revise(body: AsyncIterable<Buffer>): AsyncIterable<Buffer> | undefined {
    return this.#narrow.length > 0 ? this.#padded(body) : undefined;
  }

  /** Gives the rows that were written before the header grew their missing cells. */
  async *#padded(body: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    const narrow = [...this.#narrow];
    const lineEnd = this.#newline.charCodeAt(0);
    let rows = 0;
    let quoted = false;
    for await (const block of body) {
      let pieces: Buffer[] = [];
      let start = 0;
      for (let index = 0; narrow[0] && index < block.length; index++) {
        if (block[index] === QUOTE) quoted = !quoted;
        if (quoted) continue;
        if (block[index] === lineEnd) {
          const padding = this.#delimiter.repeat(this.#header.names.length - narrow[0].width);
          pieces.push(block.subarray(start, index), Buffer.from(padding));
          start = index;
        }
        if (block[index] === LF && ++rows === narrow[0].rows) narrow.shift();
        if (pieces.length < 1000) continue;
        yield Buffer.concat(pieces);
        pieces = [];
      }
      yield pieces.length ? Buffer.concat([...pieces, block.subarray(start)]) : block.subarray(start);
    }
  }

  readonly #line = (values: unknown[], names: readonly string[]): string => {
    const alone = values.length === 1;
    let line = '';
    let blank = true;
    for (let index = 0; index < values.length; index++) {
      const cell = this.#cell(values[index], names[index] as string, alone);
      blank &&= cell.trim() === '';
      line += index ? this.#delimiter + cell : cell;
    }
    if (!blank || this.#options.nullAs === '') return line + this.#newline;
    // Readers skip a blank row, but not one with quotes.
    return values.map((value) => `"${this.#cell(value, '', false)}"`).join(this.#delimiter) + this.#newline;
  };

  #cell(value: unknown, column: string, guarded: boolean): string {
    const { nullAs, formulaSafe } = this.#options;
    if (value === null || value === undefined) return nullAs ?? '';
    let text = typeof value === 'string' ? value : toText(value, column);
    if (formulaSafe) text = defuseFormula(text);
    const misleads = ((guarded || formulaSafe) && MISLEADING.test(text)) || text === nullAs;
    if (!misleads && !this.#special.test(text)) return text;
    if (/\p{Surrogate}/u.test(text)) {
      throw valueError(`The column "${column}" holds half of a character, which UTF-8 cannot store. Was it cut?`);
    }
    const onlySurrogates = !misleads && !this.#special.test(text.replace(/[\ud800-\udfff]/g, '\0'));
    return onlySurrogates ? text : `"${text.replaceAll('"', '""')}"`;
  }
}

/** A whole CSV with a column for every key. `order` is followed, since an object puts keys that are numbers first. */
export function encodeCsv(rows: readonly Row[], order: readonly string[]): string {
  const keys = new Set<string>();
  let last: string[] = [];
  for (const row of rows) {
    let place = 0;
    let isSame = true;
    for (const key in row) isSame &&= key === last[place++];
    if (!isSame) for (const key of (last = Object.keys(row))) keys.add(key);
  }
  const columns = [...new Set([...order.filter((name) => keys.has(name)), ...keys])];
  const encoder = new CsvEncoder({ columns }, { name: 'a chunk', streaming: false, warn: () => {} });
  const { bytes, refusals } = encodeRows(encoder, rows);
  if (refusals[0]) throw refusals[0].error;
  return encoder.head() + bytes.toString();
}
