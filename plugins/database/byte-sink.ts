const FIRST_SIZE = 1 << 17;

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

  /** Valid until something more is added. */
  get view(): Buffer {
    return this.#bytes.subarray(0, this.length);
  }

  add(text: string): void {
    if (text.length > 24 || !this.addIfPlain(text, 0)) {
      this.#reserve(text.length * 3);
      this.length += this.#bytes.write(text, this.length);
    }
  }

  addByte(byte: number): void {
    this.#reserve(1);
    this.#bytes[this.length++] = byte;
  }

  /** Adds the text, between two `quote` bytes unless that is 0, if it is ASCII that needs no escaping. */
  addIfPlain(text: string, quote: number): boolean {
    return this.addPlainUpTo(-1, text, 0, text.length, quote) >= 0;
  }

  /** Likewise for a stretch of a text, which ends early at the code `stop`. Gives where it ended, or -1. */
  addPlainUpTo(stop: number, text: string, from: number, to: number, quote: number): number {
    this.#reserve(to - from + 2);
    const bytes = this.#bytes;
    let end = this.length;
    let index = from;
    if (quote !== 0) bytes[end++] = quote;
    for (; index < to; index++) {
      const code = text.charCodeAt(index);
      if (code === stop) break;
      if (code > 127 || IS_PLAIN[code] === 0) return -1;
      bytes[end++] = code;
    }
    if (quote !== 0) bytes[end++] = quote;
    this.length = end;
    return index;
  }

  #reserve(count: number): void {
    if (this.length + count <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafe(Math.max(this.length + count, this.#bytes.length * 2));
    this.#bytes.copy(larger, 0, 0, this.length);
    this.#bytes = larger;
  }
}
