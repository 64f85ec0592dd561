const MAX_UTF8_BYTES_A_UNIT = 3;
/** A longer text is quicker to hand to Node whole. */
const MAX_PLAIN_LENGTH = 200;

/** Marks the printable ASCII characters, but for these. */
export function plainCharacters(except: string): Uint8Array {
  return Uint8Array.from({ length: 128 }, (_, code) =>
    Number(code >= 32 && code < 127 && !except.includes(String.fromCharCode(code))),
  );
}

/** Collects UTF-8. Joining the cells of a row as texts, and encoding that, takes several times as long. */
export class ByteWriter {
  /** Set it back to take back what was written since. */
  length = 0;
  #bytes: Buffer;

  constructor(capacity: number) {
    this.#bytes = Buffer.allocUnsafe(capacity);
  }

  get written(): Buffer {
    return this.#bytes.subarray(0, this.length);
  }

  byte(code: number): void {
    this.#reserve(1)[this.length++] = code;
  }

  bytes(given: Uint8Array): void {
    const bytes = this.#reserve(given.length);
    let { length } = this;
    for (let place = 0; place < given.length; place++) bytes[length++] = given[place] as number;
    this.length = length;
  }

  text(text: string): void {
    const most = text.length > MAX_PLAIN_LENGTH ? Buffer.byteLength(text) : text.length * MAX_UTF8_BYTES_A_UNIT;
    this.length += this.#reserve(most).write(text, this.length);
  }

  /** Writes a short text if all its characters are marked as plain, and says whether it did. */
  plain(text: string, plain: Uint8Array): boolean {
    if (text.length > MAX_PLAIN_LENGTH) return false;
    const bytes = this.#reserve(text.length);
    let { length } = this;
    for (let place = 0; place < text.length; place++) {
      const code = text.charCodeAt(place);
      if (code > 127 || plain[code] === 0) return false;
      bytes[length++] = code;
    }
    this.length = length;
    return true;
  }

  #reserve(count: number): Buffer {
    if (this.length + count <= this.#bytes.length) return this.#bytes;
    const larger = Buffer.allocUnsafe(Math.max(this.length + count, this.#bytes.length * 2));
    this.#bytes.copy(larger, 0, 0, this.length);
    return (this.#bytes = larger);
  }
}
