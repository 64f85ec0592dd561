import { undecorate } from '../../../lib/decorators/decorator.js';
import { messageOf, ProcessorError } from '../../../lib/support/errors.js';
import type { Observer } from '../../../lib/contracts/events.js';
import { backgroundOf, type Background } from '../../../lib/contracts/background.js';
import type { Site } from '../../../lib/jobs/child-run.js';
import { endingOf, performOrder, readOrder, type Ending } from '../../../lib/jobs/orders.js';
import { OWN_SITE } from '../../../lib/loader/parts.js';
import type { Processor } from '../../../lib/contracts/processor.js';
import type { Run } from '../../../lib/engine/run.js';
import { errorToJson } from '../../../lib/support/error-to-json.js';
import { markOf } from '../../../lib/contracts/marks.js';
import type { OrderData } from '../background/order-data.js';
import type { OrderKind } from '../background/order-queues.js';
import type { Wish } from '../background/ticket.js';
import { checkFormat } from '../protocol/messages.js';
import type { Catalog } from './catalog.js';
import { withEntry } from './entry.js';
import { standIn } from './stand-in.js';

/** Everything that a worker holds shares the blame for its death, so this is more than a record is allowed. */
const MAX_DEATHS = 5;

/** What a worker lends to the orders that it carries out. */
export interface Lent extends Pick<Site, 'journal' | 'storage' | 'background' | 'queue'> {
  readonly catalog: Catalog;
}

export type Conclusion =
  | { readonly is: 'ended'; readonly reply: Uint8Array; readonly ending: Ending }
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
export class Assignment {
  readonly kind: OrderKind;
  readonly data: OrderData;
  /** How many parts of its own it waits for. */
  waits = 0;
  readonly #lent: Lent;
  readonly #changed: () => void;
  /** Stands in for the run that sent the order, and so passes on pause and cancel. */
  readonly #parent: Run;
  #site: Site;
  #handingBack = false;

  constructor(kind: OrderKind, data: OrderData, lent: Lent, changed: () => void = () => {}) {
    this.kind = kind;
    this.data = data;
    this.#lent = lent;
    this.#changed = changed;
    this.#parent = standIn(data.job);
    this.#site = { journal: lent.journal, storage: lent.storage };
  }

  /** Whether a journal lets another worker go on where this one stops. */
  get resumable(): boolean {
    return this.data.runId !== undefined;
  }

  /** With no wish the sender is gone, and whoever resumes its run sends the part again. */
  grant(wish: Wish | undefined): void {
    if (wish === 'run' || wish === 'pause') this.#parent.setPaused(wish === 'pause');
    else this.#parent.cancel({ drain: wish !== 'interrupt' });
  }

  handBack(): void {
    this.#handingBack ||= !this.#parent.stopping;
    this.#parent.cancel({ drain: true });
  }

  /** `deaths` is how often its lease has run out. Never rejects. */
  async carryOut(deaths = 0): Promise<Conclusion> {
    try {
      return await this.#attempt(deaths);
    } catch (error) {
      return this.#refuse(error);
    }
  }

  async #attempt(deaths: number): Promise<Conclusion> {
    const { format, id, runId, job: name } = this.data;
    checkFormat(format);
    const bytes = Buffer.from(this.data.message, 'base64');
    const { params, manner } = readOrder(bytes);
    const job = await this.#lent.catalog.jobOf(this.data, params);
    const { journal = this.#site.journal, observers } = markOf<Site>(undecorate(job).innermost, OWN_SITE) ?? {};
    this.#site = { ...this.#site, journal, observers, queue: manner.spread ? this.#lent.queue : undefined };
    const perform = (journal: Site['journal']): Promise<Conclusion> => {
      if (deaths < MAX_DEATHS) return this.#perform(job, bytes, journal);
      const problem = `${deaths} times a worker died or fell silent while running ${name}.`;
      throw new ProcessorError('ERR_WORKER_DIED', `${problem} Look for what crashes it, or fills its memory.`);
    };
    if (runId === undefined) return perform(undefined);
    return withEntry(journal, runId, async ({ store, status }): Promise<Conclusion> => {
      // The claim decides. These two looks spare the job's observers the failure of one that is refused.
      const lock = await store.sql.lock(`order-${id}`);
      if (!lock) return { is: 'running elsewhere' };
      try {
        if (this.kind === 'parts') return await perform(store);
        const now = await status();
        if (now === 'running' || now === 'paused') return { is: 'running elsewhere' };
        return now === 'waiting' || now === 'interrupted' ? await perform(store) : { is: 'over already' };
      } finally {
        await lock.release();
      }
    });
  }

  async #perform(job: Processor, bytes: Uint8Array, journal: Site['journal']): Promise<Conclusion> {
    let began = false;
    const watcher: Observer = { listensTo: (type) => type === 'beforeStart', update: () => (began = true) };
    const site: Site = {
      ...{ ...this.#site, journal, parent: this.#parent, observers: [watcher, ...(this.#site.observers ?? [])] },
      ...{ background: this.#counting(backgroundOf(this.#lent)), handedBack: () => this.#handingBack },
    };
    const reply = await performOrder(site, bytes, () => job);
    const ending = endingOf(reply);
    if ('report' in ending) {
      if (this.#handingBack && ending.report.status === 'cancelled') return { is: 'handed back' };
    } else if (this.resumable) {
      const { code } = Object(ending.error) as { code?: unknown };
      if (code === 'ERR_RUN_LIVE' && !began) return { is: 'running elsewhere' };
      if (code === 'ERR_RUN_OVER' && !began) return { is: 'over already' };
      if (this.kind === 'runs' && (!began || code === 'ERR_JOURNAL' || code === 'ERR_TAKEN_OVER')) throw ending.error;
    }
    return { is: 'ended', reply, ending };
  }

  async #refuse(error: unknown): Promise<Conclusion> {
    const { runId } = this.data;
    if (this.kind === 'parts' || runId === undefined) return { is: 'refused', reason: messageOf(error) };
    if (Object(error).code === 'ERR_JOURNAL') return { is: 'postponed', reason: messageOf(error) };
    try {
      await withEntry(this.#site.journal, runId, ({ store }) => store.giveUp(runId, errorToJson(error)));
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
      run: async (order, sender) => {
        count(1);
        try {
          return await background.run(order, sender);
        } finally {
          count(-1);
        }
      },
    };
  }
}

/** One line for a worker's log. */
export function summaryOf({ job, runId }: OrderData, conclusion: Conclusion): string {
  const subject = runId === undefined ? job : `${job} (run ${runId})`;
  if (conclusion.is !== 'ended')
    return `${subject}: ${conclusion.is}.${'reason' in conclusion ? ` ${conclusion.reason}` : ''}`;
  const { ending } = conclusion;
  return `${subject}: ${'error' in ending ? `failed. ${messageOf(ending.error)}` : `${ending.report.status}.`}`;
}
