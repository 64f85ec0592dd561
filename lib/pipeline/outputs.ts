import { cannotResume } from '../contracts/cannot-resume.js';
import type { PendingCommit } from '../contracts/destination.js';
import type { TableSchema } from '../contracts/table-schema.js';
import { FAILED, RecordState } from '../engine/record-state.js';
import { idOf } from '../engine/run.js';
import { failInSink, type JobRun } from '../jobs/job-run.js';
import { isThenable, type Awaitable } from '../support/awaitable.js';
import { ProcessorError, usageError } from '../support/errors.js';
import { digestOf } from '../support/identity.js';
import { Loader, type LoaderState } from './loader.js';
import type { PipelinePlan, PipelineResult } from './plan.js';
import { RowError } from './row-error.js';
import { sheetListsOf } from './shared-files.js';

const MAX_HELD_REJECTS = 1000;
const MAX_HELD_BYTES = 16 << 20;

/** A row that a transform gave when it closed. It is from no record. */
export class ClosingRow extends RecordState {}

interface HeldReject {
  readonly item: RecordState;
  readonly error: RowError;
  /** Orders the rejects of one record: transforms first, then each destination's rows. */
  readonly rank: readonly [destination: number, ordinal: number];
}

export interface OutputsState {
  readonly loaders: readonly LoaderState[];
  readonly rejected: number;
  readonly closed: boolean;
  /** A checkpoint of the first release does not say. */
  readonly hasRejects?: boolean;
}

/** A pipeline's destinations and its rejects, for one run. */
export class Outputs {
  /** Whether a row may fail and the run go on, so that its record must stay as it was read. */
  readonly tolerant: boolean;
  closed = false;
  /** Whether a destination holds rows that the replay has not passed yet. */
  replaying = false;
  readonly #run: JobRun;
  readonly #plan: PipelinePlan;
  readonly #loaders: Loader[] = [];
  readonly #rejects: Loader | undefined;
  readonly #all: Loader[];
  readonly #sheets: (unknown[] | undefined)[];
  /** Refusals come back late, so rejects wait here until they can be written in source order. */
  readonly #held: HeldReject[] = [];
  /** Set if the run died after `close`, when destinations have nothing more to checkpoint. */
  #finalState: OutputsState | undefined;
  readonly #pendingCommits = new Map<Loader, PendingCommit>();
  #sourceColumns: readonly string[] = [];
  #heldBytes = 0;
  #rejected = 0;
  #failedFatally = false;

  constructor(plan: PipelinePlan, run: JobRun) {
    this.#run = run;
    this.#plan = plan;
    const common = { run, isBroken: () => this.broken, digestOf: (item: RecordState) => this.#digestOf(item) };
    this.tolerant = plan.rejects !== undefined || run.options.maxFailures !== undefined;
    const shared = plan.destinations.length > 1 || this.tolerant;
    for (const [place, step] of plan.destinations.entries()) {
      const after = isTable(step) ? this.#loaders.filter((earlier) => isTable(earlier.step)) : [];
      const refused = (item: RecordState, ordinal: number, error: unknown): void =>
        this.reject(item, new RowError(step.label, item, error), [place, ordinal]);
      this.#loaders.push(new Loader(step, { ...common, shared, after, refused }));
    }
    const step = plan.rejects;
    const refused = (item: RecordState, _: number, error: unknown): void =>
      this.#giveUp(new RowError(step?.label ?? '', item, error));
    this.#rejects = step && new Loader(step, { ...common, shared: false, after: [], refused });
    this.#all = this.#rejects ? [...this.#loaders, this.#rejects] : this.#loaders;
    this.#sheets = sheetListsOf(this.#all.map((loader) => loader.step));
  }

  /** Rows were lost on the way out, so the run's state must not be stored. */
  get broken(): boolean {
    return this.#failedFatally || this.#all.some(({ failure }) => failure);
  }

  /** A kill would take back rows that were written, so no checkpoint may pass them. */
  get isUncommitted(): boolean {
    return this.#pendingCommits.size > 0;
  }

  async open(schema: TableSchema | undefined, saved: OutputsState | undefined): Promise<void> {
    const { journal, events, options } = this.#run;
    // The error of a failed row advises adding rejects, which lose nothing by starting late if no row has failed.
    const addsRejects = saved?.hasRejects === false && saved.rejected === 0 && !saved.closed;
    if (journal && saved && saved.loaders.length !== (addsRejects ? this.#loaders : this.#all).length) {
      throw cannotResume(journal.id, 'the pipeline has another number of destinations now');
    }
    const file = this.#loaders.find(({ step }) => step.destination.publish);
    if (file && options.retryOf !== undefined) {
      throw usageError(
        `A retry would replace ${file.step.name} with the retried rows alone. Run the pipeline again instead.`,
      );
    }
    this.noteColumns(schema?.columns.map(({ name }) => name) ?? []);
    this.#rejected = saved?.rejected ?? 0;
    this.closed = saved?.closed ?? false;
    if (this.closed) this.#finalState = saved;
    const mayCommitLate = this.#all.filter(({ step }) => isTable(step)).length === 1 && !events.wants('afterLoad');
    for (const [place, loader] of this.#all.entries()) {
      const { name, destination, shape } = loader.step;
      const state = saved?.loaders[place];
      const context = {
        schema: loader === this.#rejects ? undefined : schema,
        sourceColumns: loader === this.#rejects ? undefined : () => this.#sourceColumns,
        transformed: this.#plan.transforms.length > 0 || shape !== undefined,
        mayCommitLate,
        sheets: this.#sheets[place],
        run: this,
        isRetry: options.retryOf !== undefined,
        journal: journal && {
          ...{ key: `${journal.id}-${place}`, state: state?.state, closed: this.closed },
          resumeAnyway: options.resumeAnyway,
          location: typeof options.journal === 'string' ? options.journal : undefined,
          knows: async (key: string) => (await journal.store.knows?.(key.replace(/-\d+$/, ''))) ?? true,
        },
        ...this.#run.reconnect,
      };
      // A user's own object may have a field of this name.
      if (journal && typeof destination.place === 'function') {
        const role = loader === this.#rejects ? 'the place of the rejects' : `destination ${place + 1}`;
        journal.checkPlace(role, await destination.place(this.#run.reconnect));
      }
      await loader.open(context, state);
      if (journal?.abandoned) await destination.discard?.(`${journal.abandoned}-${place}`);
      if (destination.resumable === false) journal?.preventResume(`what was written to ${name} is out of reach`);
    }
    for (const loader of this.closed || this.#run.dryRun ? [] : this.#all) {
      const pending = loader.step.destination.pendingCommit?.();
      if (pending) this.#pendingCommits.set(loader, pending);
    }
    this.replaying = this.#all.some(({ receipts }) => receipts?.held);
    if (this.replaying && journal) journal.sourcePosition.hasWritesAhead = true;
  }

  /** Only ever adds at the end, so that how far reading is ahead of writing changes no order. */
  noteColumns(names: readonly string[]): void {
    this.#sourceColumns = [...new Set([...this.#sourceColumns, ...names])];
  }

  /** Skipping rows by their place is right only if the source gives the same records in the same places. */
  checkReplay(item: RecordState): void {
    const mismatched = this.#all.find(({ receipts }) => receipts?.held && !receipts.linesUp(item));
    if (mismatched) throw this.#sourceChanged(mismatched);
    this.replaying = this.#all.some(({ receipts }) => receipts?.held);
  }

  /** Goes on by `bind`, because a closure here would cost an allocation for every row, waiting or not. */
  add(row: unknown, item: RecordState, from = 0): Awaitable<void> {
    for (let place = from; place < this.#loaders.length; place++) {
      const adding = this.#loaders[place]?.add(row, item);
      if (isThenable(adding)) return adding.then(this.add.bind(this, row, item, place + 1));
    }
    return undefined;
  }

  /** Takes a failed row. The record that it came from counts as failed, once. */
  reject(item: RecordState, error: RowError, rank: HeldReject['rank'] = [-1, 0]): void {
    if (rank[0] === -1) for (const loader of this.#loaders) loader.miss(item);
    this.#rejected++;
    if (!this.tolerant) this.#giveUp(error.asFatal(item.record));
    if (this.#rejects) {
      if (item.chunk !== this.#held.at(-1)?.item.chunk) this.#heldBytes += item.chunk.bytes;
      this.#held.push({ item, error, rank });
    }
    if (item.state === FAILED) return;
    const { maxFailures } = this.#run.options;
    failInSink(this.#run, item, error, { maxFailures, isRecord: !(item instanceof ClosingRow) });
    this.#failedFatally ||= this.#run.control.fatal !== undefined;
  }

  get hasManyRejects(): boolean {
    const firstBytes = this.#held[0]?.item.chunk.bytes ?? 0;
    return this.#held.length >= MAX_HELD_REJECTS || this.#heldBytes - firstBytes >= MAX_HELD_BYTES;
  }

  /** Only between records, when every reject up to here is known once the destinations have answered. */
  async flush(): Promise<void> {
    for (const loader of this.#loaders) await loader.flush();
    this.#held.sort((a, b) => a.item.index - b.item.index || a.rank[0] - b.rank[0] || a.rank[1] - b.rank[1]);
    this.#heldBytes = 0;
    for (const { item, error } of this.#held.splice(0)) {
      const { writes } = item;
      await this.#rejects?.add(error.asReject(item), item);
      item.writes = writes;
    }
    await this.#rejects?.flush();
    if (this.broken) throw this.#run.control.fatal?.error;
  }

  async snapshot(): Promise<OutputsState> {
    if (this.#finalState) return this.#finalState;
    await this.flush();
    const loaders: LoaderState[] = [];
    for (const loader of this.#all) {
      loader.receipts?.forgetBefore(this.#run.journal?.durable ?? 0);
      loaders.push(await loader.checkpoint());
    }
    return { loaders, rejected: this.#rejected, closed: this.closed, hasRejects: this.#rejects !== undefined };
  }

  /** `rowCount` is how many records and closing rows there were. */
  async close(rowCount: number): Promise<void> {
    const ahead = this.#all.find(({ receipts }) => receipts?.held && receipts.held.last[0] >= rowCount);
    if (ahead) throw this.#sourceChanged(ahead);
    await this.flush();
    for (const pending of this.#pendingCommits.values()) await pending.check().then(() => this.flush());
    if (!this.#run.dryRun) for (const { step } of this.#all) await step.destination.close?.();
    this.closed = true;
  }

  async commit(): Promise<void> {
    for (const [{ step, written }, { replaces }] of this.#pendingCommits) {
      if (!replaces || written > 0 || step === this.#plan.rejects) continue;
      if (this.#rejected > 0) throw new ProcessorError('ERR_ROW', `Every row failed, so ${step.name} is not replaced.`);
      this.#run.control.warn(`No row came, so ${step.name} is replaced with none.`);
    }
    for (const pending of this.#pendingCommits.values()) await pending.commit();
    this.#pendingCommits.clear();
  }

  async publish(): Promise<string[]> {
    const files: string[] = [];
    for (const { step } of this.#all) for (const file of (await step.destination.publish?.()) || []) files.push(file);
    return files;
  }

  async release(keep: boolean): Promise<void> {
    const { control, dryRun } = this.#run;
    // A run that was only interrupted says by itself that it can be resumed.
    const tells = !dryRun && (this.isUncommitted || (!this.closed && (!keep || control.fatal !== undefined)));
    for (const loader of this.#all) {
      const tell = (): void => {
        const message = tells && loader !== this.#rejects && loader.step.destination.leftBehind?.(loader.written, keep);
        if (message) control.warn(message);
      };
      await loader.release(keep).then(tell, control.fail);
    }
  }

  figures(): Omit<PipelineResult, 'read' | 'files'> {
    const destinations = this.#loaders.map(({ step: { name }, written, sample, standIn }) => {
      return {
        name,
        written,
        ...(this.#run.dryRun && { sample }),
        ...(standIn?.changes && { changes: standIn.changes }),
      };
    });
    const written = destinations.reduce((sum, one) => sum + one.written, 0);
    return { written, rejected: this.#rejected, destinations };
  }

  #giveUp(error: Error): void {
    if (!this.#failedFatally) this.#run.control.fail(error);
    this.#failedFatally = true;
  }

  #digestOf(item: RecordState): string {
    if (item.chunk.batch.keyOf) return digestOf(item.chunk.batch.keyOf(item.offset));
    // Rows from close() may hold the time of the run, and are known by their place alone.
    return item instanceof ClosingRow ? '' : digestOf(idOf(this.#run, item.record) ?? item.record);
  }

  #sourceChanged({ step }: Loader): Error {
    const reason = `the source no longer gives the rows that ${step.name} already holds`;
    return cannotResume(this.#run.journal?.id ?? '', reason);
  }
}

function isTable({ destination }: Loader['step']): boolean {
  return destination.lastReceipt !== undefined;
}
