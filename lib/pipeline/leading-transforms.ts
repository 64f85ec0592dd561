import type { ProcessContext, Processor } from '../contracts/processor.js';
import { userFunctionsIn, type Phase, type UserFunction } from '../contracts/user-functions.js';
import { isThenable, type Awaitable } from '../support/awaitable.js';
import { copyOfRecord } from '../support/copy.js';
import { Chain } from './chain.js';
import { splitTransforms, type PipelinePlan } from './plan.js';
import { isStageFailure, StageFailure } from './row-error.js';

/** It asks the context only on demand, since that is a proxy. */
class TransformCall {
  readonly context: ProcessContext;
  readonly rows: unknown[] = [];

  constructor(context: ProcessContext) {
    this.context = context;
  }

  get index(): number {
    return this.context.index;
  }

  get source(): string | undefined {
    return this.context.source;
  }
}

/** A pipeline's `process`: the parallel transforms at its head, run wherever the run mode puts them. */
export class LeadingTransforms {
  readonly #chain: Chain<TransformCall>;

  constructor(plan: PipelinePlan) {
    this.#chain = new Chain(splitTransforms(plan).leading, {
      signalOf: ({ context }) => context.signal,
      output: (row, { rows }) => void rows.push(row),
      failure({ label }, error): never {
        throw new StageFailure(label, error);
      },
    });
  }

  async setup(): Promise<void> {
    try {
      await this.#chain.setup();
    } catch (error) {
      await this.teardown();
      throw error;
    }
  }

  teardown(): Promise<void> {
    return this.#chain.teardown();
  }

  /** The rows that a record gives, or `undefined` if there are no such transforms. */
  process(record: unknown, context: ProcessContext): Awaitable<unknown[] | undefined> {
    if (this.#chain.steps.length === 0) return undefined;
    const attempt = new TransformCall(context);
    // A copy, so that a retry, a reject and the journal all see the record as it was read.
    const row = copyOfRecord(record);
    const pushing = this.#chain.push(row, attempt, 0, row !== record);
    return isThenable(pushing) ? pushing.then(() => attempt.rows) : attempt.rows;
  }
}

/** The user's functions in a pipeline, each with where and when it runs. */
export function userFunctionsOfPlan(plan: PipelinePlan): UserFunction[] {
  const { leading, ordered } = splitTransforms(plan);
  const inWorkers = { setup: ['setup'], process: ['process'], teardown: ['teardown'] };
  const onCaller = { during: ['process'], after: ['close'] };
  const plain = (phase: Phase, label: string, method: unknown): UserFunction => ({ phase, label, method });
  return [
    ...leading.flatMap(({ transform, label }) => userFunctionsIn(transform, inWorkers, `the ${label}`)),
    ...ordered.flatMap(({ transform, label }) => userFunctionsIn(transform, onCaller, `the ${label}`)),
    ...plan.sources.map((source) => plain('during', 'a source', source)),
    ...[...plan.destinations, ...(plan.rejects ? [plan.rejects] : [])].flatMap(({ destination, shape, label }) => [
      ...userFunctionsIn(destination, { during: ['write', 'writeRow'], after: ['close'] }, `the ${label}`),
      plain('during', `the ${label}`, shape),
    ]),
    ...plan.screens.map(({ check, label }) => plain('after', `the ${label}`, check)),
    ...plan.postProcesses.map((action) => plain('after', 'postProcess', action)),
  ];
}

/** Lets `retry.when` see what the transform threw. */
export function retryOfCause(retry: Processor['retry']): Processor['retry'] {
  if (typeof retry !== 'object' || !retry.when) return retry;
  return { ...retry, when: (error) => retry.when?.(isStageFailure(error) ? error.cause : error) ?? false };
}
