import { setMaxListeners } from 'node:events';
import type { Report } from '../contracts/report.js';
import { keyOf } from './board.js';
import type { Context, Settings } from './plan.js';
import type { PendingBlock, Position, Triggered } from './position.js';
import { addTrouble, partsFailed, troubleOf, type Outcome, type Stage } from './stage.js';

/** Past this many failed blocks no further one starts, since each is kept with its context for the rerun. */
const MAX_FAILED = 100;
/** How many finished blocks may wait behind a slow one. */
const MAX_WAITING = 200;

export interface BlockInput {
  readonly context: Context;
  readonly path: readonly string[];
}

/** What the run of a block gives back. */
export interface BlockResult {
  /** An async block keeps its context to itself. */
  readonly context: Context | undefined;
  readonly outbox: readonly Triggered[];
  readonly stopped: boolean;
}

interface Flight {
  readonly landed: Promise<unknown>;
  outcome?: Outcome;
}

type Deliver = (triggered: Triggered) => Promise<void>;

/** The async blocks of one run. Their outcomes are taken in between steps, in the order in which they began. */
export class AsyncBlocks {
  readonly #stage: Stage;
  readonly #flights = new Map<string, Flight>();
  readonly #cancel = new AbortController();

  constructor(stage: Stage) {
    this.#stage = stage;
    setMaxListeners(0, this.#cancel.signal);
  }

  isOver(path: readonly string[]): boolean {
    return typeof this.#flights.get(keyOf(path))?.outcome === 'object';
  }

  /** Starts the blocks that the state has gained, and forgets those that it has lost. */
  sync(blocks: readonly PendingBlock[], settingsOf: (block: PendingBlock) => Settings): void {
    const keys = new Set(blocks.map(({ path }) => keyOf(path)));
    for (const key of this.#flights.keys()) if (!keys.has(key)) this.#flights.delete(key);
    for (const block of blocks) if (!this.#flights.has(keyOf(block.path))) this.#launch(block, settingsOf(block));
  }

  /** Returns when another block may start. */
  async makeRoom(position: Position, deliver: Deliver): Promise<void> {
    const { cancelOnFailure } = position.settings;
    const concurrency = this.#stage.concurrencyOf(position.settings);
    for (;;) {
      await this.#takeIn(position, deliver);
      const all = [...this.#flights.values()];
      const unsuccessful = all.filter(({ outcome }) => outcome && !succeeded(outcome)).length;
      if (unsuccessful >= (cancelOnFailure ? 1 : MAX_FAILED)) return this.#failAfter(position.state.blocks);
      if (this.#stage.run.stopping) this.#stage.halt();
      const flying = all.filter(({ outcome }) => !outcome);
      const backlog = position.state.blocks.length - flying.length - unsuccessful;
      if (flying.length === 0 || (flying.length < concurrency && backlog < MAX_WAITING)) return;
      await Promise.race(flying.map(({ landed }) => landed));
    }
  }

  /** Waits for the blocks that the current list of steps has started, and throws if any failed. */
  async join(position: Position, deliver: Deliver): Promise<void> {
    for (const block of inScope(position)) {
      await this.#flightOf(block).landed;
      await this.#takeIn(position, deliver);
    }
    if (inScope(position).length === 0) return;
    await this.#failAfter(position.state.blocks);
  }

  async landed(): Promise<void> {
    await Promise.all([...this.#flights.values()].map(({ landed }) => landed));
  }

  #launch({ address, path, context, weight }: PendingBlock, { queue, cancelOnFailure }: Settings): void {
    const input: BlockInput = { context, path };
    this.#stage.board.begin(path, { weight });
    const flight: Flight = {
      landed: this.#stage.delegate({ address, path, input, queue, signal: this.#cancel.signal }).then((outcome) => {
        flight.outcome = outcome;
        if (cancelOnFailure && !succeeded(outcome)) this.#cancel.abort();
      }),
    };
    this.#flights.set(keyOf(path), flight);
  }

  async #takeIn(position: Position, deliver: Deliver): Promise<void> {
    const { state, level } = position;
    for (const block of inScope(position)) {
      const { outcome } = this.#flightOf(block);
      if (!outcome) return;
      if (!succeeded(outcome)) continue;
      for (const triggered of (outcome.report.result as BlockResult).outbox) await deliver(triggered);
      level.frame.trouble = addTrouble(level.frame.trouble, troubleOf(block.path, outcome.report));
      state.blocks = state.blocks.filter((other) => other !== block);
    }
  }

  async #failAfter(blocks: readonly PendingBlock[]): Promise<never> {
    await this.landed();
    const failures = blocks.flatMap((block) => {
      const { outcome } = this.#flightOf(block);
      return typeof outcome === 'object' && 'error' in outcome ? [{ path: block.path, error: outcome.error }] : [];
    });
    if (failures.length > 0) throw partsFailed('async block', failures);
    return this.#stage.halt();
  }

  #flightOf({ path }: PendingBlock): Flight {
    return this.#flights.get(keyOf(path)) as Flight;
  }
}

function inScope({ state }: Position): PendingBlock[] {
  return state.blocks.filter(({ depth }) => depth >= state.frames.length);
}

function succeeded(outcome: Outcome): outcome is { report: Report } {
  return outcome !== 'cancelled' && 'report' in outcome;
}
