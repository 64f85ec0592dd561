import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { isProcessorError, messageOf, preview, ProcessorError } from '../../../lib/support/errors.js';
import { CHUNK_BYTES, type BytesContext, type ByteSource, type OpenBytes } from '../files/byte-source.js';

const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);

/** An open file's bytes, after gunzip if it needs that. */
export class Content {
  readonly name: string;
  gzip = false;
  /** The bytes taken from the file so far, as stored. */
  #taken = 0;
  readonly #file: ByteSource;
  readonly #bytes: OpenBytes;
  #rest: AsyncGenerator<Buffer>;
  #head: Buffer = Buffer.alloc(0);

  private constructor(file: ByteSource, bytes: OpenBytes) {
    this.name = file.name;
    this.#file = file;
    this.#bytes = bytes;
    this.#rest = this.#counted(bytes.chunks);
  }

  static async open(file: ByteSource, context: BytesContext): Promise<Content> {
    const content = new Content(file, await file.open(context));
    try {
      if ((await content.peek(2)).equals(GZIP_MAGIC)) content.#gunzip();
      return content;
    } catch (error) {
      await content.close();
      throw error;
    }
  }

  /** Set when the content is a local file as it stands. */
  get path(): string | undefined {
    return this.gzip ? undefined : this.#file.path;
  }

  /** In bytes, as stored. A stream's is known only once it has been read. */
  get size(): number {
    return this.#bytes.size ?? this.#taken;
  }

  get fraction(): number | undefined {
    return this.#bytes.size ? Math.min(1, this.#taken / this.#bytes.size) : undefined;
  }

  /** The first `length` bytes, or all if there are fewer. They stay to be read. */
  async peek(length: number): Promise<Buffer> {
    while (this.#head.length < length) {
      const next = await this.#rest.next();
      if (next.done) break;
      this.#head = Buffer.concat([this.#head, next.value]);
    }
    return this.#head.subarray(0, length);
  }

  /** Everything from an offset on. Can be called once. */
  async *read(offset = 0): AsyncGenerator<Buffer> {
    if (offset > this.#head.length && !this.gzip && this.#bytes.seek) {
      this.#taken = offset;
      return yield* this.#counted(this.#bytes.seek(offset));
    }
    let toSkip = offset;
    for await (const chunk of prepend(this.#head, this.#rest)) {
      if (toSkip < chunk.length) yield chunk.subarray(toSkip);
      toSkip = Math.max(0, toSkip - chunk.length);
    }
    if (toSkip) throw new Error('it is shorter than it was when the run stopped');
  }

  async close(): Promise<void> {
    await this.#bytes.close();
  }

  #gunzip(): void {
    this.gzip = true;
    this.#rest = gunzip(prepend(this.#head, this.#rest));
    this.#head = Buffer.alloc(0);
  }

  async *#counted(chunks: AsyncIterable<unknown>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      const bytes = toBuffer(chunk);
      // One huge chunk must not become one huge batch.
      for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
        const piece = bytes.subarray(start, start + CHUNK_BYTES);
        this.#taken += piece.length;
        yield piece;
      }
    }
  }
}

function toBuffer(chunk: unknown): Buffer {
  if (typeof chunk === 'string') return Buffer.from(chunk);
  if (chunk instanceof Uint8Array) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  throw new Error(`it gave ${preview(chunk)} instead of bytes or text`);
}

async function* prepend(head: Buffer, rest: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  yield head;
  yield* rest;
}

async function* gunzip(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    // A failure on either side destroys the gunzip stream, and so is thrown by reading it.
    yield* pipeline(Readable.from(chunks, { highWaterMark: 1 }), createGunzip({ chunkSize: CHUNK_BYTES }), () => {});
  } catch (cause) {
    if (!String((cause as NodeJS.ErrnoException).code).startsWith('Z_')) throw cause;
    throw new Error(`its gzip data is damaged or cut short (${messageOf(cause)})`, { cause });
  }
}

/** Puts the file's name on an error from the system, the network or a library. */
export function readError(name: string, cause: unknown): ProcessorError {
  if (isProcessorError(cause)) return cause;
  return new ProcessorError('ERR_FILE_READ', `Cannot read ${name}: ${messageOf(cause)}`, { cause });
}
