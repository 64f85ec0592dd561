import { endianness } from 'node:os';
import type { LineFormat, TextLine } from '../../../lib/contracts/text-line.js';
import { ByteWriter, plainCharacters } from '../text/byte-writer.js';

const FIRST_SIZE = 1 << 17;
const DELIMITER = 1;

/** What means itself both in every dialect's quotes and in a bulk load. */
const IS_PLAIN = plainCharacters(`'"\\`);

/** Gathers the UTF-8 of a statement or a bulk load. */
export class ByteSink extends ByteWriter {
  #format: LineFormat | undefined;
  /** The text of that format. */
  #codes = new Uint16Array();
  /** For each code, itself if it is plain, `DELIMITER`, or 0. */
  #mapped = new Uint8Array();

  constructor() {
    super(FIRST_SIZE);
  }

  /** Adds the text, between two `quote` bytes unless that is 0, if it is ASCII that needs no escaping. */
  addIfPlain(text: string, quote: number): boolean {
    return this.addIf(IS_PLAIN, text, quote);
  }

  /** Likewise for all the cells of a line, with the byte `between` in place of each delimiter. */
  addLineIfPlain({ format, start, end }: TextLine, quote: number, between: number): boolean {
    if (format !== this.#format) this.#adopt(format);
    const bytes = this.reserve((end - start) * 3 + 2);
    const codes = this.#codes;
    const mapped = this.#mapped;
    let length = this.length;
    if (quote !== 0) bytes[length++] = quote;
    for (let index = start; index < end; index++) {
      const byte = mapped[codes[index]!]!;
      if (byte > DELIMITER) bytes[length++] = byte;
      else if (byte !== DELIMITER) return false;
      else if (quote === 0) bytes[length++] = between;
      else {
        bytes[length++] = quote;
        bytes[length++] = between;
        bytes[length++] = quote;
      }
    }
    if (quote !== 0) bytes[length++] = quote;
    this.length = length;
    return true;
  }

  /** Reading an array is several times faster than `charCodeAt`. */
  #adopt(format: LineFormat): void {
    const { text, delimiter } = format;
    if (this.#codes.length < text.length) this.#codes = new Uint16Array(text.length * 2);
    const copy = Buffer.from(this.#codes.buffer);
    copy.write(text, 'utf16le');
    if (endianness() === 'BE') copy.swap16();
    if (delimiter !== this.#format?.delimiter) {
      this.#mapped = new Uint8Array(1 << 16);
      IS_PLAIN.forEach((isPlain, code) => (this.#mapped[code] = isPlain * code));
      this.#mapped[delimiter.charCodeAt(0)] = DELIMITER;
    }
    this.#format = format;
  }
}
