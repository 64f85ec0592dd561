/** For longer text, a call of `Buffer.write` costs less than a loop. */
const LONGEST_BY_HAND = 32;
/** A longer text is measured, so as not to set three bytes aside for each of its characters. */
const LONGEST_GUESSED = 1 << 16;
const MOST_SHORT_BYTES = 12;
const [MINUS, POINT, ZERO] = [45, 46, 48];

/** For each ASCII code, 1 unless it is a control character or one of these. */
export function plainCharacters(except: string): Uint8Array {
  return Uint8Array.from({ length: 128 }, (_, code) =>
    Number(code >= 32 && !except.includes(String.fromCharCode(code))),
  );
}

/**
 * Gathers UTF-8. Joining strings instead makes several objects for each cell, and collecting those took longer than
 * all the rest of a load.
 */
export class ByteWriter {
  /** Lower it to take back what was added. */
  length = 0;
  #bytes: Buffer;

  constructor(capacity: number) {
    this.#bytes = Buffer.allocUnsafe(capacity);
  }

  /** Valid until something more is added. */
  get view(): Buffer {
    return this.#bytes.subarray(0, this.length);
  }

  add(text: string): void {
    const count = text.length;
    const bytes = this.reserve(count > LONGEST_GUESSED ? Buffer.byteLength(text) : count * 3);
    const start = this.length;
    let index = 0;
    if (count <= LONGEST_BY_HAND) {
      for (let code; index < count && (code = text.charCodeAt(index)) < 128; index++) bytes[start + index] = code;
    }
    this.length += index === count ? count : bytes.write(text, start);
  }

  addByte(byte: number): void {
    this.reserve(1)[this.length++] = byte;
  }

  addBytes(given: Uint8Array): void {
    const bytes = this.reserve(given.length);
    let end = this.length;
    for (let index = 0; index < given.length; index++) bytes[end++] = given[index] as number;
    this.length = end;
  }

  /** Adds the text, between two `quote` bytes unless that is 0, if all its characters are `plain`. */
  addIf(plain: Uint8Array, text: string, quote: number): boolean {
    const count = text.length;
    const bytes = this.reserve(count + 2);
    let end = this.length;
    if (quote !== 0) bytes[end++] = quote;
    for (let index = 0; index < count; index++) {
      const code = text.charCodeAt(index);
      if (code > 127 || plain[code] === 0) return false;
      bytes[end++] = code;
    }
    if (quote !== 0) bytes[end++] = quote;
    this.length = end;
    return true;
  }

  /** Adds what `String` gives, if the number is whole and under a billion or so, or has up to two decimals. */
  addIfShort(value: number): boolean {
    const size = Math.abs(value);
    const isWhole = (size | 0) === size;
    let units = isWhole ? size : Math.round(size * 100);
    if (!isWhole && ((units | 0) !== units || units / 100 !== size)) return false;
    if (size === 0 && 1 / value < 0) return false;
    units |= 0;
    let decimals = isWhole ? 0 : 2;
    for (; decimals > 0 && units % 10 === 0; decimals--) units = (units / 10) | 0;
    let digits = 1;
    for (let power = 10; power <= units; power *= 10) digits++;
    const bytes = this.reserve(MOST_SHORT_BYTES);
    if (value < 0) bytes[this.length++] = MINUS;
    const start = this.length;
    this.length += decimals > 0 ? Math.max(digits, decimals + 1) + 1 : digits;
    const point = decimals > 0 ? this.length - 1 - decimals : -1;
    for (let at = this.length - 1; at >= start; at--) {
      if (at === point) bytes[at--] = POINT;
      const rest = (units / 10) | 0;
      bytes[at] = ZERO + units - rest * 10;
      units = rest;
    }
    return true;
  }

  /** Gives the buffer, with room for so many more bytes. */
  protected reserve(count: number): Buffer {
    if (this.length + count <= this.#bytes.length) return this.#bytes;
    const larger = Buffer.allocUnsafe(Math.max(this.length + count, this.#bytes.length * 2));
    this.#bytes.copy(larger, 0, 0, this.length);
    return (this.#bytes = larger);
  }
}
