import { Redis } from 'ioredis';
import { defineCase, program, type Sample } from '../harness.js';

const server = process.env.REDIS_URL ?? 'redis://127.0.0.1:6379';
const [MANY, FEW, WAITING] = [500_000, 5000, 2000];

type Costs = Sample & { readonly coordinatorMs: number; readonly redisMs: number; readonly flowMs: number };

async function before() {
  const redis = new Redis(server, { retryStrategy: () => null }).on('error', () => {});
  const skipped = await redis.ping().then(
    () => undefined,
    () => 'there is no Redis; set REDIS_URL',
  );
  redis.disconnect();
  return skipped;
}

const run = (kind: string, records: number, { waitMs = 0, workers = 1, concurrency = 100 } = {}) =>
  program('queue', kind, server, records, waitMs, workers, concurrency) as Promise<Costs>;

const waiting = (workers: number) => async () => ({
  ms: (await run('chunks', WAITING, { waitMs: 10, workers, concurrency: 1 })).flowMs,
});

/** A run, and rows for the CPU time that it took. That of Redis includes whatever else it is serving. */
function withCosts(name: string, kind: string, records: number, concurrency: number) {
  let latest: Costs;
  return {
    [name]: async () => (latest = await run(kind, records, { concurrency })),
    [`${name}: CPU of the coordinator`]: async () => ({ ms: latest.coordinatorMs }),
    [`${name}: CPU of Redis`]: async () => ({ ms: latest.redisMs }),
  };
}

const [CHUNKS, SINGLE] = ['runOnQueue, 500,000 records', 'a BullMQ job for each of 5,000'];

export default [
  defineCase<string>({
    title: 'No-op records on a queue, with one worker process',
    rounds: 1,
    before,
    contenders: {
      ...withCosts(CHUNKS, 'chunks', MANY, 100),
      ...withCosts('runOnQueue, 1,000 chunks of one record', 'paced', 1000, 10),
      [SINGLE]: () => run('single', FEW),
    },
    targets: [
      {
        label: 'throughput over a BullMQ job for each record',
        value: (m) => MANY / m[CHUNKS].ms / (FEW / m[SINGLE].ms),
        atLeast: 10,
      },
    ],
  }),
  defineCase({
    title: '2,000 records that wait 10 ms, one at a time on each worker of a queue, timed after the first 200',
    rounds: 1,
    before,
    contenders: {
      'one worker': waiting(1),
      'four workers': waiting(4),
    },
    targets: [
      {
        label: 'speed-up from one worker to four',
        value: (m) => m['one worker'].ms / m['four workers'].ms,
        atLeast: 3.5,
      },
    ],
  }),
];
