import { createWriteStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline, promises as streams, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { isProcessorError, messageOf, preview, ProcessorError } from '../../../lib/support/errors.js';
import { CHUNK_BYTES, type BytesContext, type ByteSource, type OpenBytes } from '../files/byte-source.js';
import { ZIP_SIGNATURE } from '../text/signatures.js';
import type { ZippedFile } from './zipped-file.js';

const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);
const MAX_COPY_BYTES = 2 ** 31;

/** An open file's bytes, after gunzip or unzip if it needs that. */
export class Content {
  readonly name: string;
  gzip = false;
  /** The bytes taken from the file so far, as stored. */
  #taken = 0;
  readonly #bytes: OpenBytes;
  #rest: AsyncGenerator<Buffer>;
  #head: Buffer = Buffer.alloc(0);
  #zipped: ZippedFile | undefined;
  /** A local file that holds the content as it stands. */
  #path: string | undefined;
  #folder: string | undefined;
  #storedSize: number | undefined;

  private constructor(file: ByteSource, bytes: OpenBytes) {
    this.name = file.name;
    this.#path = file.path;
    this.#bytes = bytes;
    this.#rest = this.#counted(bytes.chunks);
  }

  static async open(file: ByteSource, context: BytesContext): Promise<Content> {
    const content = new Content(file, await file.open(context));
    try {
      if ((await content.peek(2)).equals(GZIP_MAGIC)) content.#gunzip();
      if ((await content.peek(4)).toString('latin1') === ZIP_SIGNATURE) await content.#unzip();
      return content;
    } catch (error) {
      await content.close();
      throw error;
    }
  }

  /** The name that says what the content is: inside a zip, that of its one file. */
  get fileName(): string {
    return this.#zipped?.name ?? this.name;
  }

  /** A zip's index is at its end, so anything but a local file is copied first. That takes the place of `read`. */
  async localFile(): Promise<string> {
    if (this.#path) return this.#path;
    this.#folder ??= await mkdtemp(join(tmpdir(), 'processor-thread-'));
    const path = join(this.#folder, this.#zipped ? 'inner' : 'outer');
    await streams.pipeline(limited(this.read()), createWriteStream(path));
    return (this.#path = path);
  }

  /** In bytes, as stored. A stream's is known only once it has been read. */
  get size(): number {
    return this.#bytes.size ?? this.#storedSize ?? this.#taken;
  }

  get fraction(): number | undefined {
    const { size } = this.#zipped ?? this.#bytes;
    return size ? Math.min(1, this.#taken / size) : undefined;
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
    if (offset > this.#head.length && !this.gzip && !this.#zipped && this.#bytes.seek) {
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
    if (this.#zipped) await this.#zipped.chunks.return(undefined).finally(this.#zipped.close);
    if (this.#folder) await rm(this.#folder, { recursive: true, force: true });
    await this.#bytes.close();
  }

  async #unzip(): Promise<void> {
    const { openZippedFile } = await import('./zipped-file.js');
    if (!(this.#zipped = await openZippedFile(await this.localFile(), this.name))) return;
    this.#storedSize = this.size;
    [this.#path, this.#taken, this.#head] = [undefined, 0, Buffer.alloc(0)];
    this.#rest = this.#counted(this.#zipped.chunks);
  }

  #gunzip(): void {
    this.gzip = true;
    this.#path = undefined;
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

async function* limited(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let bytes = 0;
  for await (const chunk of chunks) {
    if ((bytes += chunk.length) > MAX_COPY_BYTES) throw new Error('the workbook or zip is over the limit of 2 GB');
    yield chunk;
  }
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
