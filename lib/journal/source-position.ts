import { cannotResume } from '../contracts/cannot-resume.js';
import type { Records } from '../contracts/processor.js';
import { isSource, type Source } from '../contracts/source.js';
import type { Feed } from '../engine/feeds.js';
import type { RecordState } from '../engine/record-state.js';
import { idOf, type Run } from '../engine/run.js';
import { digestOf } from '../support/identity.js';
import type { Checkpoint } from './checkpoint.js';
import { skipCommitted } from './skip-feed.js';

type StoredPosition = Pick<Checkpoint, 'position' | 'cursor' | 'fingerprint' | 'first' | 'last' | 'arrayLength'>;

/** Knows where a run stands in its source, and finds that place again, unless the source has changed. */
export class SourcePosition {
  revision: string | undefined;
  readonly #run: Run;
  readonly #runId: string;
  readonly #saved: Checkpoint | undefined;
  #hasWritesAhead = false;
  #fingerprint: string | undefined;
  #array: readonly unknown[] | undefined;
  #first: readonly string[];
  #last: RecordState | undefined;

  constructor(run: Run, runId: string, saved: Checkpoint | undefined) {
    this.#run = run;
    this.#runId = runId;
    this.#saved = saved;
    this.#first = saved?.first ?? [];
    this.#fingerprint = saved?.fingerprint;
  }

  get position(): number {
    return this.#last ? this.#last.index + 1 : (this.#saved?.position ?? 0);
  }

  /** Whether anything was done before the run resumed. If not, there is nothing to get wrong. */
  get hasPast(): boolean {
    return !!this.#saved && (this.#hasWritesAhead || this.#saved.position > 0 || this.#saved.stragglers.length > 0);
  }

  /** The sink holds writes from past the checkpoint, so the source matters even at position 0. */
  noteWritesAhead(): void {
    this.#hasWritesAhead = true;
  }

  committed(item: RecordState): void {
    // Even where there is a cursor, since a pipeline's next source may have none.
    if (item.index === 0) this.#first = this.digests(item);
    this.#last = item;
  }

  async check(records: Records<unknown>): Promise<void> {
    const source = isSource(records) ? records : undefined;
    const fingerprint = await source?.fingerprint?.(this.#run.reconnect);
    this.#array = Array.isArray(records) ? records : undefined;
    if (this.hasPast) {
      const { arrayLength = 0, cursor } = this.#saved as Checkpoint;
      if (fingerprint !== this.#fingerprint || (cursor !== undefined && !source)) {
        throw this.refuse(`the source${source ? `, ${source.name},` : ''} has changed since the run began`);
      }
      if (this.#array && this.#array.length < arrayLength) {
        throw this.refuse(`the source has changed: it had ${arrayLength} records, and has ${this.#array.length}`);
      }
    } else {
      this.revision = await source?.revision?.();
    }
    this.#fingerprint = fingerprint;
  }

  /** With nothing left to read, the source may be gone by now, but it may not be another. Gives it if it is there. */
  async checkExhausted(): Promise<Source<unknown> | undefined> {
    if (this.#fingerprint === undefined) return undefined;
    let source: Source<unknown>;
    let fingerprint: string | undefined;
    try {
      source = (await this.#run.processor.records()) as Source<unknown>;
      fingerprint = await source.fingerprint?.();
    } catch {
      return undefined;
    }
    if (fingerprint === this.#fingerprint) return source;
    throw this.refuse(`the source, ${source.name}, has changed since the run began`);
  }

  async seek<R>(feed: Feed<R>): Promise<Feed<R>> {
    const checkpoint = this.#saved;
    if (!checkpoint || checkpoint.cursor !== undefined || checkpoint.exhausted) return feed;
    const digest = (record: unknown): string => this.#digest(record);
    return skipCommitted(feed, {
      checkpoint,
      digest,
      signal: this.#run.control.signal,
      refuse: (why) => this.refuse(why),
    });
  }

  place(): StoredPosition {
    const cursor = this.#last ? this.#last.cursor : this.#saved?.cursor;
    const last = cursor !== undefined ? [] : this.#last ? this.digests(this.#last) : (this.#saved?.last ?? []);
    const { position } = this;
    return {
      position,
      cursor,
      fingerprint: this.#fingerprint,
      first: this.#first,
      last,
      arrayLength: this.#array?.length,
    };
  }

  /** `process` may change a record, and the source may give it again either way. */
  digests({ original, record }: RecordState): string[] {
    return [...new Set([original, record])].map((version) => this.#digest(version));
  }

  #digest(record: unknown): string {
    return digestOf(idOf(this.#run, record) ?? record);
  }

  refuse(reason: string): Error {
    return cannotResume(this.#runId, reason);
  }
}
