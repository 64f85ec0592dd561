import type { Slot } from '../runtime/slot.js';

/** A row's place in a destination's input: the index of its record, and how many of that record's rows came before. */
export type Mark = readonly [index: number, ordinal: number];

/** A stored format, kept in the user's own database. */
interface Receipt {
  /** The last row that was offered. */
  readonly last: Mark;
  /** A digest of its record, to tell whether the source still lines up. */
  readonly record: string;
  /** Rows up to there that were refused, and that no checkpoint has recorded yet. */
  readonly refused: readonly Mark[];
}

/**
 * What a destination that cannot undo writes already holds. A resume replays from the checkpoint, which may be behind
 * the destination: rows that it holds are skipped, and rows that it refused are offered again.
 */
export class Receipts {
  /** What it held when the run resumed, until the replay has passed that. */
  held: Receipt | undefined;
  readonly #digestOf: (slot: Slot) => string;
  readonly #refused: Map<string, Mark>;
  #latest: Omit<Receipt, 'refused'> | undefined;

  constructor(stored: string | undefined, position: number, digestOf: (slot: Slot) => string) {
    const receipt = stored === undefined ? undefined : (JSON.parse(stored) as Receipt);
    this.held = receipt && receipt.last[0] >= position ? receipt : undefined;
    this.#latest = receipt;
    this.#refused = new Map(receipt?.refused.map((mark) => [String(mark), mark]));
    this.#digestOf = digestOf;
  }

  holds(index: number, ordinal: number): boolean {
    return !!this.held && !isAfter([index, ordinal], this.held.last) && !this.#refused.has(String([index, ordinal]));
  }

  /** False if this should be the last record that the destination holds, and is another. */
  linesUp(slot: Slot): boolean {
    if (!this.held || slot.index < this.held.last[0]) return true;
    if (slot.index === this.held.last[0]) return this.#digestOf(slot) === this.held.record;
    this.held = undefined;
    return true;
  }

  /** The receipt that goes with a batch. */
  issue(slots: readonly Slot[], ordinals: readonly number[], refusedOffsets: readonly number[]): string {
    const markAt = (offset: number): Mark => [slots[offset]?.index as number, ordinals[offset] as number];
    if (this.#refused.size > 0) slots.forEach((_, offset) => this.#refused.delete(String(markAt(offset))));
    for (const mark of refusedOffsets.map(markAt)) this.#refused.set(String(mark), mark);
    const last = markAt(slots.length - 1);
    if (!this.#latest || isAfter(last, this.#latest.last)) {
      this.#latest = { last, record: this.#digestOf(slots.at(-1) as Slot) };
    }
    return JSON.stringify({ ...this.#latest, refused: [...this.#refused.values()] } satisfies Receipt);
  }

  /** No resume will go back before this position. */
  forgetBefore(position: number): void {
    for (const [key, [index]] of this.#refused) if (index < position) this.#refused.delete(key);
  }
}

function isAfter([index, ordinal]: Mark, [otherIndex, otherOrdinal]: Mark): boolean {
  return index > otherIndex || (index === otherIndex && ordinal > otherOrdinal);
}
