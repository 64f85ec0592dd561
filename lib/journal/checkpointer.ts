import { DEFAULT_WINDOW } from '../contracts/run-options.js';
import type { CommitSink } from '../engine/commit-sink.js';
import type { Committer } from '../engine/committer.js';
import { UNSETTLED, type RecordState } from '../engine/record-state.js';
import type { Run } from '../engine/run.js';

/** A user's `process` repeats whatever came after the last checkpoint, so those are frequent. */
const AT_LEAST_ONCE_MS = 20;
/** An exactly-once sink repeats nothing, and has to flush for each checkpoint. */
const EXACTLY_ONCE_MS = 1000;
/**
 * A save takes a dozen turns of the event loop, and each may be a slow record that never waits. When a checkpoint is
 * this late in starting or in ending, nothing more is committed until it is on disk.
 */
const OVERDUE_MS = 100;
/** Checkpoints take no more than about one part in this many of a run's time. */
const COST_RATIO = 20;

interface CheckpointerSetup {
  readonly run: Run;
  readonly committer: Committer;
  readonly sink: CommitSink;
  /** A snapshot is right only at a moment when no record is under way. */
  readonly changesInProcess: boolean;
  readonly journal: {
    readonly sourcePosition: { readonly position: number };
    readonly durable: number | undefined;
    readonly receipts: unknown;
    checkpoint(uncommitted: readonly RecordState[], state?: { underWay: boolean }): Promise<{ saved: Promise<void> }>;
  };
}

/** Decides when a run takes a checkpoint. */
export class Checkpointer {
  readonly #setup: CheckpointerSetup;
  readonly #journal: CheckpointerSetup['journal'];
  readonly #committer: Committer;
  /** The sink, or each transaction, sees to it that a resume repeats nothing. */
  readonly #exactlyOnce: boolean;
  readonly #minGapMs: number;
  /** How far the committer may get ahead of the checkpoint on disk. */
  readonly #maxLead: number;
  #timer: NodeJS.Timeout | undefined;
  #saved: Promise<void> = Promise.resolve();
  #taken: number | undefined;
  #stopped = false;

  constructor(setup: CheckpointerSetup) {
    const { run, journal, committer, sink } = (this.#setup = setup);
    this.#journal = journal;
    this.#committer = committer;
    this.#exactlyOnce = sink.exactlyOnce || journal.receipts !== undefined;
    this.#minGapMs = this.#exactlyOnce ? EXACTLY_ONCE_MS : AT_LEAST_ONCE_MS;
    this.#maxLead = this.#exactlyOnce ? Infinity : (run.options.window ?? DEFAULT_WINDOW);
  }

  /** The first checkpoint is on disk before any record runs, so that a resume knows that writes may have begun. */
  async start(): Promise<void> {
    this.#committer.barrier = { at: await this.#catchUp(), pass: () => this.#catchUp() };
  }

  /** Takes the last checkpoint, unless the state may be half changed. */
  async stop(): Promise<void> {
    this.#stopped = true;
    clearTimeout(this.#timer);
    await this.#saved;
    if (this.#committer.broken || this.#setup.sink.broken || this.#setup.sink.isUncommitted) return;
    const { saved } = await this.#journal.checkpoint(this.#committer.pending.toArray());
    await saved;
  }

  async #catchUp(): Promise<number> {
    await this.#take();
    await this.#saved;
    return (this.#journal.durable as number) + this.#maxLead;
  }

  async #take(): Promise<void> {
    clearTimeout(this.#timer);
    const startedAt = performance.now();
    this.#taken = this.#journal.sourcePosition.position;
    // What such a snapshot counts already must not run again.
    const counted = this.#setup.changesInProcess ? this.#committer.pending.toArray() : [];
    const underWay = counted.some(({ state }) => state === UNSETTLED);
    const { saved } = await this.#journal.checkpoint(counted, { underWay });
    const costMs = performance.now() - startedAt;
    this.#saved = saved;
    if (!this.#exactlyOnce && !this.#stopped) {
      this.#timer = setTimeout(() => this.#committer.between(() => this.#saved), OVERDUE_MS);
    }
    saved.then(() => this.#schedule(Math.max(this.#minGapMs, costMs * COST_RATIO)), this.#setup.run.control.fail);
  }

  /** In a successive run, that is a moment when no record is under way. */
  #takeWhenNextSettles(): void {
    const { barrier, pending } = this.#committer;
    if (barrier) barrier.at = pending.peek()?.index ?? this.#journal.sourcePosition.position;
  }

  #schedule(ms: number): void {
    clearTimeout(this.#timer);
    if (this.#stopped || this.#setup.sink.isUncommitted) return;
    const overdueAt = performance.now() + ms + OVERDUE_MS;
    this.#timer = setTimeout(() => {
      const waits = !this.#exactlyOnce && performance.now() > overdueAt;
      if (this.#journal.sourcePosition.position === this.#taken) this.#schedule(this.#minGapMs);
      else if (this.#setup.changesInProcess) this.#takeWhenNextSettles();
      else this.#committer.between(() => (waits ? this.#catchUp() : this.#take()));
    }, ms);
  }
}
