import { setTimeout as sleep } from 'node:timers/promises';
import { defaults } from '../defaults.js';
import { messageOf, preview, ProcessorError } from '../support/errors.js';
import type { Escort, Run, Verdict } from '../engine/run.js';
import type { Slot } from '../engine/slot.js';
import { isUndeliverable } from '../codec/undeliverable.js';
import { TaskFailedError } from './errors.js';
import { instanceKey } from './instance-key.js';
import type { Carried, ChainPlan, Instance, Step } from './plan.js';
import type { TaskStore } from './store.js';
import { carriedFrom, toStored } from './stored-runs.js';
import type { ChainResult, TaskRun } from './task.js';

const POLL_MS = 100;
const WARN_AFTER_POLLS = 100;

/** The instances that are running in this process, in any run, with a journal or without. */
const running = new Set<string>();

/** An instance on its way through the chain. */
interface Passage {
  readonly key: string | undefined;
  readonly remaining: string[];
  readonly tasks: TaskRun[];
  /** What each task that succeeded in an earlier run handed on. */
  readonly done: Map<string, Uint8Array | undefined>;
  readonly unlocks: (() => unknown)[];
}

/** Takes each instance from task to task on the caller's thread: holds its lock, skips what is done, stores the rest. */
export class ChainEscort implements Escort {
  readonly #plan: ChainPlan;
  readonly #run: Run;
  readonly #store: TaskStore | undefined;
  readonly #ended: ((result: ChainResult) => void) | undefined;
  readonly #passages = new Map<Slot, Passage>();

  static async open(plan: ChainPlan, run: Run, ended?: (result: ChainResult) => void): Promise<ChainEscort> {
    const escort = new ChainEscort(plan, run, run.journal && (await defaults.taskStoreOf(run.journal.store)), ended);
    run.cleanups.push(() => Promise.all([...escort.#passages.keys()].map((slot) => escort.#leave(slot))));
    return escort;
  }

  private constructor(plan: ChainPlan, run: Run, store?: TaskStore, ended?: (result: ChainResult) => void) {
    this.#plan = plan;
    this.#run = run;
    this.#store = store;
    this.#ended = ended;
  }

  async begin(slot: Slot): Promise<Verdict> {
    const { name: chain, tasks, load } = this.#plan;
    const instance = slot.record as Instance;
    const key = load || this.#store ? instanceKey(instance.id) : undefined;
    const passage: Passage = { key, remaining: [...tasks.keys()], tasks: [], done: new Map(), unlocks: [] };
    this.#passages.set(slot, passage);
    instance.carried = load ? { report: {} } : { report: {}, input: instance.id };
    if (key) await this.#lock(instance, key, passage);
    const filter = { chain, instance: key, status: 'finished_ok', current: true } as const;
    const earlier = (await this.#store?.list(filter, { limit: Number.MAX_SAFE_INTEGER })) ?? [];
    for (const { task, carried } of earlier) passage.done.set(task, carried);
    return this.#advance(slot, passage);
  }

  async called(slot: Slot, given: Exclude<Verdict, 'call'>): Promise<Verdict> {
    const { ending, carriedLost } = withWorkDone(given);
    const instance = slot.record as Instance;
    const passage = this.#passages.get(slot) as Passage;
    const task = instance.task as string;
    const step: Step =
      'error' in ending
        ? { ok: false, message: messageOf(ending.error), value: ending.error, carried: instance.carried as Carried }
        : (ending.value as Step);
    const { ok = true, message, value, carried } = step;
    instance.carried = carried;
    const handled = !ok && (await this.#handles(instance, step));
    const status = ok ? 'finished_ok' : 'finished_error';
    const { name: chain } = this.#plan;
    const taskRun: TaskRun = { chain, id: instance.id, task, status, message, value, handled, finishedAt: new Date() };
    const runId = this.#run.journal?.id as string;
    await this.#store?.add(toStored(taskRun, passage.key as string, runId, carriedLost ? undefined : carried));
    passage.tasks.push(taskRun);
    this.#run.events.emit('afterTask', taskRun);
    if ((ok || handled) && carriedLost && passage.remaining.length > 0) return this.#end(slot, given);
    if (ok || handled) return this.#advance(slot, passage);
    if ('error' in ending) return this.#end(slot, ending);
    return this.#end(slot, { error: new TaskFailedError(`The task ${task} failed${message ? `: ${message}` : '.'}`) });
  }

  /** Waits for whoever has the instance, so that afterwards the journal says what is left to do. */
  async #lock({ id }: Instance, key: string, { unlocks }: Passage): Promise<void> {
    const { name: chain } = this.#plan;
    const { signal, events } = this.#run;
    let polls = 0;
    const wait = (): Promise<void> => {
      if (++polls === WARN_AFTER_POLLS) events.warn(`${chain} ${preview(id)} is running elsewhere. Waiting for it.`);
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
  async #handles({ id, task }: Instance, { message = '', value }: Step): Promise<boolean> {
    try {
      return (await this.#plan.tasks.get(task as string)?.onError?.(message, value, id)) === true;
    } catch (error) {
      this.#run.events.warn(`The onError of the task ${task} threw for ${preview(id)}: ${messageOf(error)}`);
      return false;
    }
  }

  async #advance(slot: Slot, { remaining, done }: Passage): Promise<Verdict> {
    const instance = slot.record as Instance;
    for (let task; (task = remaining.shift()) !== undefined;) {
      instance.task = task;
      if (!done.has(task)) return 'call';
      const earlier = carriedFrom(done.get(task));
      const now = instance.carried as Carried;
      if (earlier) instance.carried = { ...now, ...earlier, report: { ...now.report, ...earlier.report } };
      else if (remaining.some((later) => !done.has(later))) return this.#end(slot, { error: cannotGoOn(task) });
    }
    return this.#end(slot, { value: undefined });
  }

  async #end(slot: Slot, outcome: Exclude<Verdict, 'call'>): Promise<Verdict> {
    const instance = slot.record as Instance;
    const { report, input: output } = instance.carried as Carried;
    const { tasks } = this.#passages.get(slot) as Passage;
    const ok = !('error' in outcome);
    delete instance.carried;
    await this.#leave(slot);
    this.#ended?.({ chain: this.#plan.name, ok, output, report: ok ? report : { ...report, ...outcome }, tasks });
    return outcome;
  }

  async #leave(slot: Slot): Promise<void> {
    const unlocks = this.#passages.get(slot)?.unlocks ?? [];
    this.#passages.delete(slot);
    await Promise.all(unlocks.map((unlock) => unlock()));
  }
}

/** A task whose outcome could not leave its worker whole has run all the same, and is stored as it ended. */
function withWorkDone(given: Exclude<Verdict, 'call'>): { ending: Exclude<Verdict, 'call'>; carriedLost: boolean } {
  const error = 'error' in given ? given.error : undefined;
  if (!isUndeliverable(error) || !error.result) return { ending: given, carriedLost: false };
  return { ending: { value: error.result }, carriedLost: isUndeliverable(error, 'result.carried') };
}

function cannotGoOn(task: string): ProcessorError {
  return new ProcessorError(
    'ERR_CANNOT_RESUME',
    `The task ${task} succeeded in an earlier run, but the report or input that it handed on could not be stored. ` +
      'Make them plain data with no password in a URL, and rename the task to run it again.',
  );
}
