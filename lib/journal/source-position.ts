import { isStorable, plainPartOf } from '../codec/stored-value.js';
import { cannotResume } from '../contracts/cannot-resume.js';
import { driverOf } from '../contracts/job-driver.js';
import type { Records } from '../contracts/processor.js';
import { isSource, type Source } from '../contracts/source.js';
import type { Feed } from '../engine/feeds.js';
import type { RecordState } from '../engine/record-state.js';
import { idOf, type Run } from '../engine/run.js';
import { digestOf } from '../support/identity.js';
import type { Checkpoint } from './checkpoint.js';
import { ResumeById } from './resume-by-id.js';
import { skipCommitted } from './skip-feed.js';

type StoredPosition = Pick<
  Checkpoint,
  'position' | 'cursor' | 'fingerprint' | 'first' | 'last' | 'arrayLength' | 'byId'
>;

/** Knows where a run stands in its source, and finds that place again, unless the source has changed. */
export class SourcePosition {
  revision: string | undefined;
  /** The sink holds writes from past the checkpoint, so the source matters even at position 0. */
  hasWritesAhead = false;
  readonly byId: ResumeById;
  readonly #run: Run;
  readonly #runId: string;
  readonly #saved: Checkpoint | undefined;
  #fingerprint: string | undefined;
  #array: readonly unknown[] | undefined;
  #firstLength = 0;
  #first: readonly string[];
  #last: RecordState | undefined;

  constructor(run: Run, runId: string, saved: Checkpoint | undefined) {
    this.#run = run;
    this.#runId = runId;
    this.#saved = saved;
    this.#first = saved?.first ?? [];
    this.#fingerprint = saved?.fingerprint;
    // A pipeline's destinations know rows by their places, and the records of a retry have cursors.
    const isPositional = driverOf(run.processor) !== undefined || run.options.retryOf !== undefined;
    const isById = saved?.position ? saved.byId !== undefined : undefined;
    this.byId = new ResumeById(run, saved?.position ?? 0, isPositional ? false : isById);
  }

  get position(): number {
    return this.#last ? this.#last.index + 1 : (this.#saved?.position ?? 0);
  }

  /** Whether anything was done before the run resumed. If not, there is nothing to get wrong. */
  get hasPast(): boolean {
    return !!this.#saved && (this.hasWritesAhead || this.#saved.position > 0 || this.#saved.stragglers.length > 0);
  }

  committed(item: RecordState): void {
    // Even where there is a cursor, since a pipeline's next source may have none.
    if (this.byId.isUsed) this.byId.committed(item);
    else if (item.index === 0) this.#first = this.digests(item);
    this.#last = item;
  }

  /** Gives how many of the records that are done an array no longer has. `settled` are the keys of those ahead. */
  async check(records: Records<unknown>, settled: Iterable<string>): Promise<number> {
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
    return this.#array ? this.#checkIds(this.#array, settled) : 0;
  }

  #checkIds(array: readonly unknown[], settled: Iterable<string>): number {
    const { byId } = this;
    this.#firstLength = array.length;
    if (!this.hasPast) byId.decideFor(array);
    else byId.isUsed ??= array.length === 0 || byId.idOf(array[0]) !== undefined;
    const { done = 0, differs } = this.hasPast && byId.isUsed ? byId.compare(array, this.#saved?.byId, settled) : {};
    if (differs && !this.#run.options.resumeAnyway) {
      throw this.refuse(
        'the source has changed: of the records that were still to do, none that was looked at is as it was. If ' +
          'their ids still mean the same records, use --resume-anyway (or resumeAnyway: true)',
      );
    }
    byId.sample(array);
    return byId.isUsed ? Math.max(0, this.position - done) : 0;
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
    if (this.byId.isUsed !== false) return this.byId.wrap(feed);
    if (!checkpoint || checkpoint.cursor !== undefined || checkpoint.exhausted) return feed;
    const { signal } = this.#run.control;
    return skipCommitted(feed, { checkpoint, signal, digest: this.#digest, refuse: this.refuse });
  }

  place(): StoredPosition {
    const given = this.#last ? this.#last.cursor : this.#saved?.cursor;
    // One that cannot be stored, such as an ObjectId, leaves the source to be read from its start.
    const cursor = given !== undefined && isStorable(given) ? given : undefined;
    const byId = this.byId.state;
    const last = cursor !== undefined || byId ? [] : this.#last ? this.digests(this.#last) : (this.#saved?.last ?? []);
    const length = this.#array?.length;
    // What was pushed onto an array would be missing after a resume. Otherwise, by id, it may shrink.
    const arrayLength = byId && length === this.#firstLength ? undefined : length;
    return {
      position: this.position,
      cursor,
      fingerprint: this.#fingerprint,
      first: this.#first,
      last,
      arrayLength,
      byId,
    };
  }

  /** `process` may change a record, and the source may give it again either way. */
  digests({ original, record }: RecordState): string[] {
    return [...new Set([original, record])].map((version) => this.#digest(version));
  }

  /** Unlike its content, this lasts through what `process` writes. */
  digestOfId({ original }: RecordState): string {
    return digestOf(this.byId.idOf(original) ?? plainPartOf(original));
  }

  readonly #digest = (record: unknown): string => digestOf(idOf(this.#run, record) ?? record);

  readonly refuse = (reason: string): Error => cannotResume(this.#runId, reason);
}
