// What the versions of BullMQ from 4.0 on do differently, or lack. The types that are imported are those of the newest.
import type { Job, Queue, Worker } from 'bullmq';
import type { Redis } from 'ioredis';

/** A sender that dies before it has added its job holds the id for this long. */
const RESERVATION_MS = 10_000;

const RESERVE = `
  redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2])
  return redis.call('GET', KEYS[1])`;
const RELEASE_IF_ENDED = `
  if redis.call('PTTL', KEYS[1]) == -1 and redis.call('EXISTS', ARGV[1] .. redis.call('GET', KEYS[1])) == 0 then
    redis.call('DEL', KEYS[1])
  end`;

/** Adds an order unless the queue has one with the same `data.id`. Gives the id of the job that is in the queue. */
export async function addOrderOnce(redis: Redis, queue: Queue, data: { id: string }, jobId: string): Promise<string> {
  const { id } = data;
  await releaseDeduplicationId(redis, queue, id);
  if (has(queue, 'getDeduplicationJobId'))
    return (await queue.add('order', data, { jobId, deduplication: { id } })).id ?? jobId;

  const key = deduplicationKey(queue, id);
  const holder = String(await redis.eval(RESERVE, 1, key, jobId, RESERVATION_MS));
  if (holder !== jobId) return holder;
  await queue.add('order', data, { jobId });
  await redis.persist(key);
  // A worker that has ended the job already left the id alone, since it was still a reservation.
  await releaseDeduplicationId(redis, queue, id);
  return jobId;
}

/** Frees the id if its job has ended. A BullMQ without deduplication leaves it taken. */
export async function releaseDeduplicationId(redis: Redis, queue: Queue, id: string): Promise<void> {
  await redis.eval(RELEASE_IF_ENDED, 1, deduplicationKey(queue, id), queue.toKey(''));
}

export async function moveToWait(job: Job, token: string): Promise<void> {
  await (has(job, 'moveToWait') ? job.moveToWait(token) : job.moveToDelayed(Date.now(), token));
}

export async function moveStalledJobsToWait(worker: Worker): Promise<void> {
  const owner: unknown = has(worker, 'getBackend') ? worker.getBackend() : worker;
  await (owner as { moveStalledJobsToWait(): Promise<unknown> }).moveStalledJobsToWait();
}

/** How often the job's lease has run out. */
export async function stalledCountOf(redis: Redis, queue: Queue, job: Job): Promise<number> {
  if (has(job, 'stalledCounter')) return job.stalledCounter;
  return Number(await redis.hget(queue.toKey(String(job.id)), 'stalledCounter'));
}

/** BullMQ's own key, so that senders with different versions see each other's jobs. */
function deduplicationKey(queue: Queue, id: string): string {
  return queue.toKey(`de:${id}`);
}

/** With `in`, the compiler would take the other branch for dead code. */
function has<T extends object>(object: T, member: keyof T): boolean {
  return member in object;
}
