import type { Job, Queue, Worker } from 'bullmq';
import type { Redis } from 'ioredis';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { settlesWithin } from '../../../lib/support/awaitable.js';
import type { OrderData } from '../background/order-data.js';
import { hasWorker, orderQueue, tidy, topicsOf, type OrderKind } from '../background/order-queues.js';
import { Ticket } from '../background/ticket.js';
import {
  moveStalledJobsToWait,
  moveToWait,
  releaseDeduplicationId,
  stalledCountOf,
} from '../protocol/compatibility.js';
import { Conditions } from '../../../lib/support/conditions.js';
import { OUTAGE_MS } from '../protocol/link.js';
import { FORMAT } from '../protocol/messages.js';
import { Assignment, summaryOf, type Conclusion, type Lent } from './assignment.js';
import type { Bench } from './shift.js';

const MAX_BEAT_MS = 250;
const RETRY_MS = 250;
/** An order whose run is in no worker's journal, as when it was pruned, must not come round for ever. */
const MAX_POSTPONED_MS = 24 * 3600 * 1000;

/** The BullMQ queue for one kind of order. */
interface Line {
  readonly kind: OrderKind;
  readonly queue: Queue<OrderData>;
  readonly fetcher: Worker<OrderData>;
}

interface Held {
  readonly line: Line;
  readonly job: Job<OrderData>;
  readonly assignment: Assignment;
  /** Only a part has one. */
  readonly ticket: Ticket | undefined;
  /** It is on its way back into the queue. */
  returning: boolean;
}

/** Takes orders from the queue, as many as the worker has slots, and keeps their leases. */
export class Orders {
  readonly #bench: Bench;
  readonly #lent: Lent;
  readonly #lines: readonly Line[];
  readonly #subscriber: Redis;
  readonly #token = randomUUID();
  readonly #held = new Map<string, Held>();
  readonly #conditions = new Conditions();
  readonly #timers: NodeJS.Timeout[];
  #fetching: Promise<void>[] = [];
  #leaving = false;
  #closed = false;

  constructor(bench: Bench, lent: Lent) {
    const { link } = bench;
    const { lease } = link.address;
    this.#bench = bench;
    this.#lent = lent;
    this.#subscriber = link.duplicate();
    // Deaths are counted here, so that the sender or the journal can be told.
    const stalls = { stalledInterval: Math.ceil(lease / 4), maxStalledCount: Number.MAX_SAFE_INTEGER };
    this.#lines = (['runs', 'parts'] as const).map((kind) => {
      const fetcher = link.fetcher<OrderData>(kind, { lockDuration: lease, drainDelay: 1, ...stalls });
      return { kind, queue: orderQueue(link, kind), fetcher };
    });
    this.#timers = [
      every(Math.min(lease / 4, MAX_BEAT_MS), () => Promise.allSettled([...this.#held.values()].map(this.#renew))),
      every(lease / 2, () => Promise.all(this.#lines.map(this.#reviveStalled))),
    ];
  }

  async start(): Promise<void> {
    const { link } = this.#bench;
    const topics = this.#lent.catalog.labels.flatMap((label) => topicsOf(link, link.address.name, label));
    if (topics.length > 0) await this.#subscriber.subscribe(...topics);
    this.#fetching = this.#lines.map((line) => this.#fetch(line));
  }

  /** Hands back the orders that another worker can go on with. Resolves when the others have run to their end. */
  async windDown(): Promise<void> {
    this.#leaving = true;
    for (const { assignment } of this.#held.values()) if (assignment.resumable) assignment.handBack();
    await this.#conditions.until(() => this.#assignments.every(({ resumable }) => resumable));
  }

  /** After `windDown`. */
  async close(): Promise<void> {
    const { link } = this.#bench;
    await this.#conditions.until(() => this.#held.size === 0);
    this.#closed = true;
    this.#conditions.check();
    this.#timers.forEach(clearInterval);
    this.#subscriber.disconnect();
    await link.patiently(Promise.all([...this.#lines.map(({ fetcher }) => fetcher.close(true)), ...this.#fetching]));
    await this.#conditions.until(() => this.#held.size === 0);
    await link.patiently(Promise.all(this.#lines.map(({ queue }) => queue.close())));
  }

  get #assignments(): Assignment[] {
    return [...this.#held.values()].map(({ assignment }) => assignment);
  }

  /** A worker that is leaving still takes parts while an order that must end here waits for some. */
  #wants(kind: OrderKind): boolean {
    if (!this.#leaving) return true;
    return kind === 'parts' && this.#assignments.some(({ resumable, waits }) => !resumable && waits > 0);
  }

  /** A run keeps its slot while it waits for parts, which have their own. A part that waits for parts does not. */
  #hasRoom(kind: OrderKind): boolean {
    const busy = this.#assignments.filter((held) => held.kind === kind && (kind === 'runs' || held.waits === 0));
    return busy.length < this.#bench.concurrency;
  }

  async #fetch(line: Line): Promise<void> {
    const { link } = this.#bench;
    const { kind, fetcher } = line;
    for (;;) {
      await this.#conditions.until(() => this.#closed || (this.#wants(kind) && this.#hasRoom(kind)));
      if (this.#closed) return;
      const job = await fetcher.getNextJob(this.#token).catch(() => sleep(RETRY_MS, undefined));
      if (!job?.id) continue;
      const { id, data } = job;
      await this.#conditions.until(() => !this.#held.get(id)?.returning);
      // If it is held still, its lease ran out while it kept this thread busy, and has now been taken again.
      if (this.#held.has(id)) continue;
      const wanted = this.#wants(kind);
      const assignment = new Assignment(kind, data, this.#lent, () => this.#conditions.check());
      const ticket = kind === 'parts' ? new Ticket(link, link.address.name, id) : undefined;
      const held = { line, job, assignment, ticket, returning: false };
      this.#held.set(id, held);
      void this.#work(held, wanted).finally(() => {
        this.#held.delete(id);
        this.#conditions.check();
      });
    }
  }

  /** What cannot be said to Redis now is made up for when the lease has run out. */
  async #work(held: Held, wanted: boolean): Promise<void> {
    const { log } = this.#bench;
    const conclusion = wanted ? await this.#carryOut(held) : ({ is: 'handed back' } as const);
    const worthTelling = wanted && conclusion.is !== 'running elsewhere' && (!held.ticket || 'reason' in conclusion);
    if (worthTelling) log(summaryOf(held.job.data, conclusion));
    held.returning = ['handed back', 'running elsewhere', 'postponed'].includes(conclusion.is);
    await this.#ask(this.#conclude(held, conclusion), undefined);
  }

  async #carryOut({ line, job, assignment, ticket }: Held): Promise<Conclusion> {
    const { link } = this.#bench;
    const { data } = job;
    const able = data.format === FORMAT && this.#lent.catalog.has(data);
    // The workers of a queue need not have the same files, and during a release not the same version.
    if (!able && (await this.#ask(hasWorker(link, link.address.name, data), true))) return { is: 'running elsewhere' };
    if (ticket) {
      const wish = await this.#ask(ticket.wish(), 'run');
      if (!wish) return { is: 'over already' };
      assignment.grant(wish);
    }
    return assignment.carryOut(await this.#ask(stalledCountOf(link.redis, line.queue, job), 0));
  }

  async #conclude({ line, job, ticket }: Held, conclusion: Conclusion): Promise<void> {
    const { link, name } = this.#bench;
    const { is } = conclusion;
    if (is === 'ended') await ticket?.answer(conclusion.reply);
    if (is === 'refused') await ticket?.answer({ refusal: `The worker ${name} refused. ${conclusion.reason}` });
    if (is === 'handed back') await moveToWait(job, this.#token);
    else if (is === 'running elsewhere') await job.moveToDelayed(Date.now() + RETRY_MS, this.#token);
    else if (is === 'postponed' && Date.now() - job.timestamp < MAX_POSTPONED_MS) {
      await job.moveToDelayed(Date.now() + link.address.lease, this.#token);
    } else {
      // If its lease has run out it may be waiting again, and must not run again.
      await job.moveToCompleted(null, this.#token, false).catch(() => line.queue.remove(job.id as string));
      if (!ticket) await releaseDeduplicationId(link.redis, line.queue, job.data.id);
    }
    await tidy(link, line.queue);
  }

  /** Gives `otherwise` if the commands fail, or if Redis is away while this worker wants to leave. */
  async #ask<T>(commands: Promise<T>, otherwise: T): Promise<T> {
    while (!(await settlesWithin(commands, OUTAGE_MS))) if (this.#leaving && !this.#bench.link.up) return otherwise;
    return commands.catch(() => otherwise);
  }

  readonly #renew = async ({ job, assignment, ticket }: Held): Promise<void> => {
    await job.extendLock(this.#token, this.#bench.link.address.lease);
    if (ticket) assignment.grant(await ticket.wish());
  };

  /** As BullMQ's timer would, but only while there are jobs, since each check leaves keys behind. */
  readonly #reviveStalled = async ({ queue, fetcher }: Line): Promise<void> => {
    if ((await queue.getActiveCount()) === 0) return;
    await moveStalledJobsToWait(fetcher);
    await tidy(this.#bench.link, queue);
  };
}

/** Leaves a turn out while the one before has not ended, as when Redis is away. What fails is tried again. */
function every(ms: number, action: () => Promise<unknown>): NodeJS.Timeout {
  let turn: Promise<unknown> | undefined;
  const ended = (): undefined => (turn = undefined);
  return setInterval(() => void (turn ??= action().then(ended, ended)), ms);
}
