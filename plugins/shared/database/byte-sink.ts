import { endianness } from 'node:os';
import type { LineFormat, TextLine } from '../../../lib/pipeline/text-line.js';

const FIRST_SIZE = 1 << 17;
/** For longer text, a call of `Buffer.write` costs less than a loop. */
const LONGEST_BY_HAND = 32;
const DELIMITER = 1;

/** For each ASCII code, 1 if it means itself both in every dialect's quotes and in a bulk load. */
const IS_PLAIN = Uint8Array.from({ length: 128 }, (_, code) =>
  Number(code >= 32 && !`'"\\`.includes(String.fromCharCode(code))),
);

/**
 * Gathers UTF-8. Joining strings instead makes several objects for each cell, and collecting those took longer than
 * all the rest of a load.
 */
export class ByteSink {
  /** Lower it to take back what was added. */
  length = 0;
  #bytes = Buffer.allocUnsafe(FIRST_SIZE);
  #format: LineFormat | undefined;
  /** The text of that format. */
  #codes = new Uint16Array();
  /** For each code, itself if it is plain, `DELIMITER`, or 0. */
  #mapped = new Uint8Array();

  /** Valid until something more is added. */
  get view(): Buffer {
    return this.#bytes.subarray(0, this.length);
  }

  add(text: string): void {
    const count = text.length;
    this.#reserve(count * 3);
    const bytes = this.#bytes;
    const start = this.length;
    let index = 0;
    if (count <= LONGEST_BY_HAND) {
      for (let code; index < count && (code = text.charCodeAt(index)) < 128; index++) bytes[start + index] = code;
    }
    this.length += index === count ? count : bytes.write(text, start);
  }

  addByte(byte: number): void {
    this.#reserve(1);
    this.#bytes[this.length++] = byte;
  }

  /** Adds the text, between two `quote` bytes unless that is 0, if it is ASCII that needs no escaping. */
  addIfPlain(text: string, quote: number): boolean {
    const count = text.length;
    this.#reserve(count + 2);
    const bytes = this.#bytes;
    let end = this.length;
    if (quote !== 0) bytes[end++] = quote;
    for (let index = 0; index < count; index++) {
      const code = text.charCodeAt(index);
      if (code > 127 || IS_PLAIN[code] === 0) return false;
      bytes[end++] = code;
    }
    if (quote !== 0) bytes[end++] = quote;
    this.length = end;
    return true;
  }

  /** Likewise for all the cells of a line, with the byte `between` in place of each delimiter. */
  addLineIfPlain({ format, start, end }: TextLine, quote: number, between: number): boolean {
    if (format !== this.#format) this.#adopt(format);
    this.#reserve((end - start) * 3 + 2);
    const bytes = this.#bytes;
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

  #reserve(count: number): void {
    if (this.length + count <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafe(Math.max(this.length + count, this.#bytes.length * 2));
    this.#bytes.copy(larger, 0, 0, this.length);
    this.#bytes = larger;
  }
}
