import { expect } from 'chai';
import fc from 'fast-check';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { BatchProcessor, Count, loadJob, NullProcessor, ProcessorThread, type RunOptions } from 'processor-thread';
import { EventRecorder } from 'processor-thread/testing';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { modes } from '../../support/modes.js';
import { range, turns, useWarnings } from '../../support/runs.js';

const JOB = new URL('../../fixtures/runtime/batch-job.mjs', import.meta.url);

for (const mode of modes) {
  describe(`processBatch: ${mode.name}`, () => {
    mode.prepare?.([JOB]);
    const scratch = useScratchFolder();
    const warnings = useWarnings();
    const calls = () =>
      readFileSync(scratch('trace'), 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line))
        .sort((a, b) => a.index - b.index || a.attempt - b.attempt);

    async function start(params: object, options: RunOptions = {}) {
      const job = new Count(await loadJob(JOB, { trace: scratch('trace'), ...params }));
      const seen = new EventRecorder();
      return { job, seen, ended: mode.run(new ProcessorThread(job, seen), options) };
    }

    it('takes full batches of 1,000, once a throttle lets it, and counts and collects records', async () => {
      const { job, seen, ended } = await start({ count: 2600, gate: scratch('gate') }, { limit: 2500 });
      expect((await seen.next('throttleStarted')).reason).to.equal('the gate is shut');
      expect((await seen.next('progress')).heldBack).to.equal('the gate is shut');
      expect(existsSync(scratch('trace'))).to.equal(false);
      writeFileSync(scratch('gate'), '');
      const report = await ended;
      expect(report).to.include({ status: 'completed', processed: 2500, mode: mode.name });
      expect(report.result).to.eql(range(2500).map((n) => [n, n * 2, true]));
      expect(calls().map(({ size }) => size)).to.eql([1000, 1000, 500]);
      expect(job.processedRecordsCount).to.equal(2500);
      expect(seen.ofType('beforeProcess')).to.have.length(2500);
      expect(seen.ofType('afterProcess').find(({ index }) => index === 7)).to.include({ value: 14 });
      expect(seen.ofType('throttleEnded')).to.have.length(1);
      expect(await warnings()).to.eql([]);
    });

    it('retries a batch whole, and fails all records of one that fails for good', async () => {
      const failing = { 1: 2, 5: 'always' };
      const { job, seen, ended } = await start({
        count: 10,
        batchSize: 4,
        failing,
        retry: { attempts: 3, interval: 1 },
      });
      const report = await ended;
      expect(report).to.include({ processed: 6, failed: 4, retries: 8 });
      expect(report.failures.map(({ index }) => index)).to.eql([4, 5, 6, 7]);
      expect(Reflect.get(job, 'rescued')).to.eql([4, 5, 6, 7]);
      expect(seen.ofType('retry')).to.have.length(8);
      expect(calls().map(({ index, attempt }) => `${index}:${attempt}`)).to.eql(['0:1', '0:2', '0:3', '4:1', '8:1']);
    });

    it('ends the run when the values cannot be matched with the records', async () => {
      const { ended } = await start({ count: 10, batchSize: 4, gives: [1, 2, 3] });
      expect(await rejection(ended)).to.include({ code: 'ERR_BATCH' });
    });
  });
}

describe('processBatch', () => {
  const sizesOf = (batches: unknown[][]) => batches.map(({ length }) => length);

  it('gives every record once and in order, whatever the sizes, the source and the window', async () => {
    const setups = fc.record({
      count: fc.nat(200),
      batchSize: fc.integer({ min: 1, max: 50 }),
      lanes: fc.nat(4),
      window: fc.option(fc.integer({ min: 1, max: 60 }), { nil: undefined }),
      kind: fc.constantFrom('array', 'generator', 'async'),
    });
    const property = fc.asyncProperty(setups, async ({ count, batchSize, lanes, window, kind }) => {
      const batches: number[][] = [];
      const collected: number[] = [];
      async function* slowly() {
        for (const n of range(count)) yield n % 7 === 0 ? turns().then(() => n) : n;
      }
      const thread = new ProcessorThread({
        batchSize,
        records: () => (kind === 'array' ? range(count) : kind === 'async' ? slowly() : range(count).values()),
        processBatch: (records) => (batches.push(records), turns(records.length % 3).then(() => records)),
        collect: (value) => collected.push(value),
      });
      await (lanes ? thread.runConcurrently(lanes, { window }) : thread.runSuccessive());
      expect(batches.flat()).to.eql(range(count));
      expect(collected).to.eql(range(count));
      expect(sizesOf(batches).slice(0, -1)).to.eql(range(Math.ceil(count / batchSize) - 1).map(() => batchSize));
    });
    await fc.assert(property, { seed: 14, numRuns: 150 });
  });

  it("keeps a BatchProcessor's size, and does not wait to fill a batch that the source waits for", async () => {
    const left = range(25);
    const batches: number[][] = [];
    class Drain extends BatchProcessor<number> {
      override fetchBatch = () => left.slice(0, 7);
      processBatch(records: number[]) {
        batches.push(records);
        left.splice(0, records.length);
      }
    }
    await new ProcessorThread(new Drain()).runConcurrently(3);
    expect(sizesOf(batches)).to.eql([7, 7, 7, 4]);
  });

  it('goes on with a short batch when the source falls silent', async () => {
    let taken: () => void;
    async function* records() {
      yield 1;
      await new Promise<void>((resolve) => (taken = resolve));
    }
    const report = await new ProcessorThread({ records, processBatch: () => taken() }).runSuccessive();
    expect(report.processed).to.equal(1);
  });

  it('is left alone when the processor has a process of its own', async () => {
    class Helper extends NullProcessor<number> {
      seen: unknown[] = [];
      override records = () => [1, 2];
      override process(n: number) {
        this.processBatch(`n${n}`);
      }
      processBatch(text: string) {
        this.seen.push(text);
      }
    }
    const job = new Helper();
    await new ProcessorThread(job).runSuccessive();
    expect(job.seen).to.eql(['n1', 'n2']);
  });

  it('runs again only the records that recordError asks to redo', async () => {
    const batches: number[][] = [];
    const report = await new ProcessorThread({
      records: () => range(4),
      processBatch(records) {
        if (batches.push(records) === 1) throw new Error('no');
      },
      recordError: (n) => (n % 2 === 1 ? 'redo' : undefined),
    }).runSuccessive();
    expect(batches).to.eql([range(4), [1, 3]]);
    expect(report).to.include({ processed: 2, failed: 2 });
  });

  it('cuts batches to the rate limit, times a call out, and refuses key', async () => {
    const batches: number[][] = [];
    const job = { records: () => range(5), processBatch: (records: number[]) => void batches.push(records) };
    await new ProcessorThread(job).runSuccessive({ rateLimit: { limit: 2, interval: 5 } });
    expect(sizesOf(batches)).to.eql([2, 2, 1]);

    const slow = await new ProcessorThread({
      ...job,
      processBatch: (_, { signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve)),
      recordError() {},
    }).runSuccessive({ timeout: 5 });
    expect(slow.failures.map(({ error }) => Object(error).code)).to.eql(range(5).map(() => 'ERR_TIMEOUT'));

    const keyed = new ProcessorThread(Object.assign(job, { key: String })).runSuccessive();
    expect((await rejection(keyed)).message).to.include('both key() and processBatch()');
  });

  it('lets a batch be sorted, unless collect would then get the wrong values', async () => {
    const job = { records: () => [2, 1], processBatch: (records: number[]) => records.sort() };
    expect(await new ProcessorThread(job).runSuccessive()).to.include({ processed: 2 });
    const collecting = new ProcessorThread({ ...job, collect: (value) => value }).runSuccessive();
    expect((await rejection(collecting)).message).to.include('Sort a copy');
  });

  it('is called with one record at a time under runAs', async () => {
    const thread = new ProcessorThread({ records: () => [], processBatch: (ns: number[]) => ns.map((n) => n + 1) });
    await thread.runAs(async (observed) => expect(await observed.process(1)).to.equal(2));
  });
});
