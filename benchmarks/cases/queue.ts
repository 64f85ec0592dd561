import { Redis } from 'ioredis';
import { defineCase, program, type Sample } from '../harness.js';

const server = process.env.REDIS_URL ?? 'redis://127.0.0.1:6379';
const [MANY, FEW, WAITING] = [500_000, 10_000, 2400];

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

/** Of the latest run. CPU times have rows of their own. That of Redis includes whatever else it is serving. */
let costs: Costs;

const [CHUNKS, SINGLE] = ['runOnQueue, 500,000 records', 'a BullMQ job for each, 10,000 records'] as const;
const [COORDINATOR, REDIS] = ["runOnQueue, the coordinator's CPU time", "runOnQueue, Redis's CPU time"] as const;

export default [
  defineCase({
    title: 'No-op records on a queue, with one worker process',
    rounds: 1,
    before,
    contenders: {
      [CHUNKS]: async () => (costs = await run('chunks', MANY)),
      [COORDINATOR]: async () => ({ ms: costs.coordinatorMs }),
      [REDIS]: async () => ({ ms: costs.redisMs }),
      [SINGLE]: () => run('single', FEW),
    },
    targets: [
      {
        label: 'throughput over a BullMQ job for each record',
        value: (m) => MANY / m[CHUNKS].ms / (FEW / m[SINGLE].ms),
        atLeast: 10,
      },
      ...([COORDINATOR, REDIS] as const).map((name) => ({
        label: `workers of 1,000 records a second that fill ${name === REDIS ? 'Redis' : 'the coordinator'}`,
        value: (m: Record<string, Sample>) => MANY / m[name].ms,
        atLeast: 4,
        unit: '',
      })),
    ],
  }),
  defineCase({
    title: '2,400 records that wait 10 ms, one at a time on each worker of a queue, timed from the first record',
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
