import { setTimeout as sleep } from 'node:timers/promises';
import { decodeValue } from '../codec/stored-value.js';
import { isUndeliverable } from '../codec/undeliverable.js';
import type { TaskRun } from '../contracts/task-run.js';
import type { AttemptPlanner, NextAction } from '../engine/active-run.js';
import type { RecordState } from '../engine/record-state.js';
import type { JobRun } from '../jobs/job-run.js';
import { messageOf, preview, ProcessorError } from '../support/errors.js';
import { TaskFailedError } from './errors.js';
import { instanceKey } from './instance-key.js';
import type { Carried, ChainPlan, Instance, TaskStep } from './plan.js';
import type { TaskStore } from './store.js';
import { toStored } from './stored-runs.js';
import type { ChainResult } from './task.js';

const POLL_MS = 100;
const WARN_AFTER_POLLS = 100;

/** The instances that are running in this process, in any run, with a journal or without. */
const running = new Set<string>();

type CallResult = Exclude<NextAction, 'call'>;

/** An instance on its way through the chain. */
interface InstanceProgress {
  readonly key: string | undefined;
  readonly remaining: string[];
  readonly tasks: TaskRun[];
  /** What each task that succeeded in an earlier run handed on. */
  readonly done: Map<string, Uint8Array | undefined>;
  readonly unlocks: (() => unknown)[];
}

/** Takes each instance from task to task on the caller's thread: holds its lock, skips what is done, stores the rest. */
export class ChainPlanner implements AttemptPlanner {
  readonly #plan: ChainPlan;
  readonly #run: JobRun;
  readonly #store: TaskStore | undefined;
  readonly #ended: ((result: ChainResult) => void) | undefined;
  readonly #inProgress = new Map<RecordState, InstanceProgress>();

  constructor(plan: ChainPlan, run: JobRun, store?: TaskStore, ended?: (result: ChainResult) => void) {
    this.#plan = plan;
    this.#run = run;
    this.#store = store;
    this.#ended = ended;
    run.cleanups.push(() => Promise.all([...this.#inProgress.keys()].map((item) => this.#leave(item))));
  }

  async begin(item: RecordState): Promise<NextAction> {
    const { name: chain, tasks, load } = this.#plan;
    const instance = item.record as Instance;
    const key = load || this.#store ? instanceKey(instance.id) : undefined;
    const progress: InstanceProgress = { key, remaining: [...tasks.keys()], tasks: [], done: new Map(), unlocks: [] };
    this.#inProgress.set(item, progress);
    instance.carried = load ? { report: {} } : { report: {}, input: instance.id };
    if (key) await this.#lock(instance, key, progress);
    const filter = { chain, instance: key, status: 'finished_ok', current: true } as const;
    const earlier = (await this.#store?.list(filter, { limit: Number.MAX_SAFE_INTEGER })) ?? [];
    for (const { task, carried } of earlier) progress.done.set(task, carried);
    return this.#advance(item, progress);
  }

  async called(item: RecordState, given: CallResult): Promise<NextAction> {
    const { result, carriedLost } = withWorkDone(given);
    const instance = item.record as Instance;
    const progress = this.#inProgress.get(item) as InstanceProgress;
    const task = instance.task as string;
    const step: TaskStep =
      'error' in result
        ? { ok: false, message: messageOf(result.error), value: result.error, carried: instance.carried as Carried }
        : (result.value as TaskStep);
    const { ok = true, message, value, carried } = step;
    instance.carried = carried;
    const handled = !ok && (await this.#handles(instance, step));
    const status = ok ? 'finished_ok' : 'finished_error';
    const { name: chain } = this.#plan;
    const taskRun: TaskRun = { chain, id: instance.id, task, status, message, value, handled, finishedAt: new Date() };
    const runId = this.#run.journal?.id as string;
    await this.#store?.add(toStored(taskRun, progress.key as string, runId, carriedLost ? undefined : carried));
    progress.tasks.push(taskRun);
    this.#run.events.emit('afterTask', taskRun);
    if ((ok || handled) && carriedLost && progress.remaining.length > 0) return this.#end(item, given);
    if (ok || handled) return this.#advance(item, progress);
    if ('error' in result) return this.#end(item, result);
    return this.#end(item, { error: new TaskFailedError(`The task ${task} failed${message ? `: ${message}` : '.'}`) });
  }

  /** Waits for whoever has the instance, so that afterwards the journal says what is left to do. */
  async #lock({ id }: Instance, key: string, { unlocks }: InstanceProgress): Promise<void> {
    const { name: chain } = this.#plan;
    const { signal, warn } = this.#run.control;
    let polls = 0;
    const wait = (): Promise<void> => {
      if (++polls === WARN_AFTER_POLLS) warn(`${chain} ${preview(id)} is running elsewhere. Waiting for it.`);
      return sleep(POLL_MS, undefined, { signal });
    };
    while (running.has(key + chain)) await wait();
    running.add(key + chain);
    unlocks.push(() => running.delete(key + chain));
    if (!this.#store) return;
    let unlock;
    while (!(unlock = await this.#store.lock(chain, key))) await wait();
    unlocks.push(unlock);
  }

  /** A hook that throws has not handled the failure, and the failure must still be stored. */
  async #handles({ id, task }: Instance, { message = '', value }: TaskStep): Promise<boolean> {
    try {
      return (await this.#plan.tasks.get(task as string)?.onError?.(message, value, id)) === true;
    } catch (error) {
      this.#run.control.warn(`The onError of the task ${task} threw for ${preview(id)}: ${messageOf(error)}`);
      return false;
    }
  }

  async #advance(item: RecordState, { remaining, done }: InstanceProgress): Promise<NextAction> {
    const instance = item.record as Instance;
    for (let task; (task = remaining.shift()) !== undefined;) {
      instance.task = task;
      if (!done.has(task)) return 'call';
      const stored = done.get(task);
      const earlier = stored && decodeValue<Carried>(stored);
      const now = instance.carried as Carried;
      if (earlier) instance.carried = { ...now, ...earlier, report: { ...now.report, ...earlier.report } };
      else if (remaining.some((later) => !done.has(later))) return this.#end(item, { error: cannotGoOn(task) });
    }
    return this.#end(item, { value: undefined });
  }

  async #end(item: RecordState, outcome: CallResult): Promise<NextAction> {
    const instance = item.record as Instance;
    const { report, input: output } = instance.carried as Carried;
    const { tasks } = this.#inProgress.get(item) as InstanceProgress;
    const ok = !('error' in outcome);
    delete instance.carried;
    await this.#leave(item);
    this.#ended?.({ chain: this.#plan.name, ok, output, report: ok ? report : { ...report, ...outcome }, tasks });
    return outcome;
  }

  async #leave(item: RecordState): Promise<void> {
    const unlocks = this.#inProgress.get(item)?.unlocks ?? [];
    this.#inProgress.delete(item);
    await Promise.all(unlocks.map((unlock) => unlock()));
  }
}

/** A task whose outcome could not leave its worker whole has run all the same, and is stored as it ended. */
function withWorkDone(given: CallResult): { result: CallResult; carriedLost: boolean } {
  const error = 'error' in given ? given.error : undefined;
  if (!isUndeliverable(error) || !error.result) return { result: given, carriedLost: false };
  return { result: { value: error.result }, carriedLost: isUndeliverable(error, 'result.carried') };
}

function cannotGoOn(task: string): ProcessorError {
  return new ProcessorError(
    'ERR_CANNOT_RESUME',
    `The task ${task} succeeded in an earlier run, but the report or input that it handed on could not be stored. ` +
      'Make them plain data with no password in a URL, and rename the task to run it again.',
  );
}
