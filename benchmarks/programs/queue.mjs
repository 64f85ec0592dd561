// The coordinator. Workers are up before the clock starts. `ms` includes their joining the run, and `flowMs` does not.
import { Queue, QueueEvents } from 'bullmq';
import { Redis } from 'ioredis';
import { strictEqual } from 'node:assert';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { ProcessorThread } from 'processor-thread';
import { Doubling } from './queue-job.mjs';

const [kind, server] = process.argv.slice(2);
const [count, waitMs, workerCount, concurrency] = process.argv.slice(4).map(Number);
const name = `benchmark-${process.pid}`;
const redis = new Redis(server);
const job = new Doubling(count, waitMs);

const contenders = {
  chunks: async () => (await new ProcessorThread(job).runOnQueue(`${server}?name=${name}`)).result,

  /** Under a rate limit, however high, each record is a chunk. */
  paced: async () => (await new ProcessorThread(job).runOnQueue(`${server}?name=${name}`, { rateLimit: 1e9 })).result,

  /** BullMQ at its best: added in bulk, removed when done, and the results heard as events. */
  async single() {
    const connection = { url: server };
    const queue = new Queue(name, { connection, streams: { events: { maxLen: count * 5 } } });
    const events = new QueueEvents(name, { connection, lastEventId: '0' });
    let [sum, heard] = [0, 0];
    const ended = new Promise((resolve) => {
      events.on('completed', ({ returnvalue }) => {
        sum += Number(returnvalue);
        if (++heard === count) resolve();
      });
    });
    for (let start = 0; start < count; start += 1000) {
      const job = (_, place) => ({ name: 'record', data: start + place, opts: { removeOnComplete: true } });
      await queue.addBulk(Array.from({ length: Math.min(1000, count - start) }, job));
    }
    await ended;
    cleanUp = () => queue.obliterate({ force: true }).then(() => Promise.all([queue.close(), events.close()]));
    return sum;
  },
};

async function clocks() {
  const { user, system } = process.cpuUsage();
  const seconds = [...(await redis.info('cpu')).matchAll(/^used_cpu_(?:sys|user):([\d.]+)/gm)];
  const redisMs = seconds.reduce((sum, [, value]) => sum + value * 1000, 0);
  return { ms: performance.now(), coordinatorMs: (user + system) / 1000, redisMs };
}

let cleanUp = () => {};
const workerFile = new URL('./queue-worker.mjs', import.meta.url);
const workers = Array.from({ length: workerCount }, () => fork(workerFile, [kind, server, name, concurrency]));
await Promise.all(workers.map((worker) => once(worker, 'message')));
const before = await clocks();
const sum = await contenders[kind]();
const after = await clocks();
await Promise.all(workers.map((worker) => (worker.disconnect(), once(worker, 'exit'))));
await cleanUp();
redis.disconnect();
strictEqual(sum, count * (count - 1));
const spent = Object.keys(after).map((clock) => [clock, after[clock] - before[clock]]);
console.log(JSON.stringify({ ...Object.fromEntries(spent), flowMs: job.flowMs }));
