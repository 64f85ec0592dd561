import { Fifo } from '../support/fifo.js';
import { RecordState, type RecordChunk } from './record-state.js';

/** Records that are read and have not had their turn. Each gets its state only then, so that most states die young. */
export class Backlog {
  size = 0;
  readonly #chunks = new Fifo<RecordChunk<unknown>>();
  #offset = 0;

  add(chunk: RecordChunk<unknown>): void {
    this.#chunks.push(chunk);
    this.size += chunk.count;
  }

  /** Only while there is one. */
  take(): RecordState {
    const chunk = this.#chunks.peek() as RecordChunk<unknown>;
    const item = new RecordState(chunk, this.#offset++);
    if (this.#offset === chunk.count) {
      this.#chunks.shift();
      this.#offset = 0;
    }
    this.size--;
    return item;
  }

  /** Like `take`, but makes a state that is done with stand for the record. False if that cannot be done. */
  takeInto(item: RecordState): boolean {
    const { chunk } = item;
    if (chunk !== this.#chunks.peek() || this.#offset + 1 === chunk.count) return false;
    item.moveTo(this.#offset++);
    this.size--;
    return true;
  }
}
