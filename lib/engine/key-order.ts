import { Fifo } from '../support/fifo.js';
import type { Slot } from './slot.js';

/** Lets one record of each key through at a time. */
export class KeyOrder {
  /** A key is here while one of its records is unsettled, with those that wait behind it. */
  readonly #lines = new Map<string, Fifo<Slot> | undefined>();

  /** Whether the record may go on. If not, `leave` hands it back when its turn comes. */
  enter(key: string, slot: Slot): boolean {
    const taken = this.#lines.has(key);
    const line = taken ? (this.#lines.get(key) ?? new Fifo<Slot>()) : undefined;
    line?.push(slot);
    this.#lines.set(key, line);
    return !taken;
  }

  leave(key: string): Slot | undefined {
    const next = this.#lines.get(key)?.shift();
    if (!next) this.#lines.delete(key);
    return next;
  }
}
