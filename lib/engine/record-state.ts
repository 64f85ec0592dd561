import { isLazy, materialize } from '../contracts/lazy-record.js';
import type { Batch } from '../contracts/source.js';
import { copyOfRecord } from '../support/copy.js';

/** Records on their way from the reader. */
export interface RecordChunk<R> {
  readonly batch: Batch<R>;
  readonly source: string | undefined;
  /** The index of the batch's first record in the whole source. */
  readonly start: number;
  /** How many of the batch's records the run takes. */
  readonly count: number;
  /** Roughly the memory that it keeps from being freed. */
  bytes: number;
}

/** For records that come from no reader. */
export function chunkOf<R>(batch: Batch<R>, start: number): RecordChunk<R> {
  return { batch, source: batch.source, start, count: batch.records.length, bytes: 0 };
}

export const UNSETTLED = 0;
export const SUCCEEDED = 1;
export const FAILED = 2;
/** It failed, and that ended the run. It is never committed, so a resume runs it again. */
export const FAILED_FATALLY = 3;

/** One record, from when it is read until it is committed. */
export class RecordState<R = unknown> {
  index: number;
  /** What the source gave: the record, or a lazy one that stands for it. */
  given: R;
  readonly chunk: RecordChunk<R>;
  attempt = 1;
  state: typeof UNSETTLED | typeof SUCCEEDED | typeof FAILED | typeof FAILED_FATALLY = UNSETTLED;
  /** The value or the error, once settled. */
  outcome: unknown = undefined;
  key: string | undefined = undefined;
  /** The last attempt that observers were told of. A recalled attempt is not announced twice. */
  announced = 0;
  /** With a journal, a copy of the record as it was read, since `process` may change it. */
  copy: R | undefined = undefined;
  /** How many writes the sink has made for it, which a retry would repeat. */
  writes = 0;

  constructor(chunk: RecordChunk<R>, offset: number) {
    this.index = chunk.start + offset;
    this.given = chunk.batch.records[offset] as R;
    this.chunk = chunk;
  }

  /** Stands for a later record of its chunk. Only for one that is as good as new, and that nothing else refers to. */
  moveTo(offset: number): void {
    this.index = this.chunk.start + offset;
    this.given = this.chunk.batch.records[offset] as R;
  }

  keepOriginal(): void {
    this.copy = isLazy(this.given) ? this.given : copyOfRecord(this.given);
  }

  get record(): R {
    return isLazy(this.given) ? (this.given = this.given.build() as R) : this.given;
  }

  get settled(): boolean {
    return this.state !== UNSETTLED;
  }

  get original(): R {
    return (this.copy &&= materialize(this.copy)) ?? this.record;
  }

  get offset(): number {
    return this.index - this.chunk.start;
  }

  get cursor(): unknown {
    return this.chunk.batch.cursorAfter?.(this.offset);
  }

  get unreadable(): boolean {
    return this.chunk.batch.unreadable?.has(this.offset) ?? false;
  }

  get source(): string | undefined {
    return this.chunk.source;
  }
}
