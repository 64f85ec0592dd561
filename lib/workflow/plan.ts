import type { Processor, Records } from '../contracts/processor.js';
import type { Services } from '../contracts/services.js';
import type { Source } from '../contracts/source.js';
import type { Storage } from '../contracts/storage.js';
import type { Awaitable } from '../support/awaitable.js';
import type { Row } from '../support/rows.js';

export type Context = Record<string, unknown>;

/** What a step is given besides the context. */
export interface StepTools {
  /** Aborted when the run is cancelled or fails. */
  readonly signal: AbortSignal;
  /** 1 the first time, and one more for each retry. */
  readonly attempt: number;
  readonly storage: Storage;
  /** Calls the listeners of an event. The step does not end before they have. A listener that throws fails the step. */
  trigger(event: string, data?: unknown): Promise<void>;
  /** Ends the workflow quietly after this step. Inside an async block, it ends that block. */
  stop(): void;
  /** Runs the step's `block` on the same context, as often as it is called. */
  runBlock(): Promise<void>;
}

export interface StepCall {
  readonly name: string;
  /** The names of the steps around it, outermost first, and then its own. */
  readonly path: readonly string[];
  readonly context: Context;
  /** With deferred values read. They are in the context too. */
  readonly args: Readonly<Context>;
}

/** Not calling `next` skips the step. */
export type Middleware = (step: StepCall, next: () => Promise<void>) => unknown;

/** Settings that a nested workflow and the blocks of this one inherit. */
export interface Settings {
  /** For steps that are functions or step classes. `true` is 10 attempts, 2 s apart. By default there is one. */
  readonly retry?: Processor['retry'];
  /** How many async blocks or slices run at once. Default 4. */
  readonly concurrency?: number;
  /** Whether an async block or slice that fails cancels the others. By default they go on. */
  readonly cancelOnFailure?: boolean;
  /** The queue for async blocks and slices, if the background provider has several. */
  readonly queue?: string;
}

export interface Files {
  /** Files that must be there before it runs. */
  readonly needs?: readonly string[];
  /**
   * It is skipped if all of these are there, and none is older than a file that it needs. If the step fails or is
   * cancelled, these files are dated 1970, so that they do not count as made.
   */
  readonly makes?: readonly string[];
}

export interface StepOptions<Args = object> extends Files {
  /** Merged into the context before the step. They may hold `deferred` values, at any depth. */
  readonly args?: Args;
  /** Its share of the progress. Default 1. */
  readonly weight?: number;
}

export interface JobOptions<Args = object> extends StepOptions<Args> {
  /** Failed records to put up with. One more fails the workflow, and a rerun goes on at that record. */
  readonly maxFailures?: number;
}

export interface SliceOptions<Args = object> extends JobOptions<Args> {
  /** From a threshold to a slice size. The highest that the total reaches counts. Default `{ 3000: 1000, 0: 100 }`. */
  readonly ratios?: Readonly<Record<number, number>>;
}

export interface SplitOptions<Args = object> extends Omit<StepOptions<Args>, 'makes'> {
  /** Rows in a chunk. Default 1000. */
  readonly size?: number;
  /** Rows beyond this many chunks are left out, with a warning. */
  readonly maxChunks?: number;
}

/** Each kind of step has only some of these. */
export type AnyStepOptions = SliceOptions & SplitOptions & Pick<Settings, 'retry'>;

export interface SliceInfo {
  /** From 0. */
  readonly index: number;
  readonly offset: number;
  readonly limit: number;
}

type StepKind =
  | { readonly kind: 'action'; act(context: Context, tools: StepTools): unknown }
  | { readonly kind: 'job'; readonly readsContext: boolean; make(context: Context): unknown }
  | {
      readonly kind: 'slices';
      source(context: Context): unknown;
      make(records: Records<unknown>, context: Context, slice: SliceInfo): unknown;
    }
  | { readonly kind: 'split'; source(context: Context): Awaitable<unknown> }
  | { readonly kind: 'workflow' | 'async' | 'wait' };

export type Step<Kind extends StepKind['kind'] = StepKind['kind']> = StepKind & {
  readonly kind: Kind;
  readonly name: string;
  readonly options: AnyStepOptions;
  /** The steps inside it. */
  readonly block?: WorkflowPlan | undefined;
};

export interface Listener {
  readonly event: string;
  handle(data: unknown, context: Context): unknown;
}

export interface WorkflowServices extends Services {
  readCsv(place: string | URL): Source<Row>;
  /** A whole CSV, whose columns follow `order` as far as that goes. */
  encodeCsv(rows: readonly Row[], order: readonly string[]): string;
}

/** A workflow or a block as it was declared, from which each run starts afresh. */
export interface WorkflowPlan {
  readonly name: string;
  /** Where it was declared, unless it is a block. */
  readonly file?: string | undefined;
  readonly services: WorkflowServices;
  readonly context: Context;
  readonly settings: Settings;
  readonly steps: readonly Step[];
  readonly listeners: readonly Listener[];
  readonly middleware: readonly Middleware[];
}

/** The steps on the way to an address, outermost first, if it leads anywhere. */
export function stepsAlong(plan: WorkflowPlan | undefined, [name, ...rest]: readonly string[]): Step[] | undefined {
  if (name === undefined) return [];
  const step = plan?.steps.find((candidate) => candidate.name === name);
  const inner = step && stepsAlong(step.block, rest);
  return inner && [step, ...inner];
}

/** The address of the step at a path, as it is reported: with the numbers of chunks, and with runs of blocks. */
export function addressOf(plan: WorkflowPlan | undefined, [first, ...rest]: readonly string[]): string[] {
  if (first === undefined) return [];
  const name = first.replace(/ #\d+$/, '');
  const step = plan?.steps.find((candidate) => candidate.name === name);
  const isOneDeeper = step?.kind === 'action' || step?.kind === 'slices';
  return [name, ...addressOf(step?.block, rest.slice(Number(isOneDeeper)))];
}

/** Those of the workflow and of each block on the way to an address. The innermost win. */
export function settingsAt(root: WorkflowPlan, address: readonly string[]): Settings {
  return Object.assign({}, root.settings, ...(stepsAlong(root, address) ?? []).map(({ block }) => block?.settings));
}

export function weightOf({ kind, options }: Step): number {
  return options.weight ?? (kind === 'wait' ? 0 : 1);
}
