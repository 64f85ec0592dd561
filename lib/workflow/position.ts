import type { StorageKey } from '../contracts/storage.js';
import { settingsAt, stepsAlong, weightOf, type Context, type Settings, type Step, type WorkflowPlan } from './plan.js';

export interface Triggered {
  readonly event: string;
  readonly data: unknown;
}

/** Failed records that did not stop the workflow. */
export interface FailureSummary {
  readonly count: number;
  readonly first: string;
}

/** How far a list of steps has got. */
export interface Frame {
  step: number;
  /** A split goes through its steps once for each chunk. */
  round: number;
  readonly rounds: number;
  readonly startedAt: number;
  readonly chunking?: Chunking | undefined;
  stopped?: boolean;
  /** Steps in it that had failed records. */
  failed: number;
  /** Of its async blocks, for the next wait to report. */
  trouble?: FailureSummary | undefined;
}

/** An async block whose outcome has not been taken in yet. */
export interface PendingBlock {
  readonly address: readonly string[];
  readonly path: readonly string[];
  readonly depth: number;
  readonly weight: number;
  readonly context: Context;
}

/** All that a workflow needs to go on. A stored format. */
export interface WorkflowState {
  readonly context: Context;
  /** One for the workflow, and one for each split or nested workflow that it is inside. */
  readonly frames: Frame[];
  blocks: PendingBlock[];
  /** Events for listeners outside this async block. */
  readonly outbox: Triggered[];
  /** What the current step has decided, and must not decide again. */
  memo?: { readonly slices?: unknown } | undefined;
}

/** Where a run enters the declared workflow: at the top, or at a block. */
export interface EntryPoint {
  readonly root: WorkflowPlan;
  /** The names of the steps that lead there. */
  readonly address: readonly string[];
  /** The same as it is reported, with the numbers of chunks. */
  readonly path: readonly string[];
}

export interface Level {
  readonly plan: WorkflowPlan;
  readonly frame: Frame;
  /** The step whose block this is, unless it is the entry. */
  readonly owner: Step | undefined;
  readonly address: readonly string[];
  readonly path: readonly string[];
}

/** One record of a workflow. A split or a nested workflow is one to open it, those of its steps, and one to close it. */
export interface NextStep {
  readonly step: Step;
  readonly closing: boolean;
  readonly address: readonly string[];
  readonly path: readonly string[];
}

export const LAST_WAIT: Step = { kind: 'wait', name: 'async blocks', options: {} };

export function nameOfRun({ root, path }: EntryPoint): string {
  return [root.name, ...path].join(' > ');
}

export function newFrame(rounds: number, chunking?: Chunking): Frame {
  return { step: 0, round: 0, rounds, startedAt: Date.now(), failed: 0, chunking };
}

export function pathOf({ path, frame }: Level, { name }: Step): string[] {
  return [...path, frame.chunking ? `${name} #${frame.round + 1}` : name];
}

/** A state, read against the plan. */
export class WorkflowPosition {
  readonly entry: EntryPoint;
  readonly state: WorkflowState;

  constructor(entry: EntryPoint, state: WorkflowState) {
    this.entry = entry;
    this.state = state;
  }

  /** Outermost first. */
  get levels(): Level[] {
    const { root, address, path } = this.entry;
    const plan = stepsAlong(root, address)?.at(-1)?.block ?? root;
    const [frame, ...inner] = this.state.frames as [Frame, ...Frame[]];
    const levels: Level[] = [{ plan, frame, owner: undefined, address, path }];
    for (const frame of inner) {
      const outer = levels.at(-1) as Level;
      const owner = outer.plan.steps[outer.frame.step];
      if (!owner?.block) break;
      const place = { address: [...outer.address, owner.name], path: pathOf(outer, owner) };
      levels.push({ plan: owner.block, frame, owner, ...place });
    }
    return levels;
  }

  get level(): Level {
    return this.levels.at(-1) as Level;
  }

  /** The steps around the current one, from the top of the declared workflow. */
  get enclosing(): Step[] {
    return stepsAlong(this.entry.root, this.level.address) as Step[];
  }

  get plans(): WorkflowPlan[] {
    return [this.entry.root, ...this.enclosing.map(({ block }) => block as WorkflowPlan)];
  }

  get settings(): Settings {
    return settingsAt(this.entry.root, this.level.address);
  }

  /** The names of the steps that are done or begun. A resume needs them to be the same. */
  get trail(): string[][] {
    const { frames, memo } = this.state;
    return this.levels.map(({ plan, frame }, depth) => {
      const begun = depth < frames.length - 1 || memo !== undefined;
      return plan.steps.slice(0, frame.round > 0 ? undefined : frame.step + Number(begun)).map(({ name }) => name);
    });
  }

  next(): NextStep | undefined {
    const { level } = this;
    const { plan, frame, owner, address, path } = level;
    const step = frame.stopped || frame.rounds === 0 ? undefined : plan.steps[frame.step];
    if (step) return { step, closing: false, address: [...address, step.name], path: pathOf(level, step) };
    if (owner) return { step: owner, closing: true, address, path };
    if (this.state.blocks.length === 0) return undefined;
    return { step: LAST_WAIT, closing: true, address, path: [...path, LAST_WAIT.name] };
  }

  advance(): void {
    const { plan, frame } = this.level;
    if (++frame.step < plan.steps.length || frame.round + 1 >= frame.rounds || frame.stopped) return;
    frame.step = 0;
    frame.round++;
  }

  /** Ends the nearest workflow, and the splits inside it. */
  stop(): void {
    for (const { frame, owner } of this.levels.reverse()) {
      frame.stopped = true;
      if (owner?.kind !== 'split') return;
    }
  }

  /** Each level's weighted progress, outermost first. `fractionAt` gives that of a step or block under way. */
  fractions(fractionAt: (path: readonly string[]) => number): number[] {
    const sum = (steps: readonly Step[]): number => steps.reduce((total, step) => total + weightOf(step), 0);
    return this.levels.reduceRight<number[]>((inner, level, index) => {
      const { plan, frame } = level;
      const current = plan.steps[frame.step];
      let done = frame.round * sum(plan.steps) + sum(plan.steps.slice(0, frame.step));
      if (current) done += weightOf(current) * (inner[0] ?? fractionAt(pathOf(level, current)));
      for (const { depth, weight, path } of this.state.blocks) {
        if (depth === index + 1) done -= weight * (1 - fractionAt(path));
      }
      const planned = frame.rounds * sum(plan.steps);
      return [planned === 0 ? 1 : Math.min(1, Math.max(0, done / planned)), ...inner];
    }, []);
  }
}

/** How an input was cut. */
export interface Chunking {
  readonly folder: StorageKey;
  readonly size: number;
  readonly rows: number;
  /** What `context.chunk` was before. */
  readonly shadowed: unknown;
}

export function mergeSummaries(earlier?: FailureSummary, later?: FailureSummary): FailureSummary | undefined {
  return earlier && later ? { count: earlier.count + later.count, first: earlier.first } : (earlier ?? later);
}
