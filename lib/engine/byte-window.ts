import { Fifo } from '../support/fifo.js';
import type { RecordChunk } from './record-state.js';

const WINDOW_BYTES = 32 << 20;

/** Bounds the records that are read and not committed by their size, as `window` does by their number. */
export class ByteWindow {
  readonly #chunks = new Fifo<RecordChunk<unknown>>();
  #held = 0;
  #perRecord = 0;

  add(chunk: RecordChunk<unknown>): void {
    this.#chunks.push(chunk);
    this.#held += chunk.bytes;
    this.#perRecord = Math.max(chunk.bytes / chunk.count, this.#perRecord / 2);
  }

  /** For the value of one of a chunk's records, which is held until its turn to be collected. */
  grow(chunk: RecordChunk<unknown>, bytes: number): void {
    chunk.bytes += bytes;
    this.#held += bytes;
  }

  /** How many more records fit, when all before this index are committed. */
  room(committed: number): number {
    for (let oldest; (oldest = this.#chunks.peek()) && oldest.start + oldest.count <= committed; this.#chunks.shift()) {
      this.#held -= oldest.bytes;
    }
    return Math.floor((WINDOW_BYTES - this.#held) / Math.max(this.#perRecord, 1));
  }
}
