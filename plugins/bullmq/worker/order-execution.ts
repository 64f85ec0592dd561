import type { Background } from '../../../lib/contracts/background.js';
import type { Observer } from '../../../lib/contracts/events.js';
import { driverOf } from '../../../lib/contracts/job-driver.js';
import type { Processor } from '../../../lib/contracts/processor.js';
import { RunControl } from '../../../lib/contracts/run-control.js';
import { backgroundOf, type RunEnvironment } from '../../../lib/jobs/environment.js';
import { performOrder, readOrder, resultOf, type OrderResult } from '../../../lib/jobs/orders.js';
import { errorToJson } from '../../../lib/support/error-to-json.js';
import { messageOf, ProcessorError } from '../../../lib/support/errors.js';
import { printWarning } from '../../../lib/support/print-warning.js';
import type { OrderData } from '../background/order-data.js';
import type { OrderKind } from '../background/order-queues.js';
import type { ControlSignal } from '../background/reply-channel.js';
import { checkFormat } from '../protocol/messages.js';
import type { JobCatalog } from './catalog.js';
import { withJournaledRun } from './journaled-run.js';

/** Everything that a worker holds shares the blame for its death, so this is more than a record is allowed. */
const MAX_DEATHS = 5;

/** What a worker provides to the orders that it executes. */
export interface WorkerEnvironment extends Pick<RunEnvironment, 'services' | 'journal' | 'storage' | 'background'> {
  readonly queue?: string;
  readonly catalog: JobCatalog;
}

export type OrderOutcome =
  | { readonly is: 'ended'; readonly reply: Uint8Array; readonly result: OrderResult }
  /** It never began, and no other worker would do better. */
  | { readonly is: 'refused'; readonly reason: string }
  /** It was cancelled while it waited, or had ended on a worker that died before it could tell Redis. */
  | { readonly is: 'over already' }
  | { readonly is: 'running elsewhere' }
  /** This worker is leaving, and another goes on from the checkpoint. */
  | { readonly is: 'handed back' }
  /** The journal is out of reach, so that not even a refusal could be recorded. */
  | { readonly is: 'postponed'; readonly reason: string };

/** One order on a worker. It may be here for the second time, and may still be running where it was first. */
export class OrderExecution {
  readonly kind: OrderKind;
  readonly data: OrderData;
  /** How many parts of its own it waits for. */
  waits = 0;
  readonly #worker: WorkerEnvironment;
  readonly #changed: () => void;
  /** Passes on the pause and the cancel of whoever sent the order. */
  readonly #parent = new RunControl('queue', { warn: printWarning });
  #environment: RunEnvironment;
  #handingBack = false;

  constructor(kind: OrderKind, data: OrderData, worker: WorkerEnvironment, changed: () => void = () => {}) {
    this.kind = kind;
    this.data = data;
    this.#worker = worker;
    this.#changed = changed;
    const { services, journal, storage } = worker;
    this.#environment = { services, journal, storage };
  }

  /** Whether a journal lets another worker go on where this one stops. */
  get resumable(): boolean {
    return this.data.runId !== undefined;
  }

  /** With no signal the sender is gone, and whoever resumes its run sends the part again. */
  applySignal(controlSignal: ControlSignal | undefined): void {
    if (controlSignal === 'run' || controlSignal === 'pause') this.#parent.setPaused(controlSignal === 'pause');
    else this.#parent.cancel({ drain: controlSignal !== 'interrupt' });
  }

  handBack(): void {
    this.#handingBack ||= !this.#parent.stopping;
    this.#parent.cancel({ drain: true });
  }

  /** `deaths` is how often its lease has run out. Never rejects. */
  execute(deaths = 0): Promise<OrderOutcome> {
    return this.#attempt(deaths).catch((error: unknown) => this.#refuse(error));
  }

  async #attempt(deaths: number): Promise<OrderOutcome> {
    const { format, id, runId, job: name } = this.data;
    checkFormat(format);
    const bytes = Buffer.from(this.data.message, 'base64');
    const { params, manner: childOptions } = readOrder(bytes);
    const job = await this.#worker.catalog.jobOf(this.data, params);
    const { journal = this.#environment.journal, observers } = driverOf(job) ?? {};
    const queue = childOptions.spread ? this.#worker.queue : undefined;
    this.#environment = { ...this.#environment, journal, observers, queue };
    const perform = (journal: RunEnvironment['journal']): Promise<OrderOutcome> => {
      if (deaths < MAX_DEATHS) return this.#perform(job, bytes, journal);
      const problem = `${deaths} times a worker died or fell silent while running ${name}.`;
      throw new ProcessorError('ERR_WORKER_DIED', `${problem} Look for what crashes it, or fills its memory.`);
    };
    if (runId === undefined) return perform(undefined);
    return withJournaledRun(journal, runId, async (store, status): Promise<OrderOutcome> => {
      // The claim decides. These two looks spare the job's observers the failure of one that is refused.
      const unlock = await store.sql.lock(`order-${id}`);
      if (!unlock) return { is: 'running elsewhere' };
      try {
        if (this.kind === 'parts') return await perform(store);
        const now = await status();
        if (now === 'running' || now === 'paused') return { is: 'running elsewhere' };
        return now === 'waiting' || now === 'interrupted' ? await perform(store) : { is: 'over already' };
      } finally {
        await unlock();
      }
    });
  }

  async #perform(job: Processor, bytes: Uint8Array, journal: RunEnvironment['journal']): Promise<OrderOutcome> {
    let began = false;
    const watcher: Observer = { listensTo: (type) => type === 'beforeStart', update: () => (began = true) };
    const environment: RunEnvironment = {
      ...this.#environment,
      journal,
      parent: this.#parent,
      observers: [watcher, ...(this.#environment.observers ?? [])],
      background: this.#counting(backgroundOf(this.#worker)),
      handedBack: () => this.#handingBack,
    };
    const reply = await performOrder(environment, bytes, () => job);
    const result = resultOf(reply);
    if ('report' in result) {
      if (this.#handingBack && result.report.status === 'cancelled') return { is: 'handed back' };
    } else if (this.resumable) {
      const { code } = Object(result.error) as { code?: unknown };
      if (code === 'ERR_RUN_LIVE' && !began) return { is: 'running elsewhere' };
      if (code === 'ERR_RUN_OVER' && !began) return { is: 'over already' };
      if (this.kind === 'runs' && (!began || code === 'ERR_JOURNAL' || code === 'ERR_TAKEN_OVER')) throw result.error;
    }
    return { is: 'ended', reply, result };
  }

  async #refuse(error: unknown): Promise<OrderOutcome> {
    const { runId } = this.data;
    if (this.kind === 'parts' || runId === undefined) return { is: 'refused', reason: messageOf(error) };
    if (Object(error).code === 'ERR_JOURNAL') return { is: 'postponed', reason: messageOf(error) };
    try {
      await withJournaledRun(this.#environment.journal, runId, (store) => store.giveUp(runId, errorToJson(error)));
      return { is: 'refused', reason: messageOf(error) };
    } catch (other) {
      return { is: 'postponed', reason: [...new Set([error, other].map(messageOf))].join(' ') };
    }
  }

  #counting(background: Background): Background {
    const count = (change: number): void => {
      this.waits += change;
      this.#changed();
    };
    return {
      enqueue: (order, sender) => background.enqueue(order, sender),
      run(order, sender) {
        count(1);
        return background.run(order, sender).finally(() => count(-1));
      },
    };
  }
}

/** One line for a worker's log. */
export function summaryOf({ job, runId }: OrderData, outcome: OrderOutcome): string {
  const subject = runId === undefined ? job : `${job} (run ${runId})`;
  if (outcome.is !== 'ended') return `${subject}: ${outcome.is}.${'reason' in outcome ? ` ${outcome.reason}` : ''}`;
  const { result } = outcome;
  return `${subject}: ${'error' in result ? `failed. ${messageOf(result.error)}` : `${result.report.status}.`}`;
}
