import { Subject } from 'rxjs';
import type { DecoratorHooks } from '../contracts/decoration.js';
import { sizeOfRecord } from '../contracts/lazy-record.js';
import type { Batch } from '../contracts/source.js';
import { isThenable, settlesWithin } from '../support/awaitable.js';
import { sizeOfAll } from '../support/size-of.js';
import type { Feed } from './feeds.js';
import type { RecordChunk } from './record-state.js';

/** How long a stopped run waits for a read that is under way. A source may never answer. */
const CLOSE_TIME_LIMIT_MS = 1000;

export interface ReaderSetup<R> {
  readonly feed: Feed<R>;
  readonly source: string | undefined;
  /** The index of the feed's first record. */
  readonly start: number;
  readonly limit: number;
  readonly decorators: readonly DecoratorHooks[];
}

/** The actor that reads the source. RxJS has no backpressure, so it reads only as much as it has credit for. */
export class Reader<R> {
  /** Completes at the end of the source, and errors if reading it fails. */
  readonly chunks$ = new Subject<RecordChunk<R>>();
  /** The index of the next record. */
  position: number;
  /** Whether a read is under way or there will be no more, so that credit is of no use. */
  busy = false;
  readonly #setup: ReaderSetup<R>;
  readonly #gates: readonly DecoratorHooks[];
  #credit = 0;
  #ended = false;
  #waiting = false;

  constructor(setup: ReaderSetup<R>) {
    this.#setup = setup;
    this.#gates = setup.decorators.filter((hooks) => hooks.admit);
    this.position = setup.start;
  }

  grant(credit: number): void {
    this.#credit = credit;
    if (!this.busy) this.#read();
  }

  /** It could read on, but the feed has nothing until records have settled. */
  get starved(): boolean {
    return !this.busy && this.#credit > 0;
  }

  limitCredit(most: number): void {
    this.#credit = Math.min(this.#credit, most);
  }

  stop(): void {
    this.#ended = this.busy = true;
  }

  async close(): Promise<void> {
    this.stop();
    const closing = Promise.resolve(this.#setup.feed.close());
    if (this.#waiting) await settlesWithin(closing, CLOSE_TIME_LIMIT_MS);
    else await closing;
  }

  #read(): void {
    this.busy = true;
    try {
      while (this.#credit > 0 && !this.#ended) {
        const room = this.#setup.limit - this.position;
        const batch = room > 0 ? this.#setup.feed.pull(Math.min(this.#credit, room)) : undefined;
        if (isThenable(batch)) {
          this.#waiting = true;
          batch.then(this.#arrived, this.#failed);
          return;
        }
        this.#deliver(batch);
        if (batch?.records.length === 0) break;
      }
      this.busy = this.#ended;
    } catch (error) {
      this.#failed(error);
    }
  }

  readonly #arrived = (batch: Batch<R> | undefined): void => {
    this.#waiting = false;
    if (this.#ended) return;
    this.#deliver(batch);
    this.#read();
  };

  readonly #failed = (error: unknown): void => {
    this.#waiting = false;
    if (this.#ended) return;
    this.stop();
    this.chunks$.error(error);
  };

  #deliver(batch: Batch<R> | undefined): void {
    if (!batch) {
      this.stop();
      return this.chunks$.complete();
    }
    const offered = Math.min(batch.records.length, this.#setup.limit - this.position);
    let count = this.#gates.length === 0 ? offered : 0;
    try {
      for (; count < offered; count++) for (const gate of this.#gates) gate.admit?.();
    } catch (error) {
      this.#emit(batch, count);
      return this.#failed(error);
    }
    this.#emit(batch, count);
  }

  #emit(batch: Batch<R>, count: number): void {
    if (count === 0) return;
    const bytes = this.#setup.feed.inMemory ? 0 : sizeOfAll(batch.records, 0, sizeOfRecord);
    const chunk = { batch, source: batch.source ?? this.#setup.source, start: this.position, count, bytes };
    this.position += count;
    this.#credit -= count;
    this.chunks$.next(chunk);
  }
}
