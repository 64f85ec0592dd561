import { undecorate } from '../contracts/decoration.js';
import type { Observer } from '../contracts/events.js';
import { setDriver } from '../contracts/job-driver.js';
import { isProcessor } from '../contracts/job.js';
import type { ProcessContext, Processor, Records, RunContext } from '../contracts/processor.js';
import { checkRetry, type RunOptions } from '../contracts/run-options.js';
import { CurrentRun, jobRunOf } from '../jobs/job-run.js';
import type { Awaitable } from '../support/awaitable.js';
import { aFunction, aString, checkOptions, checkValue, givenOptions } from '../support/check-options.js';
import { deepCopy } from '../support/copy.js';
import { preview, usageError } from '../support/errors.js';
import type { Row } from '../support/rows.js';
import type { ContextFile } from './context-file.js';
import { resolve, type Deferred, type Merged, type Resolved } from './context.js';
import * as rules from './options.js';
import { contextFromParams } from './params.js';
import type {
  Context,
  JobOptions,
  Middleware,
  Settings,
  SliceInfo,
  SliceOptions,
  SplitOptions,
  Step,
  StepOptions,
  StepTools,
  WorkflowPlan,
} from './plan.js';
import { aJob, withName, type Registry } from './registry.js';
import type { Sliceable } from './slices.js';
import type { Chunk } from './split.js';
import { labelOf } from './step-tracker.js';
import type { WorkflowRetry } from './workflow-retry.js';
import type { WorkflowRun } from './workflow-run.js';

export interface WorkflowOptions<C> extends Settings {
  /** What the context holds at first. Each run gets a copy. In a nested workflow, it adds only what is not set yet. */
  readonly context?: C;
  /** The jobs that `run(name)` may name. */
  readonly jobs?: Registry;
}

export interface EnqueueOptions<C> extends Pick<RunOptions, 'journal' | 'storage' | 'background'> {
  /** Merged into the first context. With the workflow's name, it tells runs apart. */
  readonly context?: Partial<C>;
  /** Picks a queue by its name. */
  readonly queue?: string;
  /** On a queue, sends the records of its jobs to all the workers, as `runOnQueue` does. */
  readonly spread?: boolean;
  /** They hear the run only if it happens in this process. */
  readonly observers?: readonly Observer[];
}

type With<C, Args> = Merged<C, Resolved<Args, C>>;
type WithResult<C, Name extends string, Result> = [Result] extends [void] ? C : Merged<C, Record<Name, Result>>;
type JobOf<Result, R = never> = Pick<Processor<R, never, Result>, 'finish'> & { records(): unknown; process: unknown };
type Block<C, Out> = (block: Workflow<C>) => Workflow<Out>;
type StepObject<C, Added> = { process(context: C, tools: StepTools): Awaitable<Added> };
type Action<C, Added> =
  ((context: C, tools: StepTools) => Awaitable<Added>) | StepObject<C, Added> | (new () => StepObject<C, Added>);
type SplitInput = string | URL | ContextFile | AsyncIterable<Row> | readonly Row[];

interface ActionOptions<C, Args, Out> extends StepOptions<Args>, Pick<Settings, 'retry'> {
  /** Steps that run when the step calls `runBlock()`. */
  readonly block?: Block<With<C, Args>, Out>;
}

/** @internal `file` is where it is declared. */
export function declareWorkflow<C>(
  { services, file }: Pick<WorkflowPlan, 'services' | 'file'>,
  name: string,
  options: WorkflowOptions<C>,
): Workflow<C> {
  checkValue('The name of a workflow', name, aString);
  checkOptions('workflow', options, rules.workflowRules);
  checkRetry(options.retry);
  const { context = {}, jobs, ...settings } = options;
  const plan = { ...emptyPlan(name, services), file, context: context as Context, settings: givenOptions(settings) };
  return new Workflow(plan, jobs);
}

/** A processor whose records are its steps, and whose result is their context. Each declaring method gives a new one. */
export class Workflow<C> implements Processor<readonly string[], void, C> {
  readonly name: string;
  /** @internal */
  readonly plan: WorkflowPlan;
  readonly #jobs: Registry | undefined;
  readonly #run: CurrentRun<WorkflowRun | WorkflowRetry>;
  /** What the params of its job file add to the first context. */
  #params: Context = {};

  /** @internal */
  constructor(plan: WorkflowPlan, jobs: Registry | undefined) {
    this.name = plan.name;
    this.plan = plan;
    this.#jobs = jobs;
    this.#run = new CurrentRun(`The workflow ${plan.name}`);
    setDriver(this, {
      ...{ inOrder: true, file: plan.file, fields: { context: plan.context } },
      takeParams: (params, isValidated) => {
        const { context, undeclared } = contextFromParams(plan, params, isValidated);
        this.#params = context;
        return undeclared;
      },
      makePart: async (address, input) => (await import('./make-part.js')).partOf(this, plan, address, input),
    });
  }

  /** An object that the step returns is merged into the context. A job is run as by `run`. */
  step<Added>(name: string, job: Workflow<Added>, options?: StepOptions): Workflow<Merged<C, Added>>;
  step<Name extends string, Result = void>(
    name: Name,
    job: JobOf<Result>,
    options?: JobOptions,
  ): Workflow<WithResult<C, Name, Result>>;
  step<Added, Args extends object = object, Out = unknown>(
    name: string,
    action: Action<With<C, Args>, Added>,
    options?: ActionOptions<C, Args, Out>,
  ): Workflow<Merged<With<C, Args>, Added>>;
  step(name: string, action: unknown, options: ActionOptions<C, object, unknown> = {}): unknown {
    if (isProcessor(action) || isProcessor((action as { prototype?: unknown })?.prototype))
      return this.#job(name, action, options);
    checkOptions(`the step "${name}"`, options, rules.actionRules);
    checkRetry(options.retry);
    const block = options.block && this.#block(name, options.block);
    return this.#add({ kind: 'action', name, options, block, act: actionOf(name, action) });
  }

  /** Runs another job. A workflow shares the context; any other job's result is put there under the step's name. */
  run<Added>(job: Workflow<Added>, options?: StepOptions): Workflow<Merged<C, Added>>;
  run<Added>(name: string, job: Workflow<Added>, options?: StepOptions): Workflow<Merged<C, Added>>;
  run(job: JobOf<unknown>, options?: JobOptions): Workflow<C>;
  run<Name extends string, Result = void, Args extends object = object>(
    name: Name,
    job: JobOf<Result> | ((context: With<C, Args>) => Awaitable<JobOf<Result>>),
    options?: JobOptions<Args>,
  ): Workflow<WithResult<With<C, Args>, Name, Result>>;
  /** Runs a job of the registry, after those that make the files it needs. */
  run(name: string): Workflow<C>;
  run(...given: unknown[]): unknown {
    const [name, job, options = {}] = withName(given) as [string, unknown, JobOptions?];
    checkValue('The name of a step', name, rules.aStepName);
    if (given.length > 1 || job !== undefined) return this.#job(name, job, options);
    const [jobs, { steps }] = [this.#jobs, this.plan];
    if (!jobs)
      throw usageError(`There is no job named "${name}", as the workflow has no registry in its option "jobs".`);
    return jobs
      .inOrder(name)
      .filter((job) => !steps.some((step) => step.name === job.name && step.options === job.options))
      .reduce<Workflow<C>>((flow, { name, job, options }) => flow.#job(name, job, options), this);
  }

  /**
   * Cuts a CSV into chunks, and runs the block for each, as `context.chunk`. It waits for the async blocks in it.
   *
   * The input is a path, a URL, a source of rows, a `deferred` value, or a function from the context to one of those.
   */
  split<Out, Args extends object = object>(
    name: string,
    input: SplitInput | Deferred | ((context: With<C, Args>) => Awaitable<SplitInput>),
    block: Block<Merged<With<C, Args>, { chunk: Chunk }>, Out>,
    options: SplitOptions<Args> = {},
  ): Workflow<With<C, Args>> {
    checkOptions(`the split "${name}"`, options, rules.splitRules);
    return this.#add({ kind: 'split', name, options, source: readerOf(input), block: this.#block(name, block) });
  }

  /**
   * Cuts a source into slices, and runs a job on each in the background. Each worker reads its slice for itself. The
   * source may be a function of the context.
   *
   * A file is read twice first, to count its records and to find where each slice begins. A change to it is noticed by
   * its size, samples of its content, and the last record of each slice. A slice also fails if the items of an array
   * have changed, or if an object's `total()` has shrunk.
   */
  slices<Name extends string, R, Result = void, Args extends object = object>(
    name: Name,
    source: Sliceable<R> | ((context: With<C, Args>) => Awaitable<Sliceable<R>>),
    job: (records: Records<R>, context: With<C, Args>, slice: SliceInfo) => Awaitable<Processor<R, unknown, Result>>,
    options: SliceOptions<Args> = {},
  ): Workflow<Merged<With<C, Args>, Record<Name, Result[]>>> {
    checkOptions(`the step "${name}"`, options, rules.sliceRules);
    checkValue(`The job of the step "${name}"`, job, aFunction);
    return this.#add({ kind: 'slices', name, options, source: readerOf(source), make: job as () => unknown });
  }

  /**
   * Starts the block in the background, on a copy of the context, and goes on. Only its events come back. Listeners
   * hear them at the next `async` or wait after the block has completed. Even in this process, all that a queue would
   * carry is serialised.
   */
  async<Out, Args extends object = object>(
    name: string,
    block: Block<With<C, Args>, Out>,
    options: Pick<StepOptions<Args>, 'args' | 'weight'> = {},
  ): Workflow<With<C, Args>> {
    checkOptions(`the async block "${name}"`, options, rules.asyncRules);
    return this.#add({ kind: 'async', name, options, block: this.#block(name, block) });
  }

  /** Waits for the async blocks started so far. The end of a workflow or split does so anyway. */
  wait(): Workflow<C> {
    const number = this.plan.steps.filter(({ kind }) => kind === 'wait').length + 1;
    return this.#add({ kind: 'wait', name: `wait ${number}`, options: {} });
  }

  /** Hears an event that any step inside triggers. The listener may change the context. */
  listen<Data>(event: string, listener: (data: Data, context: C) => unknown): Workflow<C> {
    checkValue('The name of an event', event, aString);
    checkValue('A listener', listener, aFunction);
    return this.#with({ listeners: [...this.plan.listeners, { event, handle: listener as () => unknown }] });
  }

  /**
   * Wraps every step inside. The first middleware is the outermost. In a split, it runs once around the splitting of
   * the file, and again around each step for each chunk.
   */
  use(middleware: Middleware): Workflow<C> {
    checkValue('Middleware', middleware, aFunction);
    return this.#with({ middleware: [...this.plan.middleware, middleware] });
  }

  /** Hands a run to the background provider, and gives its id in the journal without waiting for it. */
  async enqueue(options: EnqueueOptions<C> = {}): Promise<string> {
    checkOptions('enqueue', options, rules.enqueueRules);
    const { context = {}, queue = this.plan.settings.queue, spread, ...environment } = options;
    // The caller may change its context while the module loads.
    const input = deepCopy({ context: { ...this.#params, ...context } });
    const { startElsewhere } = await import('../jobs/orders.js');
    const request = { job: this, path: [], input, queue, childOptions: { spread } };
    return startElsewhere({ ...environment, services: this.plan.services }, request);
  }

  /** @internal */
  get retry(): Processor['retry'] {
    return this.#run.value?.retry;
  }

  /** @internal */
  async start(context: RunContext): Promise<void> {
    const run = jobRunOf(context, 'A workflow');
    const entry = { root: this.plan, address: [], path: [] };
    const first = deepCopy({ ...this.plan.context, ...this.#params });
    const started =
      run.options.retryOf === undefined
        ? new (await import('./workflow-run.js')).WorkflowRun(this, entry, first)
        : new (await import('./workflow-retry.js')).WorkflowRetry(this, entry);
    await this.#run.begin(run, started).start(context);
  }

  records(): Records<readonly string[]> {
    return this.#run.required.records();
  }

  /** @internal */
  recordId(step: readonly string[]): string {
    return labelOf(step);
  }

  process(step: readonly string[], attempt: ProcessContext): Promise<void> {
    return this.#run.required.process(step, attempt);
  }

  /** @internal */
  recordError(step: readonly string[], error: unknown): unknown {
    return this.#run.required.recordError(step, error);
  }

  /** @internal */
  snapshot(): unknown {
    return this.#run.required.snapshot();
  }

  /** @internal */
  restore(state: unknown): void {
    this.#run.required.restore(state);
  }

  /** @internal */
  teardown(): Promise<void> {
    return this.#run.required.teardown();
  }

  finish(): C {
    return this.#run.required.finish() as C;
  }

  #job<Out = C>(name: string, job: unknown, options: JobOptions): Workflow<Out> {
    checkValue(`The job of the step "${name}"`, job, aJob);
    const { innermost, decorators } = undecorate(job as object);
    const block = (innermost as Partial<Workflow<C>>).plan;
    if (block?.steps && decorators.some(({ throttle }) => throttle)) {
      throw usageError(
        `A Throttle cannot hold back the nested workflow "${name}". Put it around the processor of a step.`,
      );
    }
    checkOptions<StepOptions>(`the step "${name}"`, options, block?.steps ? rules.nestedRules : rules.jobRules);
    if (block?.steps) return this.#add({ kind: 'workflow', name, options, block });
    if (typeof job !== 'function')
      return this.#add({ kind: 'job', name, options, readsContext: false, make: () => job });
    const make = (context: unknown): unknown =>
      isProcessor(job.prototype) ? Reflect.construct(job, [context]) : job(context);
    return this.#add({ kind: 'job', name, options, readsContext: true, make });
  }

  #block<Inner, Out>(name: string, declare: Block<Inner, Out>): WorkflowPlan {
    checkValue(`The block of "${name}"`, declare, aFunction);
    const plan = declare(new Workflow(emptyPlan(name, this.plan.services), this.#jobs))?.plan;
    if (plan?.steps) return plan;
    throw usageError(`The block of "${name}" must return the steps that it declares, as in (block) => block.step(…).`);
  }

  #with<Out>(changes: Partial<WorkflowPlan>): Workflow<Out> {
    return new Workflow({ ...this.plan, ...changes }, this.#jobs);
  }

  #add<Out>(step: Step): Workflow<Out> {
    checkValue('The name of a step', step.name, rules.aStepName);
    if (this.plan.steps.some(({ name }) => name === step.name)) {
      throw usageError(`${this.name} has a step named "${step.name}" already. Give this one another name.`);
    }
    return this.#with({ steps: [...this.plan.steps, step] });
  }
}

function emptyPlan(name: string, services: WorkflowPlan['services']): WorkflowPlan {
  return { name, services, context: {}, settings: {}, steps: [], listeners: [], middleware: [] };
}

function actionOf(name: string, action: unknown): Step<'action'>['act'] {
  type Instance = StepObject<unknown, unknown>;
  const { process, prototype } = Object(action) as Partial<Instance> & { prototype?: Partial<Instance> };
  if (prototype?.process) return (context, tools) => new (action as new () => Instance)().process(context, tools);
  if (typeof action === 'function') return action as () => unknown;
  if (typeof process === 'function') return process.bind(action);
  throw usageError(
    `The step "${name}" must be a function, have a process() method or be a job, but is ${preview(action)}.`,
  );
}

function readerOf(input: unknown): (context: Context) => unknown {
  if (typeof input === 'function') return input as () => unknown;
  return (context) => ('deferredPath' in Object(input) ? resolve(input, context) : input);
}
