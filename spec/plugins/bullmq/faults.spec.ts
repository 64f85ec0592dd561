import { expect } from 'chai';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { createServer } from 'node:tls';
import { deserialize } from 'node:v8';
import { loadJob, ProcessorThread } from 'processor-thread';
import { startWorker, type QueueWorker } from 'processor-thread/plugins/bullmq';
import { ask, lastRun, sorted, upTo } from '../../lib/journal/support.js';
import { command, commandHere, startCommand } from '../../support/command.js';
import { eventually, rejection } from '../../support/environment.js';
import { OwnRedis, TestQueue, useQueue } from '../../support/queues.js';
import { expectNothingLeft, fixture, useNotes } from './support.js';

const COUNT = 60;
const DOUBLES = upTo(COUNT).map((number) => number * 2);

describe('a run on a queue, with workers in other processes', function () {
  this.timeout(180_000);
  let fromCode: QueueWorker | undefined;
  afterEach(() => fromCode?.close());
  const shared = useQueue();
  const notes = useNotes();
  beforeEach(() => (shared.lease = 2000));

  const worker = (queue: TestQueue) => queue.worker([fixture('numbers')], '--concurrency', '2');
  const twoWorkers = (queue: TestQueue) => Promise.all([worker(queue), worker(queue)]);

  function coordinate(queue: TestQueue, more: Record<string, number> = { hold: 30 }) {
    const params = Object.entries({ folder: notes.path(), count: COUNT, ...more });
    const flags = [...params.flatMap((pair) => ['--param', pair.join('=')]), '--journal', notes.path('runs.db')];
    return queue.adopt(startCommand(['run', fixture('numbers'), '--queue', queue.url, '--json', ...flags]));
  }

  /** The process has also exited by itself. */
  async function expectEachCommittedOnce(queue: TestQueue, coordinator: ReturnType<typeof coordinate>) {
    const { code, stdout, stderr } = await coordinator.ended;
    expect(code, stderr).to.equal(0);
    const report = JSON.parse(stdout);
    expect(report).to.deep.include({ status: 'completed', mode: 'queue', result: DOUBLES });
    expect(await lastRun(notes.path('runs.db'))).to.include({ processed: COUNT, failed: 0 });
    await expectNothingLeft(queue);
    return report;
  }

  /** Resolves once the lease on the chunk in hand has been renewed so often that it would have run out long ago. */
  const outliveLease = (queue: TestQueue) =>
    queue.redis(async (redis) => {
      const locks = await redis.keys(`processor-thread:${queue.name}:chunks-*:lock`);
      const expiry = async () => Math.max(...(await Promise.all(locks.map((key) => redis.pttl(key))))) + Date.now();
      const first = await expiry();
      await eventually(async () => (await expiry()) > first + queue.lease * 1.5);
    });

  it('loses nothing when a worker is killed mid-chunk', async () => {
    shared.lease = 1000;
    await twoWorkers(shared);
    const coordinator = coordinate(shared);
    process.kill(await notes.holder(), 'SIGKILL');
    notes.release();
    expect((await expectEachCommittedOnce(shared, coordinator)).repeated).to.be.above(0);
  });

  it('resumes after its coordinator is killed', async () => {
    await worker(shared);
    const first = coordinate(shared);
    await notes.holder();
    await ask(notes.path('runs.db'), ({ sql }) =>
      eventually(async () => {
        const [saved] = await sql.all<{ checkpoint: Buffer }>('SELECT checkpoint FROM processor_checkpoints');
        return saved && deserialize(saved.checkpoint).value.position === 29;
      }),
    );
    first.child.kill('SIGKILL');
    await first.ended;
    notes.release();
    const second = coordinate(shared);
    await expectEachCommittedOnce(shared, second);
    expect(second.output.stderr).to.include('Resuming run');
  });

  it('records one result of a three-second busy loop under a one-second lease', async () => {
    shared.lease = 1000;
    await twoWorkers(shared);
    await expectEachCommittedOnce(shared, coordinate(shared, { spin: 30 }));
  });

  it('records one result when a lease does expire, and its worker answers after all', async () => {
    shared.lease = 1000;
    await twoWorkers(shared);
    const coordinator = coordinate(shared);
    // A busy record is on a thread, and cannot hold the lease up. A process that gets no time at all can.
    const frozen = await notes.holder();
    process.kill(frozen, 'SIGSTOP');
    expect(await notes.holder(2)).to.not.equal(frozen);
    process.kill(frozen, 'SIGCONT');
    notes.release();
    expect((await expectEachCommittedOnce(shared, coordinator)).repeated).to.be.above(0);
  });

  it('says that it waits for a worker, and lets one leave on SIGTERM with nothing repeated', async () => {
    const coordinator = coordinate(shared);
    await coordinator.prints('is waiting for a worker');
    const leaving = await worker(shared);
    await notes.holder();
    leaving.child.kill('SIGTERM');
    await leaving.prints('Stopping when');
    // It must keep the lease of a record that it is finishing.
    await Promise.all([worker(shared), outliveLease(shared)]);
    notes.release();
    expect((await leaving.ended).code).to.equal(0);
    expect((await expectEachCommittedOnce(shared, coordinator)).repeated).to.equal(0);
    expect(sorted(notes.done())).to.eql(upTo(COUNT));
    expect(notes.read('teardown').map(({ pid }) => pid)).to.include(leaving.child.pid);
  });

  it('keeps a Date and a BigInt both ways, and fails clearly for a job or format that no worker has', async () => {
    const log: string[] = [];
    fromCode = await startWorker(shared.url, [fixture('echo')], { log: (line) => log.push(line) });
    const echo = await loadJob(fixture('echo'));
    const values: unknown[] = [];
    const thread = new ProcessorThread(echo, {
      update: (event) => event.type === 'afterProcess' && values.push(event.value),
    });
    await thread.runOnQueue(shared.url);
    expect(values).to.eql([{ record: { at: new Date(0), n: 5n }, seen: [true, 'bigint'] }]);

    const { code, stderr } = await coordinate(shared).ended;
    expect(code).to.equal(1);
    expect(stderr).to.include("no job file named 'numbers', only: echo");
    await expectNothingLeft(shared);

    const prefix = `processor-thread:${shared.name}`;
    await shared.redis((redis) =>
      redis
        .multi()
        .hset(`${prefix}:notice-new`, { format: 99, stage: 'open' })
        .hset(`${prefix}:channels`, 'new', 'run')
        .exec(),
    );
    await eventually(() => log.join().includes("has format '99', and this worker reads format 1"));
  });

  it('sends slow records together to a worker that has the lanes for them', async () => {
    fromCode = await startWorker(shared.url, [fixture('numbers')], { concurrency: 50 });
    const job = await loadJob(fixture('numbers'), { folder: notes.path(), count: 10, hold: 1 });
    const running = new ProcessorThread(job).runOnQueue(shared.url);
    await notes.holder();
    const jobsAdded = await shared.redis(async (redis) =>
      redis.get((await redis.keys(`*:${shared.name}:chunks-*:id`))[0]),
    );
    notes.release();
    expect((await running).result).to.eql(DOUBLES.slice(0, 10));
    expect(Number(jobsAdded)).to.be.within(1, 3);
  });

  it('names the host in a TLS handshake', async () => {
    const names: string[] = [];
    const server = createServer({
      SNICallback: (name, refuse) => (names.push(name), refuse(new Error('no certificate'))),
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const url = `rediss://localhost:${(server.address() as AddressInfo).port}?family=4`;
    const error = await rejection(new ProcessorThread(await loadJob(fixture('echo'))).runOnQueue(url)).finally(() =>
      server.close(),
    );
    expect(error).to.include({ code: 'ERR_QUEUE' });
    expect(names).to.include('localhost');
  });

  describe('when Redis stops', () => {
    const redis = new OwnRedis();
    let queue: TestQueue;
    beforeEach(async function () {
      await redis.start(this);
      queue = new TestQueue(redis.url, 2000);
    });
    afterEach(() => queue?.destroy().finally(() => redis.stop()));

    it('goes on when it comes back empty', async function () {
      await twoWorkers(queue);
      const coordinator = coordinate(queue);
      await notes.holder();
      await redis.stop();
      await redis.start(this);
      await coordinator.prints('no longer has this run');
      notes.release();
      await expectEachCommittedOnce(queue, coordinator);
    });

    it('exits non-zero when the user cancels, resumes later, and never shows the password', async function () {
      await queue.redis((own) =>
        own.config('SET', 'maxmemory', '1gb').then(() => own.config('SET', 'maxmemory-policy', 'allkeys-lru')),
      );
      const working = await worker(queue);
      await working.prints('Set maxmemory-policy noeviction');
      const first = coordinate(queue);
      await notes.holder();
      await redis.stop();
      first.child.kill('SIGINT');
      expect((await first.ended).code).to.equal(130);
      const refused = await command(['worker', fixture('numbers'), '--queue', queue.url]);
      expect(refused.code).to.equal(1);

      await redis.start(this);
      notes.release();
      const second = coordinate(queue);
      await expectEachCommittedOnce(queue, second);
      expect(second.output.stderr).to.include('Resuming run');

      const wrong = await commandHere(['worker', fixture('numbers'), '--queue', queue.url.replace('@', '-wrong@')]);
      expect(wrong.stderr).to.include('WRONGPASS');
      const said = [working.output, first.output, second.output, refused, wrong, await lastRun(notes.path('runs.db'))];
      expect(JSON.stringify(said)).to.not.include(redis.password);
    });
  });
});
