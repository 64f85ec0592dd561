import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Job, Queue, Worker } from 'bullmq';
import type { Redis } from 'ioredis';
import { settlesWithin } from '../../../lib/support/awaitable.js';
import { Conditions } from '../../../lib/support/conditions.js';
import type { OrderData } from '../background/order-data.js';
import { hasWorker, orderQueue, removeIfIdle, topicsOf, type OrderKind } from '../background/order-queues.js';
import { ReplyChannel } from '../background/reply-channel.js';
import {
  moveStalledJobsToWait,
  moveToWait,
  releaseDeduplicationId,
  stalledCountOf,
} from '../protocol/compatibility.js';
import { FORMAT } from '../protocol/messages.js';
import { OUTAGE_MS } from '../protocol/redis-connection.js';
import { OrderExecution, summaryOf, type OrderOutcome, type WorkerEnvironment } from './order-execution.js';
import type { WorkerConfig } from './session.js';

const MAX_BEAT_MS = 250;
const RETRY_MS = 250;
/** An order whose run is in no worker's journal, as when it was pruned, must not come round for ever. */
const MAX_POSTPONED_MS = 24 * 3600 * 1000;

/** The BullMQ queue for one kind of order. */
interface OrderQueue {
  readonly kind: OrderKind;
  readonly queue: Queue<OrderData>;
  readonly fetcher: Worker<OrderData>;
}

interface HeldOrder {
  readonly source: OrderQueue;
  readonly job: Job<OrderData>;
  readonly execution: OrderExecution;
  /** Only a part has one. */
  readonly replyChannel: ReplyChannel | undefined;
  /** It is on its way back into the queue. */
  returning: boolean;
}

/** Takes orders from the queue, as many as the worker has slots, and keeps their leases. */
export class OrderConsumer {
  readonly #config: WorkerConfig;
  readonly #workerEnvironment: WorkerEnvironment;
  readonly #queues: readonly OrderQueue[];
  readonly #subscriber: Redis;
  readonly #token = randomUUID();
  readonly #held = new Map<string, HeldOrder>();
  readonly #conditions = new Conditions();
  readonly #timers: NodeJS.Timeout[];
  #fetching: Promise<void>[] = [];
  #leaving = false;
  #closed = false;

  constructor(config: WorkerConfig, workerEnvironment: WorkerEnvironment) {
    const { connection } = config;
    const { lease } = connection.address;
    this.#config = config;
    this.#workerEnvironment = workerEnvironment;
    this.#subscriber = connection.duplicate();
    // Deaths are counted here, so that the sender or the journal can be told.
    const stalls = { stalledInterval: Math.ceil(lease / 4), maxStalledCount: Number.MAX_SAFE_INTEGER };
    this.#queues = (['runs', 'parts'] as const).map((kind) => {
      const fetcher = connection.fetcher<OrderData>(kind, { lockDuration: lease, drainDelay: 1, ...stalls });
      return { kind, queue: orderQueue(connection, kind), fetcher };
    });
    this.#timers = [
      every(Math.min(lease / 4, MAX_BEAT_MS), () => Promise.allSettled([...this.#held.values()].map(this.#renew))),
      every(lease / 2, () => Promise.all(this.#queues.map(this.#requeueStalled))),
    ];
  }

  async start(): Promise<void> {
    const { connection } = this.#config;
    const { labels } = this.#workerEnvironment.catalog;
    const topics = labels.flatMap((label) => topicsOf(connection, connection.address.name, label));
    if (topics.length > 0) await this.#subscriber.subscribe(...topics);
    this.#fetching = this.#queues.map((source) => this.#fetch(source));
  }

  /** Hands back the orders that another worker can go on with. Resolves when the others have run to their end. */
  async drain(): Promise<void> {
    this.#leaving = true;
    for (const { execution } of this.#held.values()) if (execution.resumable) execution.handBack();
    await this.#conditions.until(() => this.#executions.every(({ resumable }) => resumable));
  }

  /** After `drain`. */
  async close(): Promise<void> {
    const { connection } = this.#config;
    await this.#conditions.until(() => this.#held.size === 0);
    this.#closed = true;
    this.#conditions.check();
    this.#timers.forEach(clearInterval);
    this.#subscriber.disconnect();
    const closing = this.#queues.map(({ fetcher }) => fetcher.close(true));
    await connection.waitBriefly(Promise.all([...closing, ...this.#fetching]));
    await this.#conditions.until(() => this.#held.size === 0);
    await connection.waitBriefly(Promise.all(this.#queues.map(({ queue }) => queue.close())));
  }

  get #executions(): OrderExecution[] {
    return [...this.#held.values()].map(({ execution }) => execution);
  }

  /** A worker that is leaving still takes parts while an order that must end here waits for some. */
  #wants(kind: OrderKind): boolean {
    if (!this.#leaving) return true;
    return kind === 'parts' && this.#executions.some(({ resumable, waits }) => !resumable && waits > 0);
  }

  /** A run keeps its slot while it waits for parts, which have their own. A part that waits for parts does not. */
  #hasRoom(kind: OrderKind): boolean {
    const busy = this.#executions.filter((held) => held.kind === kind && (kind === 'runs' || held.waits === 0));
    return busy.length < this.#config.concurrency;
  }

  async #fetch(source: OrderQueue): Promise<void> {
    const { connection } = this.#config;
    const { kind, fetcher } = source;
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
      const execution = new OrderExecution(kind, data, this.#workerEnvironment, () => this.#conditions.check());
      const replyChannel = kind === 'parts' ? new ReplyChannel(connection, connection.address.name, id) : undefined;
      const held = { source, job, execution, replyChannel, returning: false };
      this.#held.set(id, held);
      void this.#work(held, wanted).finally(() => {
        this.#held.delete(id);
        this.#conditions.check();
      });
    }
  }

  /** What cannot be said to Redis now is made up for when the lease has run out. */
  async #work(held: HeldOrder, wanted: boolean): Promise<void> {
    const { log } = this.#config;
    const outcome = wanted ? await this.#execute(held) : ({ is: 'handed back' } as const);
    const worthLogging = wanted && outcome.is !== 'running elsewhere' && (!held.replyChannel || 'reason' in outcome);
    if (worthLogging) log(summaryOf(held.job.data, outcome));
    held.returning = ['handed back', 'running elsewhere', 'postponed'].includes(outcome.is);
    await this.#ask(this.#acknowledge(held, outcome), undefined);
  }

  async #execute({ source, job, execution, replyChannel }: HeldOrder): Promise<OrderOutcome> {
    const { connection } = this.#config;
    const { data } = job;
    const able = data.format === FORMAT && this.#workerEnvironment.catalog.has(data);
    // The workers of a queue need not have the same files, and during a release not the same version.
    if (!able && (await this.#ask(hasWorker(connection, connection.address.name, data), true)))
      return { is: 'running elsewhere' };
    if (replyChannel) {
      const controlSignal = await this.#ask(replyChannel.controlSignal(), 'run');
      if (!controlSignal) return { is: 'over already' };
      execution.applySignal(controlSignal);
    }
    return execution.execute(await this.#ask(stalledCountOf(connection.redis, source.queue, job), 0));
  }

  async #acknowledge({ source, job, replyChannel }: HeldOrder, outcome: OrderOutcome): Promise<void> {
    const { connection, name } = this.#config;
    const { is } = outcome;
    if (is === 'ended') await replyChannel?.answer(outcome.reply);
    if (is === 'refused') await replyChannel?.answer({ refusal: `The worker ${name} refused. ${outcome.reason}` });
    if (is === 'handed back') await moveToWait(job, this.#token);
    else if (is === 'running elsewhere') await job.moveToDelayed(Date.now() + RETRY_MS, this.#token);
    else if (is === 'postponed' && Date.now() - job.timestamp < MAX_POSTPONED_MS) {
      await job.moveToDelayed(Date.now() + connection.address.lease, this.#token);
    } else {
      // If its lease has run out it may be waiting again, and must not run again.
      await job.moveToCompleted(null, this.#token, false).catch(() => source.queue.remove(job.id as string));
      if (!replyChannel) await releaseDeduplicationId(connection.redis, source.queue, job.data.id);
    }
    await removeIfIdle(connection, source.queue);
  }

  /** Gives `otherwise` if the commands fail, or if Redis is away while this worker wants to leave. */
  async #ask<T>(commands: Promise<T>, otherwise: T): Promise<T> {
    while (!(await settlesWithin(commands, OUTAGE_MS)))
      if (this.#leaving && !this.#config.connection.up) return otherwise;
    return commands.catch(() => otherwise);
  }

  readonly #renew = async ({ job, execution, replyChannel }: HeldOrder): Promise<void> => {
    await job.extendLock(this.#token, this.#config.connection.address.lease);
    if (replyChannel) execution.applySignal(await replyChannel.controlSignal());
  };

  /** As BullMQ's timer would, but only while there are jobs, since each check leaves keys behind. */
  readonly #requeueStalled = async ({ queue, fetcher }: OrderQueue): Promise<void> => {
    if ((await queue.getActiveCount()) === 0) return;
    await moveStalledJobsToWait(fetcher);
    await removeIfIdle(this.#config.connection, queue);
  };
}

/** Leaves a turn out while the one before has not ended, as when Redis is away. What fails is tried again. */
function every(ms: number, action: () => Promise<unknown>): NodeJS.Timeout {
  let turn: Promise<unknown> | undefined;
  const ended = (): undefined => (turn = undefined);
  return setInterval(() => void (turn ??= action().then(ended, ended)), ms);
}
