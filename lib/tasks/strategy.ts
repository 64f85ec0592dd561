import { usageError } from '../support/errors.js';
import type { TaskServices } from './store.js';
import { declareChain, nameOfTask, TaskChain, type ChainRunOptions } from './task-chain.js';
import type { ChainResult, Task } from './task.js';

export interface StrategyReport {
  /** Whether every task that ran succeeded. A failure that `onError` handled counts too. */
  readonly ok: boolean;
  readonly runs: readonly ChainResult[];
}

/** Runs tasks and chains on one input. Each starts with a fresh report, and a failure does not stop the next. */
export class Strategy<Input = unknown> {
  /** What the next run gets. Set it to go on from an earlier output. */
  input: Input;
  readonly #services: TaskServices;
  readonly #settings: ChainRunOptions;
  readonly #runs: ChainResult[] = [];

  /** @internal */
  constructor(services: TaskServices, input: Input, settings: ChainRunOptions) {
    // The journal would skip a chain that runs again on the same input with other options.
    if ('journal' in settings) throw usageError('A strategy keeps no journal. Give one to a chain with "load".');
    this.#services = services;
    this.input = input;
    this.#settings = settings;
  }

  get report(): StrategyReport {
    const ok = this.#runs.every(({ ok, tasks }) => ok && tasks.every(({ status }) => status === 'finished_ok'));
    return { ok, runs: [...this.#runs] };
  }

  async run<Output = Input>(
    work: TaskChain<Input, Output> | Task<Input, Output>,
    options: object = {},
    callback?: (result: ChainResult<Output>) => unknown,
  ): Promise<ChainResult<Output>> {
    const chain =
      work instanceof TaskChain
        ? work
        : (declareChain(this.#services, nameOfTask(work)) as TaskChain<Input>).task(work);
    const result = await chain.run(this.input, { ...this.#settings, options });
    this.#runs.push(result);
    await callback?.(result);
    return result;
  }
}
