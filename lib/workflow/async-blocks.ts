import type { Report } from '../contracts/report.js';
import { PartPool, type PartOutcome } from './part-pool.js';
import { settingsAt, type Context, type WorkflowPlan } from './plan.js';
import { mergeSummaries, type PendingBlock, type Triggered, type WorkflowPosition } from './position.js';
import { summarizeFailures, type WorkflowScope } from './scope.js';
import { keyOf } from './step-tracker.js';

/** Past this many failed blocks no further one starts, since each is kept with its context for the rerun. */
const MAX_FAILED = 100;
/** How many finished blocks may wait behind a slow one. */
const MAX_WAITING = 200;

export interface BlockInput {
  readonly context: Context;
  readonly path: readonly string[];
  /** The run is a retry of the block's failed records. */
  readonly retry?: boolean;
}

/** What the run of a block gives back. */
export interface BlockResult {
  /** An async block keeps its context to itself. */
  readonly context: Context | undefined;
  readonly outbox: readonly Triggered[];
  readonly stopped: boolean;
}

interface RunningBlock {
  readonly ended: Promise<unknown>;
  outcome?: PartOutcome;
}

type Deliver = (triggered: Triggered) => Promise<void>;

/** The async blocks of one run. Their outcomes are taken in between steps, in the order in which they began. */
export class AsyncBlocks {
  readonly #scope: WorkflowScope;
  readonly #running = new Map<string, RunningBlock>();
  readonly #pool: PartPool;

  constructor(scope: WorkflowScope) {
    this.#scope = scope;
    this.#pool = new PartPool(scope, 'async block');
  }

  isOver(path: readonly string[]): boolean {
    return typeof this.#running.get(keyOf(path))?.outcome === 'object';
  }

  /** Starts the blocks that the state has gained, and forgets those that it has lost. */
  sync({ entry, state: { blocks } }: WorkflowPosition): void {
    const keys = new Set(blocks.map(({ path }) => keyOf(path)));
    for (const key of this.#running.keys()) if (!keys.has(key)) this.#running.delete(key);
    for (const block of blocks) if (!this.#running.has(keyOf(block.path))) this.#start(block, entry.root);
  }

  /** Returns when another block may start. */
  async makeRoom(position: WorkflowPosition, deliver: Deliver): Promise<void> {
    const { cancelOnFailure } = position.settings;
    const concurrency = this.#scope.concurrencyOf(position.settings);
    for (;;) {
      await this.#applyOutcomes(position, deliver);
      const all = [...this.#running.values()];
      const unsuccessful = all.filter(({ outcome }) => outcome && !succeeded(outcome)).length;
      if (unsuccessful >= (cancelOnFailure ? 1 : MAX_FAILED)) return this.#failWhenEnded();
      if (this.#scope.run.control.stopping) this.#scope.halt();
      const unfinished = all.filter(({ outcome }) => !outcome);
      const backlog = position.state.blocks.length - unfinished.length - unsuccessful;
      if (unfinished.length === 0 || (unfinished.length < concurrency && backlog < MAX_WAITING)) return;
      await Promise.race(unfinished.map(({ ended }) => ended));
    }
  }

  /** Waits for the blocks that the current list of steps has started, and throws if any failed. */
  async join(position: WorkflowPosition, deliver: Deliver): Promise<void> {
    for (const block of inScope(position)) {
      await this.#runningOf(block).ended;
      await this.#applyOutcomes(position, deliver);
    }
    if (inScope(position).length > 0) await this.#failWhenEnded();
  }

  async ended(): Promise<void> {
    await Promise.all([...this.#running.values()].map(({ ended }) => ended));
  }

  #start({ address, path, context, weight }: PendingBlock, root: WorkflowPlan): void {
    const input: BlockInput = { context, path };
    this.#scope.tracker.begin(path, { weight });
    const outcome = this.#pool.run({ address, path, input, settings: settingsAt(root, address) });
    const running: RunningBlock = { ended: outcome.then((ended) => (running.outcome = ended)) };
    this.#running.set(keyOf(path), running);
  }

  async #applyOutcomes(position: WorkflowPosition, deliver: Deliver): Promise<void> {
    const { state, level } = position;
    for (const block of inScope(position)) {
      const { outcome } = this.#runningOf(block);
      if (!outcome) return;
      if (!succeeded(outcome)) continue;
      for (const triggered of (outcome.report.result as BlockResult).outbox) await deliver(triggered);
      level.frame.trouble = mergeSummaries(level.frame.trouble, summarizeFailures(block.path, outcome.report));
      state.blocks = state.blocks.filter((other) => other !== block);
    }
  }

  async #failWhenEnded(): Promise<never> {
    await this.ended();
    return this.#pool.fail();
  }

  #runningOf({ path }: PendingBlock): RunningBlock {
    return this.#running.get(keyOf(path)) as RunningBlock;
  }
}

function inScope({ state }: WorkflowPosition): PendingBlock[] {
  return state.blocks.filter(({ depth }) => depth >= state.frames.length);
}

function succeeded(outcome: PartOutcome): outcome is { report: Report } {
  return outcome !== 'cancelled' && 'report' in outcome;
}
