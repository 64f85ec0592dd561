import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Queue } from 'bullmq';
import type { Order, Sender } from '../../../lib/contracts/background.js';
import type { RunControl } from '../../../lib/contracts/run-control.js';
import { settlesWithin } from '../../../lib/support/awaitable.js';
import { ProcessorError } from '../../../lib/support/errors.js';
import { printWarning } from '../../../lib/support/print-warning.js';
import { queueName, type Address } from '../protocol/address.js';
import { addOrderOnce } from '../protocol/compatibility.js';
import {
  isRefusedByRedis,
  LIFE_IN_LEASES,
  OUTAGE_MS,
  queueError,
  type RedisConnection,
} from '../protocol/redis-connection.js';
import { ConnectionPool } from './connection-pool.js';
import { dataOf, type OrderData } from './order-data.js';
import { hasWorker, removeIfIdle } from './order-queues.js';
import { ReplyChannel, type ControlSignal } from './reply-channel.js';

const ENQUEUE_MS = 10_000;
const BEAT_MS = 200;
const BEATS_BETWEEN_CHECKS = 10;

/** What each run has been told, so that its many parts say it once. */
const warnings = new WeakMap<RunControl, Set<string>>();

/** Resolves once Redis has the order. */
export function enqueue(address: Address, order: Order): Promise<void> {
  const to = destinationOf(address, order);
  const data = dataOf(order);
  return ConnectionPool.use(address, async (pool) => {
    const adding = add(pool.connection, pool.queue('runs', to.name), data);
    const sending = Promise.all([adding, hasWorker(pool.connection, to.name, data)]);
    if (!(await settlesWithin(sending, ENQUEUE_MS))) throw queueError(address, `no answer in ${ENQUEUE_MS} ms`);
    const [added, hasAWorker] = await sending.catch((error: unknown) => Promise.reject(queueError(address, error)));
    if (!added) {
      throw new ProcessorError('ERR_RUN_LIVE', `The same run of ${order.job} is waiting or under way. Let it end.`);
    }
    if (!hasAWorker) printWarning(waitingMessage(to, data));
  });
}

/** Resolves to a worker's reply. The order is sent again whenever Redis has lost it. */
export function runOnWorker(address: Address, order: Order, sender: Sender): Promise<Uint8Array> {
  const to = destinationOf(address, order);
  const data = dataOf(order);
  return ConnectionPool.use(address, async (pool) => {
    for (;;) {
      sender.signal.throwIfAborted();
      const reply = await sendPart(pool, to, data, sender);
      if (reply !== 'lost') return reply;
    }
  });
}

function destinationOf(address: Address, { queue }: Order): Address {
  return { ...address, name: queueName(queue ?? address.name) };
}

/** False if the same order is there. One that a worker holds gets a moment, since its run may have just ended. */
async function add({ redis }: RedisConnection, queue: Queue<OrderData>, data: OrderData): Promise<boolean> {
  const jobId = randomUUID();
  for (let beat = 0; beat < BEATS_BETWEEN_CHECKS; beat++) {
    const id = await addOrderOnce(redis, queue, data, jobId);
    if (id === jobId) return true;
    if (!['active', 'unknown'].includes(await queue.getJobState(id))) break;
    await sleep(BEAT_MS);
  }
  return false;
}

function waitingMessage({ name, label }: Address, { job }: OrderData): string {
  const fix = 'Start one with "processor worker FILE --queue URL".';
  return `${job} is waiting for a worker that has its file, on the queue "${name}" at ${label}. ${fix}`;
}

type Reply = Uint8Array | 'lost';

/** One sending of a part, until its reply. */
async function sendPart(pool: ConnectionPool, to: Address, data: OrderData, sender: Sender): Promise<Reply> {
  const { connection } = pool;
  const queue = pool.queue('parts', to.name);
  const channel = new ReplyChannel(connection, to.name, randomUUID());
  const life = to.lease * LIFE_IN_LEASES;

  async function poll(thorough: boolean): Promise<Reply | undefined> {
    // BullMQ gives up a job only if no worker holds its lease.
    const gone = sender.signal.aborted
      ? (await queue.remove(channel.id)) === 1
      : thorough && (await queue.getJobState(channel.id)) === 'unknown';
    // Read last, because a worker replies and only then ends the job.
    const reply = await channel.renew(controlSignalOf(sender), life);
    if (!reply && thorough && !(await hasWorker(connection, to.name, data))) warnOnce(sender, waitingMessage(to, data));
    return reply ?? (gone ? 'lost' : undefined);
  }

  /** Waits for Redis for as long as it takes, unless the sender stops. Gives nothing if the connection cut it off. */
  async function ask<T>(command: Promise<T>): Promise<T | undefined> {
    while (!(await settlesWithin(command, OUTAGE_MS))) {
      sender.signal.throwIfAborted();
      warnOnce(sender, `Redis at ${to.label} does not answer. The run waits for it.`);
    }
    return command.catch((error: unknown) => {
      if (isRefusedByRedis(error)) throw queueError(to, error);
      return undefined;
    });
  }

  let wake = (): void => {};
  const stopListening = pool.listen(channel.topic, () => wake());
  try {
    await ask(channel.open(controlSignalOf(sender), life));
    await ask(queue.add('order', data, { jobId: channel.id }));
    for (let beat = 1; ; beat++) {
      const woken = new Promise<void>((resolve) => (wake = resolve));
      const reply = await ask(poll(beat % BEATS_BETWEEN_CHECKS === 0));
      if (reply) return reply;
      await settlesWithin(woken, Math.min(BEAT_MS, to.lease / 2));
    }
  } finally {
    stopListening();
    if (connection.up) await connection.waitBriefly(Promise.all([channel.close(), removeIfIdle(connection, queue)]));
  }
}

function controlSignalOf({ signal, parent }: Sender): ControlSignal {
  if (signal.aborted) return parent?.stopping && !parent.interrupting ? 'drain' : 'interrupt';
  return parent?.paused ? 'pause' : 'run';
}

function warnOnce({ parent }: Sender, message: string): void {
  if (!parent || warnings.get(parent)?.has(message)) return;
  warnings.set(parent, new Set(warnings.get(parent)).add(message));
  parent.warn(message);
}
