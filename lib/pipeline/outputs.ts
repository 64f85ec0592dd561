import { messageOf, usageError } from '../support/errors.js';
import { cannotResume } from '../contracts/cannot-resume.js';
import type { Run } from '../engine/run.js';
import { FAILED, type Slot } from '../engine/slot.js';
import { isThenable, type Awaitable } from '../support/awaitable.js';
import { digestOf } from '../support/identity.js';
import type { TableSchema } from '../contracts/table-schema.js';
import { Loader, type LoaderState } from './loader.js';
import type { PipelineResult, Plan, Reject } from './plan.js';
import { lineOf, RowError } from './row-error.js';

const MAX_HELD_REJECTS = 1000;
const MAX_HELD_BYTES = 16 << 20;

interface HeldReject {
  readonly slot: Slot;
  readonly error: RowError;
  /** Orders the rejects of one record: transforms first, then each destination's rows. */
  readonly rank: readonly [destination: number, ordinal: number];
}

export interface OutputsState {
  readonly loaders: readonly LoaderState[];
  readonly rejected: number;
  readonly closed: boolean;
}

/** A pipeline's destinations and its rejects, for one run. */
export class Outputs {
  /** Whether a row may fail and the run go on, so that its record must stay as it was read. */
  readonly tolerant: boolean;
  closed = false;
  /** Whether a destination holds rows that the replay has not passed yet. */
  replaying = false;
  readonly #run: Run;
  readonly #plan: Plan;
  readonly #loaders: Loader[] = [];
  readonly #rejects: Loader | undefined;
  readonly #all: Loader[];
  /** Refusals come back late, so rejects wait here until they can be written in source order. */
  readonly #held: HeldReject[] = [];
  /** Set if the run died after `close`, when destinations have nothing more to checkpoint. */
  #finalState: OutputsState | undefined;
  #sourceColumns: readonly string[] = [];
  #heldBytes = 0;
  #rejected = 0;
  #intolerable = false;

  constructor(plan: Plan, run: Run) {
    this.#run = run;
    this.#plan = plan;
    const digest = (slot: Slot): string => this.#digestOf(slot);
    this.tolerant = plan.rejects !== undefined || run.options.maxFailures !== undefined;
    const shared = plan.destinations.length > 1 || this.tolerant;
    for (const [place, step] of plan.destinations.entries()) {
      const after = isTable(step) ? this.#loaders.filter((earlier) => isTable(earlier.step)) : [];
      const refused = (slot: Slot, ordinal: number, error: unknown): void =>
        this.reject(slot, new RowError(step.label, slot, error), [place, ordinal]);
      this.#loaders.push(new Loader(step, { run, shared, after, digestOf: digest, refused }));
    }
    const step = plan.rejects;
    const refused = (slot: Slot, _: number, error: unknown): void =>
      this.#giveUp(new RowError(step?.label ?? '', slot, error));
    this.#rejects = step && new Loader(step, { run, shared: false, after: [], digestOf: digest, refused });
    this.#all = this.#rejects ? [...this.#loaders, this.#rejects] : this.#loaders;
  }

  /** Rows were lost on the way out, so the run's state must not be stored. */
  get broken(): boolean {
    return this.#intolerable || this.#all.some(({ failure }) => failure);
  }

  async open(schema: TableSchema | undefined, saved: OutputsState | undefined): Promise<void> {
    const { journal, events, options } = this.#run;
    if (journal && saved && saved.loaders.length !== this.#all.length) {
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
        journal: journal && {
          ...{ key: `${journal.id}-${place}`, state: state?.state, closed: this.closed },
          resumeAnyway: options.resumeAnyway,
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
      if (journal && destination.resumable === false)
        journal.obstacle ??= `what was written to ${name} is out of reach`;
    }
    this.replaying = this.#all.some(({ receipts }) => receipts?.held);
    if (journal) journal.bookmark.pinned = this.replaying;
  }

  /** Only ever adds at the end, so that how far reading is ahead of writing changes no order. */
  noteColumns(names: readonly string[]): void {
    this.#sourceColumns = [...new Set([...this.#sourceColumns, ...names])];
  }

  /** Skipping rows by their place is right only if the source gives the same records in the same places. */
  checkReplay(slot: Slot): void {
    const astray = this.#all.find(({ receipts }) => receipts?.held && !receipts.linesUp(slot));
    if (astray) throw this.#sourceChanged(astray);
    this.replaying = this.#all.some(({ receipts }) => receipts?.held);
  }

  /** Goes on by `bind`, because a closure here would cost an allocation for every row, waiting or not. */
  add(row: unknown, slot: Slot, from = 0): Awaitable<void> {
    for (let place = from; place < this.#loaders.length; place++) {
      const adding = this.#loaders[place]?.add(row, slot);
      if (isThenable(adding)) return adding.then(this.add.bind(this, row, slot, place + 1));
    }
    return undefined;
  }

  /** Takes a failed row. The record that it came from counts as failed, once. */
  reject(slot: Slot, error: RowError, rank: HeldReject['rank'] = [-1, 0]): void {
    if (rank[0] === -1) for (const loader of this.#loaders) loader.miss(slot);
    this.#rejected++;
    if (!this.tolerant) this.#giveUp(error.asFatal(slot.record));
    if (this.#rejects) {
      if (slot.chunk !== this.#held.at(-1)?.slot.chunk) this.#heldBytes += slot.chunk.bytes;
      this.#held.push({ slot, error, rank });
    }
    if (slot.state === FAILED) return;
    this.#run.countLateFailure(slot, error);
    this.#intolerable ||= this.#run.fatal !== undefined;
  }

  get crowded(): boolean {
    const firstBytes = this.#held[0]?.slot.chunk.bytes ?? 0;
    return this.#held.length >= MAX_HELD_REJECTS || this.#heldBytes - firstBytes >= MAX_HELD_BYTES;
  }

  /** Only between records, when every reject up to here is known once the destinations have answered. */
  async flush(): Promise<void> {
    for (const loader of this.#loaders) await loader.flush();
    this.#held.sort((a, b) => a.slot.index - b.slot.index || a.rank[0] - b.rank[0] || a.rank[1] - b.rank[1]);
    this.#heldBytes = 0;
    for (const { slot, error } of this.#held.splice(0)) {
      const { delivered } = slot;
      await this.#rejects?.add(rejectOf(slot, error), slot);
      slot.delivered = delivered;
    }
    await this.#rejects?.flush();
    if (this.broken) throw this.#run.fatal?.error;
  }

  async snapshot(): Promise<OutputsState> {
    if (this.#finalState) return this.#finalState;
    await this.flush();
    const loaders: LoaderState[] = [];
    for (const loader of this.#all) {
      loader.receipts?.forgetBefore(this.#run.journal?.durable ?? 0);
      loaders.push(await loader.checkpoint());
    }
    return { loaders, rejected: this.#rejected, closed: this.closed };
  }

  /** `rowCount` is how many records and closing rows there were. */
  async close(rowCount: number): Promise<void> {
    const ahead = this.#all.find(({ receipts }) => receipts?.held && receipts.held.last[0] >= rowCount);
    if (ahead) throw this.#sourceChanged(ahead);
    await this.flush();
    if (!this.#run.dryRun) for (const { step } of this.#all) await step.destination.close?.();
    this.closed = true;
  }

  async publish(): Promise<string[]> {
    const files: string[] = [];
    for (const { step } of this.#all) for (const file of (await step.destination.publish?.()) || []) files.push(file);
    return files;
  }

  async release(keep: boolean): Promise<void> {
    for (const loader of this.#all) await loader.release(keep).catch((error: unknown) => this.#run.fail(error));
  }

  figures(): Omit<PipelineResult, 'read' | 'files'> {
    const destinations = this.#loaders.map(({ step: { name }, written, sample }) => {
      return { name, written, ...(this.#run.dryRun && { sample }) };
    });
    return {
      written: destinations.reduce((sum, { written }) => sum + written, 0),
      rejected: this.#rejected,
      destinations,
    };
  }

  #giveUp(error: Error): void {
    if (!this.#intolerable) this.#run.fail(error);
    this.#intolerable = true;
  }

  #digestOf(slot: Slot): string {
    if (slot.chunk.batch.keyOf) return digestOf(slot.chunk.batch.keyOf(slot.offset));
    // Rows from close() may hold the time of the run, and are known by their place alone.
    return slot.chunk.closing ? '' : digestOf(this.#run.idOf(slot.record) ?? slot.record);
  }

  #sourceChanged({ step }: Loader): Error {
    return cannotResume(
      this.#run.journal?.id ?? '',
      `the source no longer gives the rows that ${step.name} already holds`,
    );
  }
}

function isTable({ destination }: Loader['step']): boolean {
  return destination.lastReceipt !== undefined;
}

function rejectOf(slot: Slot, { stage, cause }: RowError): Reject {
  const { source = null, index, record } = slot;
  // Without the file and line, which would make the output change with the code's layout.
  return {
    source,
    line: lineOf(slot) ?? null,
    index,
    stage: stage.replace(/ \(.*:\d+\)$/, ''),
    error: messageOf(cause),
    record,
  };
}
