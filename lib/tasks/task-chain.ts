import { someObservers, type Observer } from '../contracts/events.js';
import { setDriver } from '../contracts/job-driver.js';
import { nameOf, originOf } from '../contracts/job.js';
import { ORIGIN, setMark } from '../contracts/marks.js';
import type { Processor } from '../contracts/processor.js';
import { aLaneCount, aRetry, checkRetry, runRules, type RunOptions } from '../contracts/run-options.js';
import type { ChildRunOptions } from '../jobs/child-run.js';
import { isIterable } from '../support/awaitable.js';
import {
  aBoolean,
  aFunction,
  aListOf,
  anObject,
  aString,
  checkOptions,
  checkValue,
  rule,
} from '../support/check-options.js';
import { deepCopy } from '../support/copy.js';
import { preview, usageError } from '../support/errors.js';
import { digestOf } from '../support/identity.js';
import type { Row } from '../support/rows.js';
import { ChainProcessor, type Ids } from './chain-processor.js';
import { InvalidTaskError } from './errors.js';
import { instanceKey } from './instance-key.js';
import type { ChainPlan, Instance } from './plan.js';
import type { TaskServices } from './store.js';
import type { ChainResult, Task, TaskContext, TaskResult, TaskSettings } from './task.js';

export interface ChainRunOptions extends Pick<RunOptions, 'journal' | 'signal' | 'timeout'> {
  readonly observers?: readonly Observer[] | undefined;
  /** What each task finds in `context.options`. */
  readonly options?: object | undefined;
}

export interface ChainEnqueueOptions extends ChainRunOptions, Pick<RunOptions, 'background'> {
  readonly queue?: string | undefined;
  /** How many instances run at once. Default 10. */
  readonly concurrency?: number | undefined;
  /** Runs them on worker threads, if the chain came from `loadJob`. */
  readonly threads?: boolean | undefined;
  /** On a queue, sends the tasks to all its workers, which then decide how many run at once. */
  readonly spread?: boolean | undefined;
}

type MethodOf<Input> = { [Name in keyof Input]: Input[Name] extends Method ? Name : never }[keyof Input] & string;
type Method = (context: never) => TaskResult;

const BATCH = 'instances';
const MAX_ENQUEUED_IDS = 100_000;
const MAX_LABEL_LENGTH = 40;

/** Whoever calls `run` finds a failure in its result, and needs no warning that nobody has heard of it. */
const RESULT_READER: Observer = { update() {}, listensTo: () => false };

const someIds = rule(
  'a list, an iterable, or a function that gives one',
  (ids) => typeof ids === 'function' || isIterable(ids),
);
const { journal, signal, timeout, background } = runRules;
const runOptionRules = { journal, signal, timeout, options: anObject, observers: someObservers };
const settingRules = {
  ...{ validate: aFunction, before: aFunction, after: aFunction, onError: aFunction },
  ...{ requiredOptions: aListOf(aString), requiredReport: aListOf(aString) },
};

/** Ordered, named tasks. As a job, it runs for the ids in its param `id`. Each `task` gives a new chain. */
export class TaskChain<Id = unknown, Input = Id> extends ChainProcessor {
  readonly #plan: ChainPlan;

  /** @internal */
  constructor(plan: ChainPlan) {
    super(plan, { name: plan.name, options: {}, ids: () => this.#idsInParams() });
    this.#plan = plan;
    setDriver(this, {
      makePart: ([part], input) => {
        const { ids, options } = input as { ids: Id[]; options: object };
        return part === BATCH ? this.for(ids, options) : undefined;
      },
    });
  }

  /** Adds a task: a function, an object with `process`, or the instance's method of this name. */
  task<Output = Input>(
    name: string,
    work: (input: Input, context: TaskContext) => TaskResult<Output>,
    settings?: TaskSettings<Input, NoInfer<Output>>,
  ): TaskChain<Id, Output>;
  task<Output = Input>(task: Task<Input, Output>): TaskChain<Id, Output>;
  task(method: MethodOf<Input>, settings?: TaskSettings<Input>): TaskChain<Id, Input>;
  task(first: unknown, second?: unknown, third?: unknown): unknown {
    const name = typeof first === 'string' ? first : nameOfTask(first as Task);
    checkValue('The name of a task', name, aString);
    if (this.#plan.tasks.has(name)) {
      throw usageError(`The chain ${this.name} has a task named "${name}" already. Give each its own name.`);
    }
    const [process, settings = {}] = typeof second === 'function' ? [second, third] : [callMethod(name), second];
    checkOptions(`the task ${name}`, settings as TaskSettings, settingRules);
    if (typeof first !== 'string' && second !== undefined) throw usageError(`Put the settings of ${name} on it.`);
    const task = (typeof first === 'string' ? { ...(settings as TaskSettings), process } : first) as Task;
    return new TaskChain({ ...this.#plan, tasks: new Map([...this.#plan.tasks, [name, task]]) });
  }

  /**
   * The processor that takes these instances through the chain, in any run mode. An id is a plain value, or a list or
   * object of them; `7` and `'7'` are the same instance. `timeout`, `rateLimit`, `beforeProcess` and `afterProcess`
   * apply to each task, and observers get an `afterTask` event with each task run.
   */
  for(ids: Ids<Id>, options: object = {}): Processor<Instance<Id>, unknown, undefined> {
    checkValue(`The ids for ${this.name}`, ids, someIds);
    checkValue(`The options for ${this.name}`, options, anObject);
    const name = Array.isArray(ids) ? this.#nameFor(ids) : this.name;
    const processor = new ChainProcessor(this.#plan, { name, ids, options: options as Row });
    const origin = originOf(this);
    if (origin) setMark(processor, ORIGIN, { ...origin, part: { path: [BATCH], input: { ids: [], options } } });
    return processor as Processor<Instance<Id>, unknown, undefined>;
  }

  /** Runs the chain for one instance, here and now. A failure is in the result, and is not thrown. */
  async run(id: Id, settings: ChainRunOptions = {}): Promise<ChainResult<Input>> {
    checkOptions(`${this.name}.run`, settings, runOptionRules);
    const { options = {}, timeout, ...environment } = settings;
    let result: ChainResult | undefined;
    const name = environment.journal === undefined ? this.name : this.#nameFor([id]);
    const ended = (given: ChainResult): unknown => (result = given);
    const processor = new ChainProcessor(this.#plan, { name, ids: [id], options: options as Row, ended });
    const { runChild } = await import('../jobs/child-run.js');
    const observers = [...(environment.observers ?? []), RESULT_READER];
    // Stored task runs say where to go on, and a checkpoint past the one record would leave no result.
    await runChild({ ...environment, services: this.#plan.services, observers }, processor, { timeout, restart: true });
    if (!result) throw environment.signal?.reason ?? new DOMException('The run was stopped.', 'AbortError');
    return result as ChainResult<Input>;
  }

  /** Hands a batch to the background provider, and resolves to the id of its run. */
  async enqueue(ids: readonly Id[], settings: ChainEnqueueOptions = {}): Promise<string> {
    const modeRules = { concurrency: aLaneCount, threads: aBoolean, spread: aBoolean };
    const rules = { ...runOptionRules, ...modeRules, background, queue: aString };
    checkOptions(`${this.name}.enqueue`, settings, rules);
    const fits = (value: unknown): boolean => Array.isArray(value) && value.length <= MAX_ENQUEUED_IDS;
    checkValue(`The ids for ${this.name}`, ids, rule(`a list of at most ${MAX_ENQUEUED_IDS}`, fits));
    const { options = {}, queue, concurrency = 10, threads, spread, timeout, ...environment } = settings;
    const childOptions: ChildRunOptions = { lanes: concurrency, threads, spread, timeout };
    // The caller may reuse its list while the module loads.
    const input = deepCopy({ ids, options });
    const { startElsewhere } = await import('../jobs/orders.js');
    const { services } = this.#plan;
    return startElsewhere({ ...environment, services }, { job: this, path: [BATCH], input, queue, childOptions });
  }

  /** Batches of other ids are other runs, which may go on at the same time. */
  #nameFor(ids: readonly unknown[]): string {
    if (!this.#plan.load) return `${this.name}:${digestOf(ids).slice(0, 12)}`;
    const label = ids.slice(0, MAX_LABEL_LENGTH).join();
    const readable = /^[\w,-]+$/.test(label) && label.length <= MAX_LABEL_LENGTH;
    return `${this.name}:${readable ? label : instanceKey(ids).slice(0, 12)}`;
  }

  #idsInParams(): unknown[] {
    const id = originOf(this)?.params.id;
    if (id !== undefined) return [id].flat();
    throw usageError(`Say which instances ${this.name} is to run for: --param id=7, or ${this.name}.for(ids) in code.`);
  }
}

/** @internal */
export function declareChain(
  services: TaskServices,
  name: string,
  options: Partial<Pick<ChainPlan, 'load' | 'retry'>> = {},
): TaskChain {
  checkValue('The name of a task chain', name, aString);
  checkOptions(`the chain ${name}`, options, { load: aFunction, retry: aRetry });
  checkRetry(options.retry);
  return new TaskChain({ name, services, tasks: new Map(), load: options.load, retry: options.retry });
}

export function nameOfTask(task: Pick<Task<never>, 'name'> & { process: unknown }): string {
  if (typeof task?.process !== 'function') {
    throw usageError(`A task must be a name, or an object with a process() method, but it is ${preview(task)}.`);
  }
  return task.name ?? (task.constructor === Object ? 'task' : nameOf(task as Processor));
}

function callMethod(name: string): Task['process'] {
  return (instance, context) => {
    const method: unknown = Object(instance)[name];
    if (typeof method === 'function') return method.call(instance, context) as TaskResult;
    throw new InvalidTaskError(`The task ${name} has no function, and its input has no method of that name.`);
  };
}
