import { isStorable, plainPartOf } from '../codec/stored-value.js';
import { identifierOf } from '../contracts/job.js';
import { deriveBatch, type Batch } from '../contracts/source.js';
import type { Feed } from '../engine/feeds.js';
import { FAILED, type RecordState } from '../engine/record-state.js';
import type { Run } from '../engine/run.js';
import { isThenable, type Awaitable } from '../support/awaitable.js';
import { periodicYield } from '../support/event-loop.js';
import { Fifo } from '../support/fifo.js';
import { digestOf, textOfId } from '../support/identity.js';
import type { IdState } from './checkpoint.js';
import { codeOf, IdLog } from './id-log.js';

const SAMPLES = 16;

interface IdentifiedBatch<R> extends Batch<R> {
  readonly ids?: readonly string[];
}

/**
 * Resumes a source that has no cursor by the ids of its records: it is read from its start, and those that are done are
 * left out. That holds although `process` changes records, moves them, or takes them out of their query.
 */
export class ResumeById {
  readonly log = new IdLog();
  /** Not known until a record has been seen. */
  isUsed: boolean | undefined;
  /** The position of the checkpoint that is on disk. */
  durable = 0;
  readonly #run: Run;
  readonly #knowsPlainValues: boolean;
  #samples: IdState['samples'] = [];
  #nextIndex: number;
  /** The ids that a checkpoint has yet to pass, each with the index of its latest record. */
  readonly #recent = new Map<string, number>();
  readonly #recentIds = new Fifo<string>();
  readonly #yieldIfDue = periodicYield();

  constructor(run: Run, start: number, isUsed: boolean | undefined) {
    this.#run = run;
    this.#nextIndex = start;
    this.isUsed = isUsed;
    // A receipt may not rest on a place, and a list of ids is a common source of a backfill.
    this.#knowsPlainValues = run.decorators.some(({ transactions }) => transactions) && !run.processor.recordId;
  }

  get state(): IdState | undefined {
    return this.isUsed ? { samples: this.#samples, stopped: this.#run.control.stopping } : undefined;
  }

  idOf(record: unknown): string | undefined {
    const isOwnId = this.#knowsPlainValues && Object(record) !== record;
    const id = isOwnId ? record : identifierOf(this.#run.processor, record);
    return id === undefined ? undefined : textOfId(id);
  }

  /** An array shows beforehand whether its ids tell its records apart. */
  decideFor(array: readonly unknown[]): void {
    if (this.isUsed !== undefined || array.length === 0) return;
    const ids = new Set<string | undefined>([undefined]);
    this.isUsed = array.every((record) => ids.size < ids.add(this.idOf(record)).size);
  }

  /** Notes a few records as they are now, to tell this array from another that has the same ids. */
  sample(array: readonly unknown[]): void {
    // Whoever gives a `recordId` has said what makes a record the same.
    if (!this.isUsed || this.#run.processor.recordId) return;
    const count = Math.min(SAMPLES, array.length);
    this.#samples = Array.from({ length: count }, (_, place) => {
      const record = array[Math.ceil(((place + 1) * array.length) / count) - 1];
      return [codeOf(this.#idOrContent(record)), digestOf(plainPartOf(record))];
    });
  }

  /** How many of an array's records are done, and whether it seems to be other data: none of the rest is as it was. */
  compare(
    array: readonly unknown[],
    before: IdState | undefined,
    settled: Iterable<string>,
  ): { done: number; differs: boolean } {
    const ahead = new Set(Array.from(settled, codeOf));
    const { samples = [], stopped = false } = before ?? {};
    const waiting = new Map(samples.filter(([code]) => !this.log.has(code) && !ahead.has(code)));
    let done = 0;
    let matches = false;
    for (const record of array) {
      const code = codeOf(this.#idOrContent(record));
      if (this.log.has(code)) done++;
      matches ||= waiting.has(code) && waiting.get(code) === digestOf(plainPartOf(record));
    }
    // After a crash, some that seem to wait have been changed by `process`.
    const enough = waiting.size >= (stopped ? 2 : SAMPLES / 2);
    return { done, differs: enough && !matches && array.length > 0 };
  }

  wrap<R>(feed: Feed<R>): Feed<R> {
    if (this.isUsed === false) return feed;
    const identify = (batch: Batch<R> | undefined): Awaitable<Batch<R> | undefined> => this.#identify(batch);
    return {
      ...feed,
      pull(wanted): Awaitable<Batch<R> | undefined> {
        const pulled = feed.pull(wanted);
        return isThenable(pulled) ? pulled.then(identify) : identify(pulled);
      },
    };
  }

  committed({ chunk, offset, state }: RecordState): void {
    const id = (chunk.batch as IdentifiedBatch<unknown>).ids?.[offset];
    if (id !== undefined) this.log.add(id, { failed: state === FAILED });
  }

  #identify<R>(batch: Batch<R> | undefined): Awaitable<IdentifiedBatch<R> | undefined> {
    if (!batch?.records.length || !(this.isUsed ??= this.#suits(batch))) return batch;
    const offsets: number[] = [];
    const ids: string[] = [];
    for (let offset = 0; offset < batch.records.length; offset++) {
      const id = this.#idIn(batch, offset) ?? this.#idOrContent(batch.records[offset]);
      const outcome = this.log.take(id);
      if (outcome === 'failed') batch.failed?.(offset);
      if (outcome) continue;
      offsets.push(offset);
      ids.push(id);
    }
    if (ids.length === 0) return this.#yieldIfDue().then(() => ({ records: [] }));
    const keys = this.#keysOf(ids);
    return { ...deriveBatch(batch, { keyOf: (offset) => keys[offset], cursorAfter: undefined }, offsets), ids };
  }

  /** A cursor that is not plain data, such as an ObjectId, cannot be stored, but still names its record. */
  #suits(batch: Batch<unknown>): boolean {
    const cursor = batch.cursorAfter?.(0);
    return (cursor === undefined || !isStorable(cursor)) && this.#idIn(batch, 0) !== undefined;
  }

  #idIn(batch: Batch<unknown>, offset: number): string | undefined {
    const id = this.idOf(batch.records[offset]);
    const key = id ?? batch.keyOf?.(offset) ?? batch.cursorAfter?.(offset);
    return key === undefined ? undefined : textOfId(key);
  }

  #idOrContent(record: unknown): string {
    return this.idOf(record) ?? digestOf(record);
  }

  /** A record whose id another has, with no checkpoint between them, gets no key, and is known by its place. */
  #keysOf(ids: readonly string[]): (string | undefined)[] {
    for (
      let index = this.#nextIndex - this.#recentIds.length;
      index < this.durable && index < this.#nextIndex;
      index++
    ) {
      const id = this.#recentIds.shift() as string;
      if (this.#recent.get(id) === index) this.#recent.delete(id);
    }
    return ids.map((id) => {
      const isRepeated = this.#recent.has(id);
      this.#recent.set(id, this.#nextIndex++);
      this.#recentIds.push(id);
      return isRepeated ? undefined : id;
    });
  }
}
