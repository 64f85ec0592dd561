import { Fifo } from '../support/fifo.js';
import type { RecordState } from './record-state.js';

/** Lets one record of each key through at a time. */
export class KeyOrder {
  /** A key is here while one of its records is unsettled, with those that wait behind it. */
  readonly #lines = new Map<string, Fifo<RecordState> | undefined>();

  /** Whether the record may go on. If not, `leave` hands it back when its turn comes. */
  enter(key: string, item: RecordState): boolean {
    const taken = this.#lines.has(key);
    const line = taken ? (this.#lines.get(key) ?? new Fifo<RecordState>()) : undefined;
    line?.push(item);
    this.#lines.set(key, line);
    return !taken;
  }

  leave(key: string): RecordState | undefined {
    const next = this.#lines.get(key)?.shift();
    if (!next) this.#lines.delete(key);
    return next;
  }
}
