import { pathToFileURL } from 'node:url';
import { Unsendable } from '../codec/packet.js';
import { encodeReport } from '../codec/stored-report.js';
import { decodeValue, encodeValue } from '../codec/stored-value.js';
import { cannotResume } from '../contracts/cannot-resume.js';
import { defines } from '../contracts/job.js';
import type { Claim, JournalStore, RunUpdate, StoredFailure } from '../contracts/journal-store.js';
import type { Records } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import type { Services } from '../contracts/services.js';
import { isSource } from '../contracts/source.js';
import type { CommitSink } from '../engine/commit-sink.js';
import type { Committer } from '../engine/committer.js';
import type { Durability } from '../engine/durability.js';
import type { Feed } from '../engine/feeds.js';
import { FAILED, FAILED_FATALLY, type RecordState } from '../engine/record-state.js';
import type { Run } from '../engine/run.js';
import { ProcessorError } from '../support/errors.js';
import { maskSecrets } from '../support/secrets.js';
import { toJson } from '../support/to-json.js';
import type { Checkpoint, SettledAhead } from './checkpoint.js';
import { Checkpointer } from './checkpointer.js';
import { failureFrom, storedFailureOf } from './failure-log.js';
import { claimRequestOf, jobPathsOf } from './identity.js';
import { claimOnce, warnOfRepeat } from './once.js';
import { describeFiles } from './published-files.js';
import { retrySource } from './retry-source.js';
import { RunSaver } from './run-saver.js';
import { settingsOf, warnOfDroppedSettings } from './run-settings.js';
import { SameJobCheck } from './same-job.js';
import { SettledAheadSet } from './settled-ahead.js';
import { SnapshotGuard } from './snapshot-guard.js';
import { SourcePosition } from './source-position.js';

const MAX_RESULT_LENGTH = 1_000_000;

let lastWarningOfPart: string | undefined;

/** One run's entry in the journal: it brings the run back to its checkpoint, and saves how far it has got. */
export class RunJournal implements Durability {
  readonly id: string;
  /** Open until the run has ended, for its child runs too. */
  readonly store: JournalStore;
  /** The checkpoint that the run resumes from. */
  readonly saved: Checkpoint | undefined;
  /** The id of the run that `restart` has replaced with this one. */
  readonly abandoned: string | undefined;
  readonly sourcePosition: SourcePosition;
  readonly settledAhead: SettledAheadSet;
  readonly saver: RunSaver;
  /** The position of the last checkpoint that is on disk, if any is. */
  durable: number | undefined;
  completed = false;
  /** Gives what each checkpoint is to hold of a `Transactional`'s receipts, and hears when that is on disk. */
  receipts: (() => { readonly state: unknown; saved(): void }) | undefined;
  readonly #run: Run;
  readonly #claim: Claim;
  readonly #jobPaths: readonly string[];
  readonly #retried: Checkpoint | undefined;
  readonly #sameJob: SameJobCheck;
  readonly #snapshotGuard: SnapshotGuard;
  readonly #counts: { processed: number; failed: number };
  #obstacle: string | undefined;
  /** What would refuse a resume from the latest checkpoint. */
  #lastObstacle: string | undefined;
  #warnedOfObstacle = false;
  #exhausted: boolean;
  /** A sink that writes may yet learn that some of a record's rows are written, so its failures are described late. */
  #describesLate = true;
  #failedItems: RecordState[] = [];
  #failures: StoredFailure[] = [];
  #retriedItems: RecordState[] = [];
  #increments: Uint8Array[] = [];
  #checkpointed = false;

  /** With `once`, it gives the report of the run that has completed before, if there is one. */
  static async open(run: Run, journal: string | JournalStore, services: Services): Promise<RunJournal | Report> {
    const store = typeof journal === 'string' ? await services.openJournal(journal, run.reconnect) : journal;
    let claim: Claim | undefined;
    let opened: RunJournal | undefined;
    try {
      const request = { ...claimRequestOf(run), settings: settingsOf(run) };
      const found = request.once ? await claimOnce(run, store, request) : await store.claim(request);
      if ('status' in found) return found;
      claim = found;
      warnOfRepeat(run, claim);
      warnOfDroppedSettings(run, claim, request.settings);
      return (opened = new RunJournal(run, claim, store));
    } finally {
      if (!opened) await claim?.release();
      if (!opened && store !== journal) await store.close();
    }
  }

  private constructor(run: Run, claim: Claim, store: JournalStore) {
    const saved = claim.checkpoint && decodeValue<Checkpoint>(claim.checkpoint);
    this.#run = run;
    this.#claim = claim;
    this.store = store;
    this.id = claim.id;
    this.saved = saved;
    this.abandoned = claim.abandoned;
    this.#jobPaths = jobPathsOf(run);
    this.#retried = claim.retriedCheckpoint && decodeValue<Checkpoint>(claim.retriedCheckpoint);
    this.#sameJob = new SameJobCheck({ run, runId: claim.id, earlier: saved ?? this.#retried, folder: store.folder });
    this.#snapshotGuard = new SnapshotGuard(run, saved);
    this.durable = saved?.position;
    this.#exhausted = saved?.exhausted ?? false;
    this.sourcePosition = new SourcePosition(run, claim.id, saved);
    this.settledAhead = new SettledAheadSet(run, this.sourcePosition, saved?.stragglers ?? []);
    this.#counts = { processed: saved?.processed ?? 0, failed: saved?.failed ?? 0 };
    if (saved) run.counters.resumeFrom(saved);
    this.saver = new RunSaver(run, claim);
  }

  get stored(): Durability['stored'] {
    const obstacle = this.completed || this.sourcePosition.position === 0 ? undefined : this.#lastObstacle;
    return { runId: this.id, ...(this.saved && { resumedAt: this.saved.position }), ...(obstacle && { obstacle }) };
  }

  async begin(): Promise<void> {
    const { counters, events } = this.#run;
    this.#checkResume();
    if (this.saved)
      counters.failures.push(...(await this.#claim.failures(Math.min(100, this.saved.failed))).map(failureFrom));
    events.emit('journaled', { runId: this.id, resumedAt: this.saved?.position });
  }

  /** A retry goes on from the sums of the run that it completes. */
  async restore(sink: CommitSink): Promise<void> {
    this.#describesLate = sink.exactlyOnce;
    // Only now is it known whether a table is ahead of the checkpoint.
    this.#checkResume();
    const checkpoint = this.saved ?? this.#retried;
    if (checkpoint?.state !== undefined) await this.#run.processor.restore?.(checkpoint.state);
    if (this.#retried && (checkpoint?.obstacle || checkpoint?.unsavedFields.length) && !sink.exactlyOnce) {
      if (defines(this.#run.processor, 'finish'))
        this.#run.control.warn('finish() will see only the retried records, as the processor has no snapshot().');
    } else if (this.sourcePosition.hasPast) {
      await this.#snapshotGuard.checkResume(this.id);
    }
  }

  resumePoint(): ReturnType<Durability['resumePoint']> {
    const { position = 0, cursor, total, exhausted } = this.saved ?? {};
    return { position, cursor, exhausted, total: this.sourcePosition.hasPast ? total : undefined };
  }

  substituteRecords(): Records<unknown> | undefined {
    if (this.#exhausted) return [];
    return this.#run.options.retryOf === undefined ? undefined : retrySource(this.#claim, this.#run.processor);
  }

  async checkSource(records: Records<unknown>): Promise<number> {
    if (isSource(records) && records.resumable === false) this.preventResume(`${records.name} can be read only once`);
    if (!this.#exhausted) {
      if (isSource(records)) this.checkPlace('the source', await records.place?.(this.#run.reconnect));
      const { byId, position } = this.sourcePosition;
      if (byId.isUsed) await byId.log.load(decodeEach<BigUint64Array>(this.increments()), position);
      return this.sourcePosition.check(records, this.settledAhead.keys);
    }
    const { counters, options, followUps } = this.#run;
    const source = await this.sourcePosition.checkExhausted();
    this.checkPlace('the source', await source?.place?.(this.#run.reconnect));
    if (options.limit === undefined) followUps.push(() => counters.failed === 0 && source?.completed?.());
    return 0;
  }

  seek(feed: Feed<unknown>): Promise<Feed<unknown>> {
    return this.sourcePosition.seek(feed);
  }

  async startCheckpoints(committer: Committer, sink: CommitSink): Promise<() => Promise<void>> {
    const { changesInProcess } = this.#snapshotGuard;
    const checkpointer = new Checkpointer({ run: this.#run, journal: this, committer, sink, changesInProcess });
    await checkpointer.start();
    return () => {
      this.#exhausted ||= !this.#run.control.stopping;
      return checkpointer.stop();
    };
  }

  /** A later resume is refused, for the first reason that is given. */
  preventResume(reason: string | undefined): void {
    this.#obstacle ??= reason;
  }

  /** Refuses to go on somewhere else than where the work before was done. */
  checkPlace(role: string, place: string | undefined): void {
    this.#sameJob.checkPlace(role, place, { matters: this.#goesOn });
  }

  /** For records that are known from elsewhere to be done beyond the checkpoint. The next one holds them too. */
  addSettled(settled: readonly SettledAhead[]): void {
    if (settled.length === 0) return;
    this.settledAhead.add(settled);
    this.sourcePosition.hasWritesAhead = true;
    this.#sameJob.checkJob();
  }

  increments(): AsyncIterable<Uint8Array> {
    return this.#claim.increments();
  }

  /** Adds to state that is too large to store whole each time. It is saved with the next checkpoint. */
  append(increment: unknown): void {
    this.#increments.push(encodeValue(increment));
  }

  /** Notes the files that the run has made, for the dashboard to offer. */
  async published(names: readonly string[]): Promise<void> {
    const files = await describeFiles(names);
    if (files.length > 0) await this.saver.save({ files });
  }

  committed(item: RecordState): void {
    this.sourcePosition.committed(item);
    this.#counts.processed++;
    if (item.state === FAILED) this.failed(item);
    if (this.#run.options.retryOf !== undefined) this.#retriedItems.push(item);
  }

  /** A committed record has failed, or a row that came from no record. */
  failed(item: RecordState, { isRecord = true } = {}): void {
    if (isRecord) this.#counts.processed--;
    this.#counts.failed++;
    // An item keeps all the records of its chunk in memory.
    if (this.#describesLate) this.#failedItems.push(item);
    else this.#failures.push(storedFailureOf(this.#run, item));
  }

  /**
   * Takes a checkpoint, which must be done between two calls of `collect`. It resolves once the state is captured;
   * `saved` follows when that is on disk. Those of `uncommitted` that have settled will not run again.
   */
  async checkpoint(
    uncommitted: readonly RecordState[] = [],
    { underWay = false } = {},
  ): Promise<{ saved: Promise<void> }> {
    const run = this.#run;
    const state = await run.processor.snapshot?.();
    const { retries, repeated, total, elapsedMs } = run.counters.countsSinceFirstStart();
    const receipts = this.receipts?.();
    const ids = this.sourcePosition.byId.log.takeUnsaved();
    if (ids) this.append(ids);
    const checkpoint: Checkpoint = {
      ...this.sourcePosition.place(),
      ...this.#counts,
      ...{ retries, repeated, total, elapsedMs, processingMs: run.counters.processingMs, state },
      unsavedFields: this.#snapshotGuard.unsavedFields(),
      jobPaths: this.#jobPaths,
      signature: this.#sameJob.signature,
      exhausted: this.#exhausted,
      receipts: receipts?.state ?? this.saved?.receipts,
      stragglers: this.settledAhead.toStore(uncommitted),
      obstacle: this.#obstacle ?? this.#snapshotGuard.obstacleTo(state, underWay),
    };
    this.#lastObstacle = checkpoint.obstacle ?? this.#snapshotGuard.lossOf(checkpoint.unsavedFields);
    this.#warnOfObstacle(this.#lastObstacle ?? (this.#checkpointed ? undefined : this.#snapshotGuard.foresee(state)));
    const failedAhead = uncommitted.filter(({ state }) => state === FAILED || state === FAILED_FATALLY);
    const update = {
      checkpoint: encodeCheckpoint(checkpoint),
      increments: this.#increments,
      // Failures beyond the checkpoint that was resumed from will be committed, or run, again.
      forgetFailuresFrom: this.saved?.exhausted || this.#checkpointed ? undefined : this.saved?.position,
      failures: this.#failures.concat([...this.#failedItems, ...failedAhead].map((item) => storedFailureOf(run, item))),
      resolved: this.#retriedItems.filter(({ state }) => state !== FAILED).map(({ cursor }) => cursor as number),
      unresolved: this.#retriedItems
        .filter(({ state }) => state === FAILED)
        .map((item) => ({ ...storedFailureOf(run, item), position: item.cursor as number })),
      revision: this.sourcePosition.revision,
      file: this.#jobPaths[0] && pathToFileURL(this.#jobPaths[0]).href,
    };
    this.#checkpointed = true;
    [this.#increments, this.#failures, this.#failedItems, this.#retriedItems] = [[], [], [], []];
    const saved = this.saver.save(update).then(() => {
      this.durable = this.sourcePosition.byId.durable = checkpoint.position;
      receipts?.saved();
    });
    return { saved };
  }

  async end(status: RunUpdate['status'], result: unknown): Promise<void> {
    await this.saver.stop();
    const json = result === undefined ? undefined : toJson(result, maskSecrets);
    const fits = (json?.length ?? 0) <= MAX_RESULT_LENGTH;
    const outcome = this.#outcome(status, result);
    if (status === 'cancelled' && !this.saver.toldToCancel && this.#run.options.handedBack?.()) status = 'waiting';
    await this.saver.save({ status, outcome, result: fits ? json : JSON.stringify('(too large to store)') });
    this.completed = status.startsWith('completed');
  }

  async close(): Promise<void> {
    this.#sameJob.close();
    await this.saver.stop();
    try {
      await this.#claim.release();
    } finally {
      if (this.store !== this.#run.options.journal) await this.store.close();
    }
  }

  #outcome(status: RunUpdate['status'], result: unknown): Uint8Array | undefined {
    const { options, counters, control, name } = this.#run;
    if (!options.parentId || (status !== 'completed' && status !== 'completed_with_failures')) return undefined;
    const figures = { ...counters.countsSinceFirstStart(), failures: counters.failures };
    return encodeReport({ status, result, mode: control.mode, runId: this.id, ...figures }, name);
  }

  /** The first checkpoint comes before the first record. The parts of one run say the same thing only once. */
  #warnOfObstacle(obstacle: string | undefined): void {
    if (obstacle === undefined || this.#warnedOfObstacle || this.#exhausted) return;
    this.#warnedOfObstacle = true;
    const { control, name, options } = this.#run;
    if (options.parentId && lastWarningOfPart === (lastWarningOfPart = options.parentId + obstacle)) return;
    control.warn(`If this run of ${name} stops, it cannot be resumed: ${obstacle}.`);
  }

  get #goesOn(): boolean {
    return this.sourcePosition.hasPast || this.#claim.partsHaveBegun || this.#retried !== undefined;
  }

  #checkResume(): void {
    if (this.#goesOn) this.#sameJob.checkJob();
    if (this.saved?.obstacle && this.sourcePosition.hasPast) throw cannotResume(this.id, this.saved.obstacle);
  }
}

function encodeCheckpoint(checkpoint: Checkpoint): Uint8Array {
  try {
    return encodeValue(checkpoint);
  } catch (error) {
    if (!(error instanceof Unsendable)) throw error;
    const problem = `The checkpoint cannot be stored: ${error.at('checkpoint')}.`;
    throw new ProcessorError('ERR_JOURNAL', `${problem} Make snapshot() give plain data.`);
  }
}

async function* decodeEach<T>(values: AsyncIterable<Uint8Array>): AsyncGenerator<T> {
  for await (const value of values) yield decodeValue<T>(value);
}
