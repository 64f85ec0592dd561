import { expect } from 'chai';
import fc from 'fast-check';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { loadJob, ProcessorThread, taskChain, taskRuns, type TaskChain } from 'processor-thread';
import { openJournal } from 'processor-thread/plugins/journal';
import type { Background } from '#internal/lib/contracts/background.js';
import { performOrder } from '#internal/lib/jobs/orders.js';
import { services } from '#internal/services.js';
import { command, startNode, writeProject } from '../../support/command.js';
import { useDatabase } from '../../support/databases.js';
import { eventually, rejection, useScratchFolder } from '../../support/environment.js';
import { range, recorder, turns } from '../../support/runs.js';

const load = (id: unknown) => ({ id });

const CHAIN = `
  import { appendFileSync, existsSync } from 'node:fs';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { threadId } from 'node:worker_threads';
  import { taskChain } from 'processor-thread';
  const near = (name) => new URL(name, import.meta.url);
  const note = (line) => appendFileSync(near('log'), line + '\\n');
  export default taskChain('post', { load: (id) => ({ id }) })
    .task('draft', ({ id }, { report }) => { note('draft ' + id); report.at = new Date(5); })
    .task('review', ({ id }) => { note('review ' + id); return { value: threadId }; })
    .task('publish', async ({ id }, { report, options }) => {
      if (process.env.DIE) process.kill(process.pid, 'SIGKILL');
      if (process.env.HOLD) console.log('publishing');
      while (process.env.HOLD && !existsSync(near('go'))) await sleep(10);
      note(['publish', id, report.at.getTime(), options.where].join(' ').trim());
    });`;
const RUN = `
  import chain from './chain.mjs';
  import { ProcessorThread } from 'processor-thread';
  const [journal, ...ids] = process.argv.slice(2);
  await new ProcessorThread(chain.for(ids)).runConcurrently(2, { journal });`;

describe('A chain over instances', () => {
  const path = useScratchFolder();
  const log = () => (existsSync(path('log')) ? readFileSync(path('log'), 'utf8').trim().split('\n') : []);
  const project = () => writeProject(path(), { 'chain.mjs': CHAIN, 'run.mjs': RUN });

  it('runs instances in parallel, and a slow one holds no other back', async () => {
    const ended: unknown[] = [];
    const chain = taskChain('c', { load })
      .task('a', async ({ id }) => void (id === 0 && (await eventually(() => ended.length === 5))))
      .task('b', ({ id }) => void ended.push(id));
    const report = await new ProcessorThread(chain.for(range(6))).runConcurrently(2, { journal: path('j.db') });
    expect([ended.at(-1), report.processed, report.total]).to.eql([0, 6, 6]);
  });

  it('keeps the order of each instance, and never runs one twice at once, whatever the batch', async () => {
    const batches = fc.array(fc.tuple(fc.nat(4), fc.nat(3)), { maxLength: 12 });
    const property = fc.asyncProperty(batches, fc.integer({ min: 1, max: 5 }), async (batch, lanes) => {
      const trails = range(5).map(() => '');
      let calls = 0;
      const step = (name: string) => async (post: { id: unknown }) => {
        trails[post.id as number] += `(${name}`;
        await turns(batch[calls++ % batch.length]?.[1]);
        trails[post.id as number] += ')';
      };
      const ids = batch.map(([id]) => id);
      const chain = taskChain('c', { load }).task('a', step('a')).task('b', step('b'));
      await new ProcessorThread(chain.for(ids)).runConcurrently(lanes);
      expect(trails).to.eql(range(5).map((id) => '(a)(b)'.repeat(ids.filter((other) => other === id).length)));
    });
    await fc.assert(property, { seed: 5, numRuns: 60 });
  });

  it('makes a second run of one instance wait, even with no journal', async () => {
    let trail = '';
    const chain = taskChain('c', { load }).task('a', async () => {
      trail += '(';
      await turns(5);
      trail += ')';
    });
    await Promise.all([chain.run(1), chain.run('1')]);
    expect(trail).to.equal('()()');
  });

  it('rebuilds an instance from an id of several values, and fails one that is not found', async () => {
    const find = ([shop, sku]: [string, number]) => (sku === 1 ? { shop } : undefined);
    const chain = taskChain('c', { load: find }).task('a', ({ shop }) => ({ message: shop }));
    const [journal, ids] = [
      path('j.db'),
      [
        ['north', 1],
        ['north', 2],
      ] as [string, number][],
    ];
    const report = await new ProcessorThread(chain.for(ids), recorder()).runSuccessive({ journal });
    expect(report.failures.map(({ record }) => record)).to.eql([{ id: ['north', 2], task: 'a' }]);
    expect(String(report.failures[0]?.error)).to.contain("no instance with the id [ 'north', 2 ]");
    expect(await taskRuns(journal, { id: ['north', 1] }).last()).to.deep.include({ message: 'north' });
  });

  it('refuses an id that it could not tell from another', async () => {
    const chain = taskChain('c').task('a', () => true);
    const error = await rejection(chain.run(new (class Post {})(), { journal: path('j.db') }));
    expect(error.message).to.contain('must be a plain value');
  });

  it('does not go on with half a report when a skipped task handed on what cannot be stored', async () => {
    let calls = 0;
    const chain = taskChain('c', { load })
      .task('a', (_, { report }) => void (report.callback = () => {}))
      .task('b', () => ++calls > 1);
    await chain.run(1, { journal: path('j.db') });
    const { report } = await chain.run(1, { journal: path('j.db') });
    expect([calls, (report.error as { code: string }).code]).to.eql([1, 'ERR_CANNOT_RESUME']);
  });

  it('stores the task under way when it is drained, and lets go of the instance', async () => {
    const calls: string[] = [];
    const chain = taskChain('c', { load })
      .task('a', () => (calls.push('a'), thread.cancel({ drain: true })))
      .task('b', () => void calls.push('b'));
    const thread: ProcessorThread = new ProcessorThread(chain.for([1]));
    expect((await thread.runSuccessive({ journal: path('j.db') })).status).to.equal('cancelled');
    expect((await thread.runSuccessive({ journal: path('j.db') })).status).to.equal('completed');
    expect(calls).to.eql(['a', 'b']);
  });

  it('runs its tasks on worker threads, and stores them from the caller', async () => {
    project();
    const chain = await loadJob<TaskChain>(path('chain.mjs'));
    const thread = new ProcessorThread(chain.for([1, 2], { where: 'home' }));
    const report = await thread.runInThreads(2, { journal: path('j.db'), fallback: false });
    expect([report.mode, report.processed]).to.eql(['threads', 2]);
    expect(log()).to.include.members(['publish 1 5 home', 'publish 2 5 home']).and.have.length(6);
    const reviews = await taskRuns(path('j.db'), { task: 'review' }).all();
    expect(reviews.map(({ value }) => Number(value) > 0)).to.eql([true, true]);
  });

  it('is a job for "processor run"', async () => {
    project();
    const { code, stderr } = await command(['run', 'chain.mjs', '--param', 'id=4', '--param', 'id=5'], { cwd: path() });
    expect([code, log().filter((line) => line.startsWith('publish'))], stderr).to.eql([
      0,
      ['publish 4 5', 'publish 5 5'],
    ]);
  });

  it('starts a batch in the background, or on a named queue, under an id that can be polled', async () => {
    project();
    const [journal, chain] = [path('j.db'), await loadJob<TaskChain>(path('chain.mjs'))];
    const orders: Parameters<Background['enqueue']>[0][] = [];
    const background = { enqueue: async (order) => void orders.push(order) } as Background;
    const queued = await chain.enqueue([1, 2], { journal, background, queue: 'posts', options: { where: 'far' } });
    expect([orders.map(({ job, queue }) => [job, queue]), log()]).to.eql([[['post', 'posts']], []]);
    await performOrder({ services, journal }, orders[0]?.message as Uint8Array, () => loadJob(path('chain.mjs')));
    const ended = recorder('end');
    const here = await chain.enqueue([3], { journal, observers: [ended] });
    await eventually(() => ended.events.length);
    const runs = await openJournal(journal);
    const figures = [await runs.run(queued), await runs.run(here)].map(({ status, processed }) => [status, processed]);
    await runs.close();
    expect(figures).to.eql([
      ['completed', 2],
      ['completed', 1],
    ]);
    expect(log()).to.include.members(['publish 1 5 far', 'publish 3 5']);
  });

  for (const kind of ['sqlite', 'postgres'] as const) {
    describe(`with a journal in ${kind}`, () => {
      const database = useDatabase(kind);
      const location = () => database.path || database.url;
      const start = (env: object, ...ids: string[]) =>
        startNode([path('run.mjs'), location(), ...ids], { env: { ...process.env, ...env } });

      it('stores every task run, to be queried per instance or overall', async () => {
        const [journal, since] = [location(), new Date()];
        const chain = taskChain('post', { load })
          .task('a', () => ({ message: 'at postgres://u:secret@db/x', value: { n: 2n ** 60n, at: new Date(0) } }))
          .task('b', ({ id }) => ({ ok: id === 1, message: 'b\0' }), { onError: (_m, _v, id) => id === 2 });
        await new ProcessorThread(chain.for([1, 2, 3]), recorder()).runSuccessive({ journal });
        const [first] = await taskRuns(journal, { chain: 'post', id: '1' }).all();
        expect(first).to.deep.include({ chain: 'post', id: 1, task: 'a', status: 'finished_ok', handled: false });
        expect(first).to.deep.include({
          message: 'at postgres://u:***@db/x',
          value: { n: 2n ** 60n, at: new Date(0) },
        });
        expect(first?.finishedAt).to.be.at.least(since);
        const failed = await taskRuns(journal, { status: 'finished_error' }).all();
        expect(failed.map(({ id, handled }) => [id, handled])).to.eql([
          [2, true],
          [3, false],
        ]);
        expect(await taskRuns(journal).count()).to.equal(6);
        expect(await taskRuns(journal, { id: 3, status: 'finished_ok' }).count()).to.equal(1);
        expect(await taskRuns(journal, { id: 2 }).last()).to.include({ task: 'b' });
        expect(await taskRuns(journal, { chain: 'other' }).last()).to.equal(undefined);
      });

      it('skips in a rerun the tasks that succeeded, and shows a later success as the current state', async () => {
        const [journal, calls] = [location(), [] as string[]];
        const chain = taskChain('post', { load })
          .task('a', (_, { report }) => (calls.push('a'), (report.from = 'a'), { input: 'replaced' }))
          .task('b', (input, { report }) => calls.push(`b ${input} ${report.from}`) > 2);
        const results = [];
        for (let run = 0; run < 3; run++) results.push((await chain.run(1, { journal })).ok);
        expect([results, calls]).to.eql([
          [false, true, true],
          ['a', 'b replaced a', 'b replaced a'],
        ]);
        expect(await taskRuns(journal, { status: 'finished_error' }).count()).to.equal(1);
        expect(await taskRuns(journal, { status: 'finished_error', current: true }).count()).to.equal(0);
        expect(await taskRuns(journal, { current: true }).count()).to.equal(2);
      });

      it('does not run its first two tasks again after SIGKILL', async () => {
        project();
        expect((await start({ DIE: '1' }, '7').ended).signal).to.equal('SIGKILL');
        expect(await start({}, '7').ended).to.include({ code: 0, stderr: '' });
        expect(log()).to.eql(['draft 7', 'review 7', 'publish 7 5']);
      });

      it('waits for an instance that another process has, and then repeats nothing', async () => {
        project();
        const holder = start({ HOLD: '1' }, '7');
        await holder.prints('publishing');
        const other = start({}, '7', '8');
        await eventually(() => log().includes('publish 8 5'));
        const meanwhile = log();
        writeFileSync(path('go'), '');
        expect([(await holder.ended).code, (await other.ended).code]).to.eql([0, 0]);
        expect(meanwhile).not.to.include('publish 7 5');
        expect(log().filter((line) => line.includes('7'))).to.eql(['draft 7', 'review 7', 'publish 7 5']);
      });
    });
  }
});
