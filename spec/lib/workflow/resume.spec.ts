import { expect } from 'chai';
import fc from 'fast-check';
import { readFileSync } from 'node:fs';
import { loadJob, ProcessorThread, workflow } from 'processor-thread';
import { command, startNode, writeProject } from '../../support/command.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { range } from '../../support/runs.js';
import { fail, run, stepsIn } from './support.js';

const KILLED = `
import { appendFileSync, existsSync, writeFileSync } from 'node:fs';
import { deserialize } from 'node:v8';
import { ProcessorThread, workflow } from 'processor-thread';
import { openJournal } from 'processor-thread/plugins/journal';
const log = (text) => appendFileSync('log', text + '\\n');
async function dieOnceAllIsStored() {
  if (existsSync('died')) return;
  const journal = await openJournal('runs.db');
  const [{ id }] = (await journal.runs()).items;
  while ((await journal.steps(id)).items[0].status !== 'completed');
  const checkpoints = () => journal.sql.all('SELECT checkpoint FROM processor_checkpoints');
  while (!(await checkpoints()).some(({ checkpoint }) => deserialize(checkpoint).value.position === 3));
  writeFileSync('died', '');
  process.kill(process.pid, 'SIGKILL');
}
const flow = workflow('killed')
  .listen('done', (n, context) => (context.heard = [...(context.heard ?? []), n]))
  .async('block', (block) => block.step('a', (_, { trigger }) => (log('block'), trigger('done', 1))))
  .step('first', () => (log('first'), { big: 2n ** 60n }))
  .run('second', { records: () => [0, 1, 2, 3, 4], process: async (n) => (n === 3 && (await dieOnceAllIsStored()), log(n)) })
  .wait()
  .step('third', ({ big, heard }) => log('third ' + big + ' ' + heard));
await new ProcessorThread(flow).runSuccessive({ journal: 'runs.db' });
`;

const THREADED = `
import { threadId } from 'node:worker_threads';
import { pipeline, workflow } from 'processor-thread';
const where = (records) => {
  const seen = [];
  return { records: () => records, process: () => threadId > 0, collect: (value) => seen.push(value), finish: () => seen };
};
export default ({ size }) => workflow('threaded')
  .step('list', () => ({ list: Array(Number(size)).fill(0), stepOnThread: threadId > 0 }))
  .run('object', ({ list }) => where(list))
  .slices('slices', ({ list }) => list, where)
  .run(workflow('nested').run('pipeline', ({ list }) => pipeline().source(list).transform(() => threadId > 0 || null, { parallel: true }).destination({ write() {} })));
`;

describe('a workflow with a journal', () => {
  const scratch = useScratchFolder();

  it('resumes in its second step after SIGKILL, at the item, with its context and without its finished block', async () => {
    writeProject(scratch(), { 'job.mjs': KILLED });
    const start = () => startNode(['job.mjs'], { cwd: scratch() }).ended;
    expect(await start()).to.include({ signal: 'SIGKILL', stderr: '' });
    const steps = await stepsIn(scratch('runs.db'));
    expect(steps.map(({ status }) => status)).to.eql(['completed', 'completed', 'interrupted', 'waiting']);
    expect(await start()).to.include({ code: 0, stderr: '' });
    const log = readFileSync(scratch('log'), 'utf8').trim().split('\n');
    expect(log.filter((line) => line === 'block')).to.have.length(1);
    expect(log.filter((line) => line !== 'block')).to.eql(['first', ...'01234', `third ${2n ** 60n} 1`]);
  });

  it('does each piece of work once, wherever it is stopped', async () => {
    let runs = 0;
    const property = fc.asyncProperty(fc.uniqueArray(fc.nat(14), { maxLength: 3 }), async (stops) => {
      const done: string[] = [];
      const work = (what: string) => void (stops.includes(done.push(what) - 1) && thread.cancel({ drain: true }));
      const flow = workflow('f', { context: { sum: 0 } })
        .listen('add', (n: number, context) => (context.sum += n))
        .split(
          's',
          range(3).map((n) => ({ n })),
          (each) =>
            each
              .step('a', ({ chunk, sum }) => (work(`a${chunk.index}`), { sum: sum + 1 }))
              .async('later', (block) =>
                block.step('b', ({ chunk }, { trigger }) => (work(`b${chunk.index}`), trigger('add', 10))),
              ),
          { size: 1 },
        )
        .step('wrap', (_, { runBlock }) => runBlock(), {
          block: (block) =>
            block
              .step('c', ({ sum }) => (work('c'), { sum: sum + 100 }))
              .run('d', { records: () => range(3), process: (n: number) => work(`d${n}`) }),
        })
        .slices('e', range(5), (records) => ({ records: () => records, process: (n) => work(`e${n}`) }), {
          ratios: { 0: 2 },
        });
      const thread: ProcessorThread = new ProcessorThread(flow);
      const options = { journal: scratch('runs.db'), storage: scratch('storage'), params: { run: ++runs } };
      let report;
      do report = await thread.runSuccessive(options);
      while (report.status === 'cancelled');
      expect(report.result).to.include({ sum: 133 });
      expect(done.sort().join(' ')).to.equal('a0 a1 a2 b0 b1 b2 c d0 d1 d2 e0 e1 e2 e3 e4');
    });
    await fc.assert(property, { seed: 3, numRuns: 8, endOnFailure: true });
  });

  it('still ends with failures when they came before the resume', async () => {
    const flow = workflow('f').run('job', { records: () => [1], process: () => fail('no') });
    await rejection(
      run(
        flow.step('b', () => fail('no')),
        { journal: scratch('runs.db') },
      ),
    );
    const report = await run(
      flow.step('mended', () => {}),
      { journal: scratch('runs.db') },
    );
    expect(report).to.include({ status: 'completed_with_failures', resumedAt: 1 });
  });

  it('refuses to resume when the steps that are done have changed, and restarts when told', async () => {
    const journal = scratch('runs.db');
    await rejection(
      run(
        workflow('f')
          .step('a', () => {})
          .step('b', () => fail('no')),
        { journal },
      ),
    );
    const changed = workflow('f')
      .step('new', () => ({ fresh: true }))
      .step('a', () => {});
    expect(await rejection(run(changed, { journal }))).to.include({ code: 'ERR_CANNOT_RESUME' });
    expect((await run(changed, { journal, restart: true })).result).to.eql({ fresh: true });
  });

  it('fails the step that puts in the context what cannot be stored', async () => {
    const error = await rejection(
      run(
        workflow('f').step('a', () => ({ url: new URL('a:b') })),
        { journal: scratch('runs.db') },
      ),
    );
    expect(error.message).to.match(/The step "a" failed: .*context.url is an instance of URL/);
  });
});

describe('a workflow in a job file', () => {
  const scratch = useScratchFolder();

  it("keeps its steps on the caller's thread, and gives real threads to objects, slices and pipelines", async () => {
    writeProject(scratch(), { 'job.mjs': THREADED });
    const job = await loadJob(scratch('job.mjs'), { size: 2 });
    const { result } = await new ProcessorThread(job).runInThreads(1, { fallback: false });
    expect(result).to.deep.include({ stepOnThread: false, object: [true, true], slices: [[true, true]] });
    expect(result).to.have.nested.property('pipeline.written', 2);
  });

  it('is run by the command', async () => {
    writeProject(scratch(), { 'job.mjs': THREADED });
    const { code, stdout } = await command(['run', 'job.mjs', '--param', 'size=1', '--json'], { cwd: scratch() });
    expect([code, JSON.parse(stdout).result.object]).to.eql([0, [false]]);
  });
});
