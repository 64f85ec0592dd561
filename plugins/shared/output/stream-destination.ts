import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Destination, OpenContext, Refusal, WriteContext } from '../../../lib/contracts/destination.js';
import { Draft, type FileKind } from './draft.js';
import { encoderContext, encodeRows, writing, type Encoder } from './output-format.js';

const ignore = (): void => {};

/** Rows go out as they come, and cannot be taken back. A container, such as gzip or a workbook, goes out at the end. */
export class StreamDestination implements Destination<object> {
  readonly name: string;
  readonly leavesRowsAlone = true;
  readonly resumable = false;
  readonly #take: () => Writable;
  readonly #kind: FileKind;
  #stream!: Writable;
  #encoder!: Encoder;
  #draft?: Draft;
  #sentHead = false;
  #complete = false;

  constructor(name: string, take: () => Writable, kind: FileKind) {
    this.name = name;
    this.#take = take;
    this.#kind = kind;
  }

  open(context: OpenContext): Promise<void> {
    return writing(this.name, async () => {
      // The stream's errors are met by the callback of a write.
      this.#stream = this.#take().off('error', ignore).on('error', ignore);
      this.#encoder = this.#kind.format({ ...encoderContext(this.name, context), streaming: true });
      this.#sentHead = this.#complete = false;
      if (!this.#encoder.pack && !this.#kind.gzip) return;
      this.#draft = new Draft(join(tmpdir(), `processor-thread-${randomUUID()}`), this.#kind);
      await this.#draft.open(this.name, context);
    });
  }

  write(rows: object[], context?: WriteContext): Promise<Refusal[]> {
    return writing(this.name, async () => {
      if (this.#draft) return this.#draft.write(rows, context);
      const { bytes, refusals } = encodeRows(this.#encoder, rows);
      if (bytes.length > 0) await this.#send(this.#head() + bytes.toString());
      return refusals;
    });
  }

  close(): Promise<void> {
    return writing(this.name, async () => {
      if (this.#draft) for await (const chunk of this.#draft.bytes()) await this.#send(chunk);
      else await this.#send(this.#head() + (this.#encoder.tail?.() ?? ''));
      if (!this.#isShared()) await finished(this.#stream.end(), { readable: false });
      this.#complete = true;
    });
  }

  async release(): Promise<void> {
    await this.#draft?.release({ keep: false });
    // Ending it would tell the other side that it has the whole file.
    if (!this.#complete && !this.#isShared()) this.#stream?.destroy();
  }

  #head(): string {
    const head = this.#sentHead ? '' : (this.#encoder.head?.() ?? '');
    this.#sentHead = true;
    return head;
  }

  #isShared(): boolean {
    return this.#stream === process.stdout || this.#stream === process.stderr;
  }

  #send(chunk: string | Buffer): Promise<void> {
    const stream = this.#stream;
    return new Promise((resolve, reject) => {
      // A stream that is destroyed in the middle of a write may never call back.
      const closed = (): void => reject(stream.errored ?? new Error('it was closed before all rows were written'));
      if (stream.destroyed) return closed();
      stream.once('close', closed).write(chunk, (error) => {
        stream.off('close', closed);
        if (error) reject(stream.errored ?? error);
        else resolve();
      });
    });
  }
}
