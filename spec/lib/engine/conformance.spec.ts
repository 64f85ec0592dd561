import { expect } from 'chai';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { Count, loadJob, ProcessorThread, type Processor, type RunOptions } from 'processor-thread';
import { filter, firstValueFrom, skip } from 'rxjs';
import { throwables } from '../../fixtures/runtime/scripted-job.mjs';
import { eventually, rejection, useScratchFolder } from '../../support/environment.js';
import { modes } from '../../support/modes.js';
import { range, recorder, useWarnings } from '../../support/runs.js';

type Step = Record<string, unknown>;
type Job = Processor<Step, unknown, unknown[]> & { collected: unknown[]; rescued: unknown[] };
type Note = { what: string; index: number; attempt: number };

const JOB = new URL('../../fixtures/runtime/scripted-job.mjs', import.meta.url);
const ALWAYS = 1000;
const quickly = (attempts: number) => ({ attempts, interval: 1 });
const plain = (count: number): Step[] => range(count).map(() => ({}));

for (const mode of modes) {
  describe(`Every run mode: ${mode.name}`, () => {
    mode.prepare?.([JOB]);
    const scratch = useScratchFolder();
    const warnings = useWarnings();
    const open = (gate: string) => writeFileSync(scratch(gate), '');

    function trace(...kinds: string[]): Note[] {
      const lines = existsSync(scratch('trace')) ? readFileSync(scratch('trace'), 'utf8').split('\n').slice(0, -1) : [];
      return lines.map((line) => JSON.parse(line) as Note).filter(({ what }) => kinds.includes(what));
    }
    const begun = () => trace('begin').map(({ index }) => index);
    const inOrder = (indexes: number[]) => indexes.toSorted((a, b) => a - b);

    async function start(script: Step[], params: Step = {}, options: RunOptions = {}) {
      const job = new Count(await loadJob<Job>(JOB, { script, folder: scratch(), ...params }));
      const seen = recorder('retry', 'recordFailed', 'end', 'failure', 'warning');
      const thread = new ProcessorThread(job, seen);
      const ended = mode.run(thread, options).finally(() => {
        expect([...seen.of('end'), ...seen.of('failure')].map(({ report }) => report.mode)).to.eql([mode.name]);
      });
      return { job, seen, thread, ended };
    }

    async function run(...args: Parameters<typeof start>) {
      const { ended, ...rest } = await start(...args);
      return { report: await ended, ...rest };
    }

    it('runs each record once, and collects in source order however long each takes', async () => {
      const { report, job } = await run(range(300).map((index) => ({ ms: index % 50 === 0 ? 15 : 0 })));
      expect(report).to.deep.include({ status: 'completed', result: range(300), processed: 300, failures: [] });
      expect(report).to.include({ failed: 0, retries: 0, repeated: 0, total: 300 });
      expect(inOrder(begun())).to.eql(range(300));
      expect(job.processedRecordsCount).to.equal(300);
      expect(await warnings()).to.eql([]);
    });

    it('completes when there are no records', async () => {
      expect((await run([])).report).to.deep.include({ status: 'completed', result: [], processed: 0, total: 0 });
    });

    it('gives process what start loaded and what setup opened, and tears down each setup', async () => {
      expect((await run([{ greets: true }])).report.result).to.eql(['hello']);
      const notes = trace('setup', 'begin', 'teardown').map(({ what }) => what);
      expect(notes.join()).to.match(/^setup,.*begin,.*teardown$/);
      expect(trace('teardown')).to.have.length(trace('setup').length);
    });

    it('keeps as many records in flight as it has lanes, and no more', async () => {
      const { ended } = await start(range(12).map(() => ({ until: 'go' })));
      await eventually(() => begun().length >= mode.lanes);
      open('go');
      await ended;
      let inFlight = 0;
      const levels = trace('begin', 'end').map(({ what }) => (inFlight += what === 'begin' ? 1 : -1));
      expect(Math.max(...levels)).to.equal(mode.lanes);
    });

    if (mode.lanes > 1) {
      it('lets the other records pass a slow one', async () => {
        const { ended } = await start([...plain(200), { until: 'go' }, ...plain(200)]);
        await eventually(() => trace('end').length === 400);
        open('go');
        expect((await ended).result).to.eql(range(401));
      });
    }

    it('goes on after a failed record, and reports the first 100 in source order', async () => {
      const script = range(240).map((index) => ({ fails: index % 2, ms: index === 1 ? 20 : 0 }));
      const { report, job } = await run(script);
      expect(report).to.include({ status: 'completed_with_failures', processed: 120, failed: 120, retries: 0 });
      expect(report.result).to.eql(range(120).map((half) => half * 2));
      expect(report.failures.map(({ index }) => index)).to.eql(range(100).map((half) => half * 2 + 1));
      expect(report.failures[0]?.record).to.equal(script[1]);
      expect(job.rescued).to.have.length(120);
    });

    it('retries until a record succeeds or has used up its attempts', async () => {
      const { report, job, seen } = await run([{ fails: 2 }, { fails: ALWAYS }, {}], { retry: quickly(3) });
      expect(report).to.deep.include({ result: [0, 2], processed: 2, failed: 1, retries: 4 });
      expect(inOrder(begun())).to.eql([0, 0, 0, 1, 1, 1, 2]);
      const retried = seen.of('retry').map(({ index, attempt }) => `${index}.${attempt}`);
      expect(retried).to.have.members(['0.1', '0.2', '1.1', '1.2']);
      expect(job.rescued).to.have.length(1);
    });

    it('retries anything that is thrown, and reports it as thrown', async () => {
      const kinds = ['string', 'null', 'undefined', 'object', 'frozen', 'typeError', 'aggregate'] as const;
      const script = kinds.map((throws) => ({ fails: ALWAYS, throws }));
      const { report } = await run(script, { retry: quickly(2) });
      expect(report).to.include({ failed: kinds.length, retries: kinds.length });
      expect(report.failures.map(({ error }) => error)).to.eql(kinds.map((kind) => throwables[kind]()));
      expect(report.failures[5]?.error).to.be.instanceOf(TypeError);
      expect(report.failures[6]?.error).to.have.deep.property('errors', [new TypeError('One.'), 'two']);
    });

    it("keeps an error's class, name, code, cause, stack and fields, and so its retry decision", async () => {
      const script = ['quota', 'error'].map((throws) => ({ fails: ALWAYS, throws }));
      const { report } = await run(script, { retry: quickly(3), retryQuotaOnly: true });
      const { QuotaError } = await import(JOB.href);
      const error = report.failures[0]?.error as Error & { details: unknown };
      expect(error).to.be.instanceOf(QuotaError);
      expect(error).to.include({ name: 'QuotaError', code: 'E_QUOTA', message: 'Over quota.' });
      expect(error.details).to.eql({ resetAt: new Date(0), left: 0n });
      expect(error.cause).to.be.instanceOf(RangeError).and.include({ message: 'Too many.' });
      expect(error.stack).to.include('scripted-job.mjs');
      expect(inOrder(begun())).to.eql([0, 0, 0, 1]);
    });

    it('does not retry a PermanentError', async () => {
      const { report } = await run([{ fails: ALWAYS, throws: 'permanent' }], { retry: quickly(3) });
      expect(report).to.include({ failed: 1, retries: 0 });
    });

    it("runs a record again, with fresh attempts, when recordError returns 'redo'", async () => {
      const { report, job } = await run([{ fails: 3 }, {}], { retry: quickly(2), redos: 1 });
      expect(report).to.deep.include({ status: 'completed', result: [0, 1], failed: 0, retries: 2 });
      expect(job.rescued).to.have.length(1);
    });

    it("puts an end to 'redo'", async () => {
      const { report } = await run([{ fails: ALWAYS }, {}], { redos: ALWAYS });
      expect(report).to.deep.include({ result: [1], failed: 1 });
      expect(begun()).to.have.length(102);
      expect((await warnings()).join()).to.include('redo record 0 more than 100 times');
    });

    it('aborts the signal at the timeout, and holds the retry and the key until that attempt has ended', async () => {
      const script = [{ hangs: ALWAYS, lingers: 20, key: 'a' }, { key: 'a' }];
      const { report } = await run(script, { retry: quickly(2) }, { timeout: 250 });
      expect(report.failures[0]?.error).to.include({ name: 'TimeoutError', code: 'ERR_TIMEOUT' });
      const notes = trace('begin', 'end').map(({ what, index }) => `${what} ${index}`);
      expect(notes.slice(0, 6)).to.eql(['begin 0', 'end 0', 'begin 0', 'end 0', 'begin 1', 'end 1']);
    });

    it('keeps the signal in a copy of the context', async () => {
      const { ended, thread } = await start([{ spreads: true, hangs: ALWAYS }]);
      await eventually(() => begun().length === 1);
      thread.cancel();
      await eventually(() => trace('end').length === 1, 5000);
      expect(await ended).to.include({ status: 'cancelled', processed: 0, failed: 0 });
    });

    it('fails the run when an attempt outlives its timeout and the grace period', async () => {
      const { ended } = await start([{ until: 'go' }], { retry: quickly(3) }, { timeout: 20, grace: 20 });
      const error = await rejection(ended);
      open('go');
      await eventually(() => trace('end').length === 1);
      expect(error).to.include({ code: 'ERR_STUCK' });
      expect(error.message).to.include('record 0');
      expect(begun()).to.eql([0]);
    });

    it('runs the records of one key one at a time, in source order, across retries', async () => {
      const script = range(45).map((index) => ({ key: index % 3, fails: index % 4 === 0 ? 2 : 0, ms: index % 2 }));
      expect((await run(script, { retry: quickly(3) })).report.result).to.eql(range(45));
      for (const key of range(3)) {
        const notes = trace('begin', 'end').filter(({ index }) => index % 3 === key);
        const indexes = notes.map(({ index }) => index);
        expect(indexes).to.eql(inOrder(indexes));
        expect(notes.map(({ what }) => what).join('')).to.match(/^(beginend)+$/);
      }
    });

    it('starts no more attempts than the rate limit allows, retries included', async () => {
      const rateLimit = { limit: 1, interval: 3_600_000 };
      const { ended, thread, seen } = await start([{ fails: 1 }, {}, {}], { retry: quickly(2) }, { rateLimit });
      await eventually(() => seen.of('retry').length === 1);
      await someProgress(thread);
      thread.cancel();
      expect(await ended).to.include({ status: 'cancelled', processed: 0, failed: 0 });
      expect(begun()).to.eql([0]);
    });

    it('gets through every record under rate limits', async () => {
      const script = range(12).map((index) => ({ key: index % 2, fails: index === 3 ? 1 : 0 }));
      const { report } = await run(script, { retry: quickly(2) }, { rateLimit: { limit: 500, perKey: 200 } });
      expect(report.result).to.eql(range(12));
    });

    it('limits the rate of each key apart', async () => {
      const script = ['a', 'b', 'c', 'a'].map((key) => ({ key }));
      const { ended, thread, job } = await start(script, {}, { rateLimit: { perKey: 1, interval: 3_600_000 } });
      await eventually(() => job.collected.length === 3);
      await someProgress(thread);
      thread.cancel();
      await ended;
      expect(inOrder(begun())).to.eql([0, 1, 2]);
    });

    it('puts up with maxFailures failed records', async () => {
      const { report } = await run([{ fails: 1 }, {}, { fails: 1 }], {}, { maxFailures: 2 });
      expect(report).to.include({ status: 'completed_with_failures', failed: 2 });
    });

    it('stops an endless run at one failure more than maxFailures', async () => {
      const { ended, seen } = await start([{ fails: 1 }, {}, { fails: 1 }], { endless: true }, { maxFailures: 1 });
      const error = await rejection(ended);
      expect(error).to.include({ code: 'ERR_MAX_FAILURES' });
      expect(error.cause).to.include({ message: 'It broke.' });
      expect(seen.of('failure')[0]?.report).to.include({ status: 'failed', failed: 2 });
    });

    for (const hook of ['collect', 'recordError']) {
      it(`rejects with an error from ${hook}, collects nothing past it, and tears down`, async () => {
        const { ended, job } = await start([{ breaks: hook, fails: Number(hook !== 'collect') }], { endless: true });
        expect(await rejection(ended)).to.include({ message: `${hook} broke` });
        expect(job.collected).to.eql([]);
        expect(trace('teardown')).to.have.length(trace('setup').length);
      });
    }

    it('takes only the first records under limit', async () => {
      const { report } = await run([{ fails: 1 }], { endless: true }, { limit: 7 });
      expect(report).to.include({ processed: 6, failed: 1, total: 7 });
      expect(inOrder(begun())).to.eql(range(7));
    });

    it('starts nothing while paused, and loses nothing', async () => {
      const { ended, thread, job } = await start(range(30).map(() => ({ until: 'go' })));
      await eventually(() => begun().length === mode.lanes);
      thread.pause();
      await someProgress(thread);
      open('go');
      await eventually(() => job.processedRecordsCount === mode.lanes);
      await someProgress(thread);
      expect(begun()).to.have.length(mode.lanes);
      thread.resume();
      expect((await ended).result).to.eql(range(30));
      expect(inOrder(begun())).to.eql(range(30));
    });

    it('aborts the records under way on cancel, and counts them as neither done nor failed', async () => {
      const controller = new AbortController();
      const script = range(20).map(() => ({ hangs: ALWAYS }));
      const { ended, job } = await start(script, { retry: quickly(3) }, { signal: controller.signal });
      await eventually(() => begun().length === mode.lanes);
      controller.abort();
      expect(await ended).to.include({ status: 'cancelled', result: undefined, processed: 0, failed: 0, retries: 0 });
      expect(trace('end')).to.have.length(mode.lanes);
      expect(job.rescued).to.eql([]);
    });

    it('collects every record that ran when it is cancelled with drain', async () => {
      const { ended, thread, job } = await start([], { endless: true });
      await eventually(() => job.collected.length > 20);
      thread.cancel({ drain: true });
      expect(await ended).to.include({ status: 'cancelled', processed: job.collected.length });
      expect(job.collected).to.eql(inOrder(begun()));
    });

    it('does not wait for a retry when it is cancelled', async () => {
      const { ended, thread, seen } = await start([{ fails: 1 }], { retry: { interval: 3_600_000 } });
      await eventually(() => seen.of('retry').length === 1);
      thread.cancel();
      expect(await ended).to.include({ status: 'cancelled', failed: 0 });
    });

    it('keeps the types of records and values', async () => {
      const values = [
        { at: new Date(0), n: 5n, nested: [{ bytes: Buffer.from('abc') }] },
        new Map([[1, new Set([Buffer.from('a')])]]),
        [-0, NaN, Infinity, undefined, null, '', 2 ** 53],
        new Float64Array([0.1]),
        new Array(3),
        /a/gi,
        JSON.parse('{ "__proto__": { "a": 1 } }'),
        undefined,
      ];
      const { report } = await run(values.map((echo) => ({ echo })));
      expect(report.result).to.eql(values);
      expect(report.result).to.have.nested.property('[0].nested[0].bytes').that.is.instanceOf(Buffer);
    });

    it("brings changes to a record back to the caller's copy, from failed attempts too", async () => {
      const [address, at, bytes] = [{ city: 'Rome', zip: '00100' }, new Date(0), Buffer.from([1, 2])];
      const record = { edits: true, fails: 1, draft: 1, address, tags: [], scores: new Map([['a', 1]]), at, bytes };
      await run([record], { retry: quickly(2) });
      expect(record).to.deep.include({ visits: 2, tags: ['seen', 'seen'] });
      expect(record).to.not.have.property('draft');
      expect(Object.fromEntries(record.scores)).to.eql({ a: 1, b: 2 });
      expect([address, at, bytes]).to.eql([{ city: 'Oslo', zip: '00100' }, new Date(1000), Buffer.from([9, 2])]);
    });
  });
}

/** Waits for two progress events: time in which a record that could start would have. */
function someProgress(thread: Pick<ProcessorThread, 'events$'>) {
  return firstValueFrom(
    thread.events$.pipe(
      filter(({ type }) => type === 'progress'),
      skip(1),
    ),
  );
}
