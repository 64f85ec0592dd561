import { expect } from 'chai';
import { Queue } from 'bullmq';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadJob, ProcessorThread, taskRuns, workflow, type RunOptions } from 'processor-thread';
import { startWorker, type QueueWorker } from 'processor-thread/plugins/bullmq';
import { ask, sorted, upTo, useJournalLocation } from '../../lib/journal/support.js';
import { startNode } from '../../support/command.js';
import { eventually, rejection } from '../../support/environment.js';
import { OwnRedis, TestQueue, useQueue } from '../../support/queues.js';
import { chain, sliced, slicedWith, stepwise } from './fixtures/flows.mjs';
import { expectNothingLeft, fixture, useNotes } from './support.js';

const SUMS = [15, 40, 65, 90];

describe('background work on a queue', function () {
  this.timeout(180_000);
  let here: QueueWorker | undefined;
  afterEach(() => here?.close());
  const queue = useQueue();
  const journal = useJournalLocation('postgres');
  const notes = useNotes();
  beforeEach(() => (queue.lease = 2000));

  const worker = (on: TestQueue = queue) => on.worker([fixture('flows')], '--journal', journal());
  /** Quicker, where a worker need not be killed. Gives its log. */
  async function workerHere(file = 'flows') {
    const log: string[] = [];
    here = await startWorker(queue.url, [fixture(file)], { journal: journal(), log: (line) => log.push(line) });
    return { prints: (text: string) => eventually(() => log.join().includes(text)) };
  }
  const runOf = (id: string) => ask(journal(), (runs) => runs.run(id));
  const ended = (id: string) =>
    ask(journal(), async (runs) => {
      await eventually(async () => (await sleep(50), (await runs.run(id)).endedAt), 120_000);
      return runs.run(id);
    });
  const send = (flow: typeof sliced, context = {}) =>
    flow.enqueue({ context: { folder: notes.path(), ...context }, journal: journal(), background: queue.url });
  const runSliced = (context: object, options: RunOptions = {}) =>
    new ProcessorThread(slicedWith({ folder: notes.path(), ...context })).runSuccessive({
      journal: journal(),
      background: queue.url,
      ...options,
    });

  it('waits in the journal for a worker after its sender has exited, and one slot is enough for nested parts', async () => {
    const options = { context: { folder: notes.path() }, journal: journal(), background: queue.url };
    const script = `import { sliced } from ${JSON.stringify(fixture('flows'))};
      console.log(await sliced.enqueue(${JSON.stringify(options)}));`;
    const { code, stdout, stderr } = await startNode(['--input-type=module', '-e', script]).ended;
    expect(code, stderr).to.equal(0);
    expect(stderr).to.include('sliced is waiting for a worker');
    const id = stdout.trim();
    expect(await runOf(id)).to.include({ status: 'waiting', endedAt: undefined });
    expect(await rejection(sliced.enqueue(options))).to.include({ code: 'ERR_RUN_LIVE' });

    const unwanted = await send(stepwise);
    await ask(journal(), (runs) => runs.cancel(unwanted));
    const { prints } = await workerHere();
    expect(await ended(id)).to.deep.include({ status: 'completed', resumes: 0, pid: process.pid });
    expect((await runOf(id)).result).to.deep.include({ sums: SUMS });
    await prints(`(run ${unwanted}): over already`);
    expect(sorted(notes.done())).to.eql(upTo(20));
    await expectNothingLeft(queue);
  });

  it('goes on from its step on another worker when its own is killed', async () => {
    queue.lease = 500;
    await worker();
    const id = await send(stepwise);
    process.kill(await notes.holder(), 'SIGKILL');
    await workerHere();
    notes.release();
    expect(await ended(id)).to.include({ status: 'completed', resumes: 1 });
    expect(notes.done()).to.eql(['first', 'third']);
    await expectNothingLeft(queue);
  });

  it('is handed back on SIGTERM, waits, and repeats nothing', async () => {
    const first = await worker();
    const id = await send(sliced, { hold: 8 });
    await notes.holder();
    first.child.kill('SIGTERM');
    await first.prints('Stopping when');
    notes.release();
    expect((await first.ended).code).to.equal(0);
    expect(await runOf(id)).to.include({ status: 'waiting', endedAt: undefined });
    await workerHere();
    expect((await ended(id)).result).to.deep.include({ sums: SUMS });
    expect(sorted(notes.done())).to.eql(upTo(20));
    await expectNothingLeft(queue);
  });

  it('runs to its end on SIGTERM, parts and all, when no journal could resume it', async () => {
    const only = await worker();
    await sliced.enqueue({ context: { folder: notes.path(), hold: 3 }, background: queue.url });
    await notes.holder();
    only.child.kill('SIGTERM');
    await only.prints('Stopping when');
    notes.release();
    expect((await only.ended).stderr).to.include('sliced: completed');
    expect(sorted(notes.done())).to.eql(upTo(20));
    await expectNothingLeft(queue);
  });

  it('counts a slice once when its worker is killed, or is too busy to keep its lease', async () => {
    queue.lease = 1000;
    await Promise.all([worker(), worker(), worker()]);
    const running = runSliced({ hold: 18, spin: 3 });
    await eventually(() => notes.done().length >= 17);
    process.kill(await notes.holder(), 'SIGKILL');
    notes.release();
    expect((await running).result).to.deep.include({ sums: SUMS });
    expect(sorted(notes.done().filter((number) => number <= 15))).to.eql(upTo(15));
    expect(new Set(notes.read('done').map(({ pid }) => pid)).size).to.be.above(1);
    await expectNothingLeft(queue);
  });

  it('sends its parts again when Redis comes back empty', async function () {
    const redis = new OwnRedis();
    await redis.start(this);
    const own = new TestQueue(redis.url, 2000);
    try {
      await worker(own);
      const running = runSliced({ hold: 8 }, { background: own.url });
      await notes.holder();
      await redis.stop();
      await redis.start(this);
      notes.release();
      expect((await running).result).to.deep.include({ sums: SUMS });
      expect(sorted(notes.done())).to.eql(upTo(20));
      await expectNothingLeft(own);
    } finally {
      await own.destroy().finally(() => redis.stop());
    }
  });

  it('lets a worker leave on SIGTERM while Redis is away, and a run fail that could not be sent', async function () {
    const redis = new OwnRedis();
    await redis.start(this);
    const own = new TestQueue(redis.url, 2000);
    const options = { context: { folder: notes.path(), hold: 3 }, journal: journal(), background: own.url };
    try {
      const leaving = await worker(own);
      const id = await sliced.enqueue(options);
      await notes.holder();
      await redis.stop();
      leaving.child.kill('SIGTERM');
      await leaving.prints('Stopping when');
      notes.release();
      expect((await leaving.ended).code).to.equal(0);
      expect(await runOf(id)).to.include({ status: 'waiting' });
      expect(await rejection(sliced.enqueue(options))).to.include({ code: 'ERR_QUEUE' });
      expect(await runOf(id)).to.include({ status: 'failed' });
    } finally {
      await own.destroy().finally(() => redis.stop());
    }
  });

  it('takes the jobs and slices of a workflow under runOnQueue, and a task chain on a named queue', async () => {
    const [able] = await Promise.all([worker(), workerHere('echo')]);
    const whole = await loadJob(fixture('flows'), { folder: notes.path() });
    const report = await new ProcessorThread(whole).runOnQueue(queue.url, { journal: journal() });
    expect(report.result).to.eql({ sums: [9] });

    const settings = { options: { folder: notes.path() }, journal: journal(), background: queue.server };
    expect(await ended(await chain.enqueue([7], { ...settings, queue: queue.name }))).to.include({ processed: 1 });
    expect(await taskRuns(journal(), { status: 'finished_ok' }).count()).to.equal(2);
    expect(notes.read('done')).to.eql(
      [1, 2, 3, 4, 5, 'pack 7', 'ship 7'].map((value) => ({ pid: able.child.pid, value })),
    );
    await expectNothingLeft(queue);
  });

  it('fails where it can be seen when no worker has the job, the format or the journal, or the URL is wrong', async () => {
    const { prints } = await workerHere();
    const stranger = workflow('stranger').async('block', (block) => block.step('nothing', () => {}));
    const run = await ended(await send(stranger));
    expect(run.status).to.equal('failed');
    expect(run.lastError?.message).to.include("no job named 'stranger'");

    await queue.redis(async (connection) => {
      const newer = new Queue('runs', { connection, prefix: `processor-thread:${queue.name}` });
      await newer.add('order', { format: 99, job: 'sliced' }, { removeOnComplete: true }).finally(() => newer.close());
    });
    await prints('sliced: refused. The message has format 99');

    const elsewhere = await rejection(runSliced({}, { journal: notes.path('other.db') }));
    expect(elsewhere.message).to.include('Start every worker with the same --journal');
    await expectNothingLeft(queue);

    const background = `${queue.url}&nonsense=1`;
    expect((await rejection(stepwise.enqueue({ journal: journal(), background }))).message).to.include('nonsense');
    expect(await ask(journal(), (runs) => runs.runs({ name: 'stepwise' }))).to.deep.include({ items: [] });
  });
});
