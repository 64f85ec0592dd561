import { expect } from 'chai';
import fc from 'fast-check';
import { ProcessorThread, type ProcessContext } from 'processor-thread';
import { RateLimiter } from '#internal/lib/engine/rate-limiter.js';
import { range, recorder, turns, useWarnings } from '../../support/runs.js';

const ATTEMPTS = 3;
const small = (max: number) => fc.nat({ max });
const plans = fc.record({
  steps: fc.array(fc.record({ waits: small(4), fails: fc.oneof(fc.constant(0), small(4)), key: fc.option(small(3)) }), {
    maxLength: 40,
    size: 'max',
  }),
  lanes: small(6),
  window: fc.integer({ min: 1, max: 12 }),
  source: fc.constantFrom('array', 'sync', 'async'),
  slowCollect: fc.boolean(),
});
type Plan = typeof plans extends fc.Arbitrary<infer T> ? T : never;
type Steer = (thread: Pick<ProcessorThread, 'pause' | 'resume' | 'cancel'>) => unknown;

/** Runs a plan, steering it at one of its events, and checks what must hold however the run ends. */
async function play({ steps, lanes, window, source, slowCollect }: Plan, steerAt = -1, steer?: Steer) {
  const broken: string[] = [];
  const [succeeded, failed, collected] = [[], [], []] as [number[], number[], number[]];
  const attempts = steps.map(() => 0);
  const running = new Set<number>();
  let paused = false;
  const isSettled = (index: number) => succeeded.includes(index) || failed.includes(index);
  const processor = {
    retry: { attempts: ATTEMPTS, interval: 0 },
    records: () => (source === 'array' ? steps : source === 'sync' ? steps.values() : slowly(steps)),
    key: ({ key }: Plan['steps'][number]) => key,
    async process({ waits, fails, key }: Plan['steps'][number], { index, attempt }: ProcessContext) {
      const earlier = range(index).filter((other) => !isSettled(other));
      if (key !== null && earlier.some((other) => steps[other]?.key === key)) broken.push(`key order at ${index}`);
      if (index - (earlier[0] ?? index) > (lanes === 0 ? 0 : window)) broken.push(`window at ${index}`);
      if (attempt !== ++attempts[index]! || isSettled(index) || running.has(index)) broken.push(`repeat at ${index}`);
      if (running.add(index).size > Math.max(lanes, 1)) broken.push(`lanes at ${index}`);
      if (paused && attempt > (announced[index] ?? 0)) broken.push(`pause at ${index}`);
      await turns(waits);
      running.delete(index);
      if (attempt <= fails) throw index;
      succeeded.push(index);
      return index;
    },
    recordError: (_: unknown, index: unknown) => void failed.push(index as number),
    collect: (index: number) => (collected.push(index), slowCollect && turns()),
  };
  const announced: number[] = [];
  let events = 0;
  const thread: ProcessorThread<Plan['steps'][number]> = new ProcessorThread(processor, {
    update(event) {
      if (event.type === 'beforeProcess' && !paused) announced[event.index] = event.attempt;
      if (event.type === 'paused' || event.type === 'resumed') paused = event.type === 'paused';
      if (event.type !== 'progress' && events++ === steerAt) steer?.(thread);
    },
  });
  const report = await (lanes === 0 ? thread.runSuccessive() : thread.runConcurrently(lanes, { window }));
  expect([...broken, ...running]).to.eql([]);
  expect(collected).to.eql(succeeded.toSorted((a, b) => a - b));
  expect(report).to.include({ processed: succeeded.length, failed: failed.length });
  expect(report.failures.map(({ index }) => index)).to.eql(failed.toSorted((a, b) => a - b));
  if (report.status === 'cancelled') return report;
  expect(attempts).to.eql(steps.map(({ fails }) => Math.min(fails + 1, ATTEMPTS)));
  expect(report.processed + report.failed).to.equal(steps.length);
  expect(report.retries).to.equal(attempts.reduce((sum, count) => sum + count - 1, 0));
  return report;
}

async function* slowly<T>(items: T[]) {
  for (const [index, item] of items.entries()) yield turns(index % 3).then(() => item);
}

describe('Any run', () => {
  useWarnings();
  const settings = { seed: 2, numRuns: 80 };

  it('gives each record one outcome, collects in order, and keeps to keys, lanes and the window', async () => {
    await fc.assert(
      fc.asyncProperty(plans, async (plan) => void expect((await play(plan)).status).to.match(/^completed/)),
      settings,
    );
  });

  it('loses and repeats nothing when it is paused at any point', async () => {
    const pause: Steer = (thread) => (thread.pause(), turns(8).then(() => thread.resume()));
    await fc.assert(
      fc.asyncProperty(plans, small(60), async (plan, at) => {
        expect((await play(plan, at, pause)).status).to.match(/^completed/);
      }),
      settings,
    );
  });

  it('collects exactly what succeeded when it is cancelled at any point', async () => {
    await fc.assert(
      fc.asyncProperty(plans, small(60), fc.boolean(), async (plan, at, drain) => {
        await play(plan, at, (thread) => thread.cancel({ drain }));
      }),
      settings,
    );
  });

  it('starts no more than the rate limit in any interval', () => {
    const delays = fc.array(fc.oneof(fc.constant(0), small(15), small(3000)), { maxLength: 120, size: 'max' });
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 20 }), delays, (limit, lateness) => {
        const limiter = new RateLimiter({ limit, interval: 1000 });
        let now = 0;
        const starts = lateness.map((late) => {
          now += Math.max(0, limiter.wait(now)) + late;
          limiter.started(undefined, now);
          return now;
        });
        starts.slice(limit).forEach((at, earlier) => expect(at - starts[earlier]!).to.be.above(999.999));
      }),
      settings,
    );
  });

  it('runs each record once, and counts it, when nothing collects or listens', async () => {
    const some = fc.uniqueArray(small(2999), { maxLength: 12 });
    const plan = fc.record({ lanes: fc.nat({ max: 12 }), slow: some, failing: some, cancelAt: fc.option(small(2999)) });
    await fc.assert(
      fc.asyncProperty(plan, async ({ lanes, slow, failing, cancelAt }) => {
        const started: number[] = [];
        const thread = new ProcessorThread({
          records: () => range(3000),
          recordError() {},
          async process(record: number, { index }: ProcessContext) {
            started.push(index === record ? record : NaN);
            if (record === cancelAt) thread.cancel({ drain: true });
            if (slow.includes(record)) await turns(3);
            if (failing.includes(record)) throw new Error(String(record));
          },
        });

        const report = await (lanes === 0 ? thread.runSuccessive() : thread.runConcurrently(lanes));

        const count = cancelAt === null ? 3000 : cancelAt + 1;
        const failed = failing.filter((record) => record < count).sort((a, b) => a - b);
        expect(started).to.eql(range(count));
        expect(report.processed).to.equal(count - failed.length);
        expect(report.failures.map(({ index, record }) => [index, record])).to.eql(failed.map((n) => [n, n]));
      }),
      { seed: 11, numRuns: 60 },
    );
  });

  it('makes ten attempts by default, and waits between them as retry says', async () => {
    const waits: number[] = [];
    const { setTimeout } = globalThis;
    const hurried = (action: () => void, ms: number) =>
      setTimeout(action, ms >= 1000 && ms < 60_000 ? 0 * waits.push(ms) : ms);
    const waitsOf = async (retry: true | object) => {
      await new ProcessorThread(
        { retry, records: () => [1], process: () => Promise.reject() },
        recorder('end'),
      ).runSuccessive();
      return waits.splice(0);
    };
    globalThis.setTimeout = hurried as never;
    try {
      expect(await waitsOf(true)).to.eql(range(9).map(() => 2000));
      expect(await waitsOf({ attempts: 5, interval: 1000, factor: 3, maxInterval: 10_000 })).to.eql([
        1000, 3000, 9000, 10_000,
      ]);
      const jittered = await waitsOf({ interval: 1000, jitter: true });
      expect(new Set(jittered).size).to.be.above(1);
      for (const wait of jittered) expect(wait).to.be.within(1000, 2000);
    } finally {
      globalThis.setTimeout = setTimeout;
    }
  });
});
