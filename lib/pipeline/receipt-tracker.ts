import type { RecordState } from '../engine/record-state.js';

/** A row's place in a destination's input: the index of its record, and how many of that record's rows came before. */
export type RowPosition = readonly [index: number, ordinal: number];

/** A stored format, kept in the user's own database. */
interface Receipt {
  /** The last row that was offered. */
  readonly last: RowPosition;
  /** A digest of its record, to tell whether the source still lines up. */
  readonly record: string;
  /** Rows up to there that were refused, and that no checkpoint has recorded yet. */
  readonly refused: readonly RowPosition[];
  /** For each record that has failed since then, in whole or in part: its first row that was never offered. */
  readonly missed: readonly RowPosition[];
  /** Higher than that of any receipt before it. The first release stored neither this nor the next. */
  readonly sequence?: number;
  /** Failures before this position are no longer listed, so no replay may begin there. */
  readonly earliestReplay?: number;
}

/**
 * What a destination that cannot undo writes already holds. A resume replays from the checkpoint, which may be behind
 * the destination: rows that it holds are skipped, and rows that it refused, or that had failed, are offered again.
 */
export class ReceiptTracker {
  /** What it held when the run resumed, until the replay has passed that. */
  held: Receipt | undefined;
  /** Of the latest receipt. */
  sequence: number;
  earliestReplay: number;
  readonly #digestOf: (item: RecordState) => string;
  readonly #refused: Map<string, RowPosition>;
  readonly #missed: Map<number, number>;
  #latest: Pick<Receipt, 'last' | 'record'> | undefined;

  constructor(stored: string | undefined, position: number, digestOf: (item: RecordState) => string) {
    const receipt = stored === undefined ? undefined : (JSON.parse(stored) as Receipt);
    this.held = receipt && receipt.last[0] >= position ? receipt : undefined;
    this.sequence = receipt?.sequence ?? 0;
    this.earliestReplay = receipt?.earliestReplay ?? 0;
    this.#latest = receipt;
    this.#refused = new Map(receipt?.refused.map((mark) => [String(mark), mark]));
    this.#missed = new Map(receipt?.missed);
    this.#digestOf = digestOf;
  }

  holds(index: number, ordinal: number): boolean {
    if (!this.held || isAfter([index, ordinal], this.held.last)) return false;
    return ordinal < (this.#missed.get(index) ?? Infinity) && !this.#refused.has(String([index, ordinal]));
  }

  /** What would have been this row has failed. On a replay it may come through, as one row or as many. */
  miss(index: number, ordinal: number): void {
    if (!this.#missed.has(index)) this.#missed.set(index, ordinal);
  }

  /** Whether it may hold this row of a record, or a later one. */
  holdsFrom(index: number, ordinal: number): boolean {
    const end = this.#missed.get(index) ?? ordinal + 1;
    for (let place = ordinal; place < end; place++) if (this.holds(index, place)) return true;
    return false;
  }

  /** False if this should be the last record that the destination holds, and is another. */
  linesUp(item: RecordState): boolean {
    if (!this.held || item.index < this.held.last[0]) return true;
    if (item.index === this.held.last[0]) return this.#digestOf(item) === this.held.record;
    this.held = undefined;
    return true;
  }

  /** The receipt that goes with a batch. */
  issue(items: readonly RecordState[], ordinals: readonly number[], refusedOffsets: readonly number[]): string {
    const markAt = (offset: number): RowPosition => [items[offset]?.index as number, ordinals[offset] as number];
    for (const offset of refusedOffsets) this.miss(...markAt(offset));
    if (this.#missed.size > 0) items.forEach((_, offset) => this.#reach(markAt(offset)));
    if (this.#refused.size > 0) items.forEach((_, offset) => this.#refused.delete(String(markAt(offset))));
    for (const mark of refusedOffsets.map(markAt)) this.#refused.set(String(mark), mark);
    const last = markAt(items.length - 1);
    if (!this.#latest || isAfter(last, this.#latest.last)) {
      this.#latest = { last, record: this.#digestOf(items.at(-1) as RecordState) };
    }
    return JSON.stringify({
      ...this.#latest,
      refused: [...this.#refused.values()],
      missed: [...this.#missed],
      sequence: ++this.sequence,
      earliestReplay: this.earliestReplay,
    } satisfies Receipt);
  }

  /** No resume will go back before this position. */
  forgetBefore(position: number): void {
    const listed = this.#refused.size + this.#missed.size;
    for (const [key, [index]] of this.#refused) if (index < position) this.#refused.delete(key);
    for (const index of this.#missed.keys()) if (index < position) this.#missed.delete(index);
    if (this.#refused.size + this.#missed.size < listed) this.earliestReplay = position;
  }

  /** A later row of a record that had failed is being written, so what it missed before that is a gap. */
  #reach([index, ordinal]: RowPosition): void {
    const from = this.#missed.get(index) ?? Infinity;
    for (let gap = from; gap < ordinal; gap++) this.#refused.set(String([index, gap]), [index, gap]);
    if (from <= ordinal) this.#missed.set(index, ordinal + 1);
  }
}

function isAfter([index, ordinal]: RowPosition, [otherIndex, otherOrdinal]: RowPosition): boolean {
  return index > otherIndex || (index === otherIndex && ordinal > otherOrdinal);
}
