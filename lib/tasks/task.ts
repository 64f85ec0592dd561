import type { ProcessContext } from '../contracts/processor.js';
import type { TaskRun } from '../contracts/task-run.js';
import type { Awaitable } from '../support/awaitable.js';
import type { Row } from '../support/rows.js';

/** What a task is given beside its input. */
export interface TaskContext<Options = Row, Report = Row> extends Pick<ProcessContext, 'attempt' | 'signal'> {
  /** The same for every task of the run, and `{}` if none were given. */
  readonly options: Readonly<Options>;
  /**
   * What the tasks before this one have added. Add to it.
   *
   * In a worker, a task whose report or input is not plain data is stored as it ended, but later tasks do not run.
   */
  readonly report: Report;
}

export interface TaskOutcome<Output = never> {
  /** Default true. */
  readonly ok?: boolean;
  readonly message?: string;
  readonly value?: unknown;
  /** What the tasks after this one get in place of this one's input. */
  readonly input?: Output;
}

/** Nothing and `true` are a success, and `false` is a failure. */
export type TaskResult<Output = never> = Awaitable<void | boolean | TaskOutcome<Output>>;

/** What may surround a task's work. The members run in this order. */
export interface TaskSettings<Input = unknown, Output = Input> {
  /** `false`, or the reason as text, fails the task with an `InvalidTaskError`. */
  validate?(input: Input, context: TaskContext): Awaitable<void | boolean | string>;
  /** Keys that the options must have. A `MissingParametersError` names those that are missing. */
  readonly requiredOptions?: readonly string[];
  /** Likewise for the report. */
  readonly requiredReport?: readonly string[];
  before?(input: Input, context: TaskContext): unknown;
  /** Runs when the task has succeeded, with the input as the task left it. */
  after?(output: NoInfer<Output>, context: TaskContext): unknown;
  /**
   * Runs when the task has failed for good. `value` is the task's, or what it threw. `true` lets the chain go on. It
   * runs on the caller's thread.
   */
  onError?(message: string, value: unknown, id: unknown): Awaitable<boolean | void>;
}

/** One named piece of work in a task chain or a strategy. */
export interface Task<Input = unknown, Output = Input> extends TaskSettings<Input, Output> {
  /** By default, its class in snake case. Stored task runs go by it. */
  readonly name?: string;
  process(input: Input, context: TaskContext): TaskResult<Output>;
}

/** How a chain went for one input. */
export interface ChainResult<Output = unknown> {
  readonly chain: string;
  /** Whether it ran to its end. */
  readonly ok: boolean;
  /** The input as the tasks left it. `undefined` for an instance that is loaded by id and was not replaced. */
  readonly output: Output | undefined;
  /** What the tasks added, and under `error` what stopped the chain. */
  readonly report: Row & { readonly error?: unknown };
  /** The tasks that ran this time. */
  readonly tasks: readonly TaskRun[];
}
