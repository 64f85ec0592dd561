import type { Refusal, WriteContext } from '../../../lib/contracts/destination.js';
import type { Statement } from './database.js';
import type { RowEncoder } from './row-encoder.js';

/** No more batches join a transaction once its statements pass this many bytes. */
const GROUP_SIZE = 16 << 20;
/** A load waits for the server at each commit, so it commits less often. */
const LOAD_SIZE = 40 << 20;
/** An open transaction holds locks, so it takes batches for no longer than this. */
const LONGEST_OPEN_MS = 250;
/** Unless its table refuses nothing: then it locks no key. */
const LONGEST_LOAD_MS = 2000;
/** Nor does it wait longer than this for the next. */
const LINGER_MS = 10;

export interface PendingBatch {
  readonly rows: readonly unknown[];
  readonly context: WriteContext;
  /** Made by the group's encoder, if it has one. */
  readonly statements: readonly Statement[];
  refusals: readonly Refusal[];
  resolve(refusals: readonly Refusal[]): void;
  reject(error: unknown): void;
}

/** Batches that share a transaction. Only a group of sound batches has an encoder, and takes more than one. */
export class BatchGroup {
  /** Those that have had no answer yet, oldest first. */
  readonly batches: PendingBatch[] = [];
  /** Set while its batches are answered as soon as they are sent. */
  isLoading = false;
  /** Whether the statements of its batches take memory until the commit. */
  keepsStatements = true;
  #size = 0;
  #closesAt = Infinity;
  #wake: (() => void) | undefined;

  constructor(readonly encoder: RowEncoder | undefined) {}

  takes(encoder: RowEncoder | undefined): boolean {
    return encoder !== undefined && encoder === this.encoder && this.#isOpen;
  }

  add(batch: PendingBatch): void {
    this.batches.push(batch);
    if (this.keepsStatements)
      for (const { sql, input } of batch.statements) this.#size += sql.length + (input?.length ?? 0);
    this.#wake?.();
  }

  close(): void {
    this.#closesAt = 0;
    this.#wake?.();
  }

  /** Up to `most` batches with no answer, after a short wait if there are none. With none even then, the group closes. */
  async next(most: number): Promise<PendingBatch[]> {
    this.#closesAt = Math.min(this.#closesAt, performance.now() + (this.isLoading ? LONGEST_LOAD_MS : LONGEST_OPEN_MS));
    if (this.batches.length === 0 && this.#isOpen) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => (timer = setTimeout((this.#wake = resolve), LINGER_MS)));
      clearTimeout(timer);
    }
    if (this.batches.length === 0) this.close();
    return this.batches.slice(0, most);
  }

  /** Tells the oldest batches that they are written, and lets go of their rows. */
  answer(count = this.batches.length): void {
    for (const { resolve, refusals } of this.batches.splice(0, count)) resolve(refusals);
  }

  get #isOpen(): boolean {
    return this.#size < (this.isLoading ? LOAD_SIZE : GROUP_SIZE) && performance.now() < this.#closesAt;
  }
}
