import type { Queue } from 'bullmq';
import { FORMAT } from '../protocol/messages.js';
import type { RedisConnection } from '../protocol/redis-connection.js';
import type { OrderData } from './order-data.js';

/**
 * A named queue is two in BullMQ. `runs` holds what nobody waits for, and `parts` what a run waits for. Workers have
 * slots for each, so that runs can never take all the slots that their own parts need.
 */
export type OrderKind = 'runs' | 'parts';

// BullMQ's own way to remove a queue would also remove a job that is added at that moment.
const REMOVE_IF_IDLE = `
  if redis.call('EXISTS', unpack(KEYS, 1, 4)) == 0 and redis.call('HEXISTS', KEYS[5], 'paused') == 0 then
    redis.call('DEL', unpack(KEYS, 5))
  end`;
const KEYS_OF_JOBS = ['wait', 'active', 'delayed', 'paused'];
const KEYS_OF_QUEUE = ['meta', 'id', 'events', 'marker', 'stalled', 'stalled-check'];

export function orderQueue(connection: RedisConnection, kind: OrderKind, name?: string): Queue<OrderData> {
  const queue = connection.queue<OrderData>(kind, { prefix: connection.prefix(name), skipMetasUpdate: true });
  // Older versions of BullMQ write the queue's settings all the same.
  const cleaning = queue.waitUntilReady().then(() => removeIfIdle(connection, queue));
  cleaning.catch(() => {});
  return queue;
}

/** Removes what BullMQ keeps of a queue, if it has no job. */
export async function removeIfIdle(connection: RedisConnection, queue: Queue<OrderData>): Promise<void> {
  const keys = [...KEYS_OF_JOBS, ...KEYS_OF_QUEUE].map((type) => queue.toKey(type));
  await connection.redis.eval(REMOVE_IF_IDLE, keys.length, ...keys);
}

/** A worker subscribes to these for the jobs that it has. That needs no key, and ends when the worker dies. */
export function topicsOf(connection: RedisConnection, queueName: string, label: Partial<OrderData>): string[] {
  const { job, file, format = FORMAT } = label;
  // Topics are shared by all the databases of a server.
  const start = `${connection.prefix(queueName)}:${connection.redis.options.db}:can-${format}`;
  const known = Object.entries({ job, file }).filter(([, name]) => name !== undefined);
  return known.map(([kind, name]) => `${start}:${kind}:${name}`);
}

/** Whether any worker that is up has the job of this order, and reads its format. */
export async function hasWorker(connection: RedisConnection, queueName: string, data: OrderData): Promise<boolean> {
  const counts = await connection.redis.pubsub('NUMSUB', ...topicsOf(connection, queueName, data));
  return counts.some((count, index) => index % 2 === 1 && Number(count) > 0);
}
