import { setDriver } from '../contracts/job-driver.js';
import type { ProcessContext, Processor, RunContext } from '../contracts/processor.js';
import { userFunctionsIn, type UserFunction } from '../contracts/user-functions.js';
import { jobRunOf } from '../jobs/job-run.js';
import type { Awaitable } from '../support/awaitable.js';
import { PermanentError, preview, usageError } from '../support/errors.js';
import type { Row } from '../support/rows.js';
import { performTask } from './perform-task.js';
import type { Carried, ChainPlan, Instance, TaskStep } from './plan.js';
import type { ChainResult, Task } from './task.js';

type IdList<Id> = Iterable<Id> | AsyncIterable<Id>;
export type Ids<Id> = IdList<Id> | (() => Awaitable<IdList<Id>>);

export interface ChainBatch {
  readonly name: string;
  readonly ids: Ids<unknown>;
  readonly options: Row;
  /** Told how each instance went. */
  ended?(result: ChainResult): void;
}

/** A chain over a batch of instances. Each is one record, and each call of `process` is one of its tasks. */
export class ChainProcessor implements Processor<Instance> {
  readonly name: string;
  readonly retry: Processor['retry'];
  readonly #plan: ChainPlan;
  readonly #batch: ChainBatch;

  /** @internal */
  constructor(plan: ChainPlan, batch: ChainBatch) {
    this.name = batch.name;
    this.retry = plan.retry;
    this.#plan = plan;
    this.#batch = batch;
    setDriver(this, { isRepeatable: true, userFunctions: () => userFunctionsOfChain(plan) });
  }

  /** @internal */
  async start(context: RunContext): Promise<void> {
    const run = jobRunOf(context, 'A task chain');
    if (run.control.mode === 'custom')
      throw usageError('A task chain cannot be driven by runAs. Use another run mode.');
    if (this.#plan.tasks.size === 0) {
      throw usageError(
        `The chain ${this.#plan.name} has no task. Each call of task() returns a new chain: chain them.`,
      );
    }
    const { ChainPlanner } = await import('./chain-planner.js');
    const store = run.journal && (await this.#plan.services.taskStoreOf(run.journal.store));
    run.provide({ planner: new ChainPlanner(this.#plan, run, store, this.#batch.ended) });
  }

  async records(): Promise<IdList<Instance>> {
    const { ids } = this.#batch;
    const list = typeof ids === 'function' ? await ids() : ids;
    return Symbol.iterator in list && ('length' in list || 'size' in list)
      ? Array.from(list, (id) => ({ id }))
      : instancesOf(list);
  }

  /** @internal */
  recordId({ id }: Instance): unknown {
    return id;
  }

  /** @internal An id that is listed twice waits for itself without taking a lane. */
  key({ id }: Instance): unknown {
    return this.#plan.load ? id : undefined;
  }

  async process({ id, task, carried }: Instance, context: ProcessContext): Promise<TaskStep> {
    const [name, before] = [task as string, carried as Carried];
    const input = 'input' in before ? before.input : await this.#load(id);
    // A copy, so that an attempt which throws leaves no entries behind.
    const report = { ...before.report };
    const { input: replacement, ...outcome } = await performTask(name, this.#plan.tasks.get(name) as Task, input, {
      options: this.#batch.options,
      report,
      attempt: context.attempt,
      get signal() {
        return context.signal;
      },
    });
    // `carried` comes first, so that it is what a worker names if several parts are not plain data.
    return { carried: { ...before, report, ...(replacement !== undefined && { input: replacement }) }, ...outcome };
  }

  /** For each task, since the next may run on another thread or machine, or after a crash. */
  async #load(id: unknown): Promise<unknown> {
    const instance = await this.#plan.load?.(id);
    if (instance !== undefined && instance !== null) return instance;
    throw new PermanentError(`The chain ${this.#plan.name} found no instance with the id ${preview(id)}.`);
  }
}

function userFunctionsOfChain(plan: ChainPlan): UserFunction[] {
  const names = { process: ['validate', 'before', 'process', 'after'], during: ['onError'] };
  const ofTasks = [...plan.tasks].flatMap(([name, task]) => userFunctionsIn(task, names, `the task ${name}`));
  return [...userFunctionsIn(plan, { process: ['load'] }), ...ofTasks];
}

async function* instancesOf(ids: IdList<unknown>): AsyncGenerator<Instance> {
  for await (const id of ids) yield { id };
}
