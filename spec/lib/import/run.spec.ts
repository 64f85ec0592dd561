import { expect } from 'chai';
import { createReadStream, readFileSync } from 'node:fs';
import { loadJob, ProcessorThread, type FileImport } from 'processor-thread';
import { openJournal } from 'processor-thread/plugins/journal';
import type { Background } from '#internal/lib/contracts/background.js';
import { performOrder } from '#internal/lib/jobs/orders.js';
import { services } from '#internal/services.js';
import { command, startNode, writeProject } from '../../support/command.js';
import { useDatabase } from '../../support/databases.js';
import { eventually, rejection } from '../../support/environment.js';
import { range, turns, useWarnings } from '../../support/runs.js';
import { execSqlite } from '../../support/sqlite.js';
import { brief, listed, streamOf, useImports } from './support.js';

const csv = (count: number, sku = (index: number) => `S${index}`) =>
  ['sku,qty', ...range(count).map((index) => `${sku(index)},${index}`)].join('\n');

const JOB = `
  import { appendFileSync } from 'node:fs';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { fileURLToPath } from 'node:url';
  import { isMainThread } from 'node:worker_threads';
  import { fileImport } from 'processor-thread';
  const near = (name) => fileURLToPath(new URL(name, import.meta.url));
  const note = (line) => void appendFileSync(near('log'), line + '\\n');
  const dieAt = (place) => process.env.DIE === place && process.kill(process.pid, 'SIGKILL');
  const job = fileImport('stock', {
    required: ['sku', 'qty'], primary: ['sku'], journal: JOURNAL, storage: near('store'), SETTINGS
    observers: [{ update: ({ type }) => type === 'end' && note(type) }],
    preProcess: () => note('pre'),
    async process({ qty }, { payload }) {
      if (qty === '1050' && process.env.DIE === 'row') {
        for (let stored = 0; stored < 1050; await sleep(100)) {
          stored = 0;
          for await (const _ of job.results(await globalThis.runId)) stored++;
        }
        dieAt('row');
      }
      return { ok: qty % 7 > 0, messages: [payload + (isMainThread ? '' : ' in a thread')] };
    },
    async *postProcess() { yield { ok: true, messages: ['checked'] }; dieAt('post'); },
    handler: { complete: ({ succeeded, failed }) => note('complete ' + succeeded + ' ' + failed), fail: note },
  });
  export default job;`;
const WEB = `
  import { createReadStream } from 'node:fs';
  import job from './job.mjs';
  const accepted = job.accept({ key: 'k', stream: createReadStream('in.csv'), payload: 'north', parts: 3 });
  console.log(await (globalThis.runId = accepted.then(({ runId }) => runId)));`;

describe('An import', () => {
  const { path, storedFiles, declare } = useImports();
  useWarnings();
  const log = () => readFileSync(path('log'), 'utf8').trim().split('\n');

  function project(rows: number, { journal = path('j.db'), settings = '' } = {}) {
    const job = JOB.replace('JOURNAL', JSON.stringify(journal)).replace('SETTINGS', settings);
    writeProject(path(), { 'job.mjs': job, 'web.mjs': WEB, 'in.csv': csv(rows) });
    return loadJob<FileImport>(path('job.mjs'));
  }

  it('runs the pre-processor, the rows, the post-processor, cleanup and the handler, in that order', async () => {
    const calls: unknown[] = [];
    const stock = declare({
      preProcess: async ({ rows, payload }) => void calls.push(['pre', payload, await listed(rows)]),
      process: (_, { rowNumber, payload }) => void calls.push(['row', payload, rowNumber]),
      postProcess: async ({ results }) => void calls.push(['post', brief(await listed(results))]),
      cleanup: ({ key }) => calls.push(['cleanup', key]),
      handler: { complete: ({ payload }) => calls.push(['complete', payload]) },
    });
    await stock.run(csv(1), { payload: 5n });
    expect(calls).to.eql([
      ['pre', 5n, [{ rowNumber: 2, row: { sku: 'S0', qty: '0' } }]],
      ['row', 5n, 2],
      ['post', [[2, true]]],
      ['cleanup', 'k'],
      ['complete', 5n],
    ]);
    expect(storedFiles()).to.eql([]);
  });

  it('gives each row a result, and drops no byte in silence', async () => {
    const verdicts = {
      A: { ok: true, messages: ['new'] },
      B: { ok: false, messages: ['x', 'y'] },
      C: false,
      E: 'fine',
    };
    const stock = declare({
      primary: ['sku'],
      process(row) {
        const sku = row.sku as 'A';
        row.sku = 'changed';
        if (!(sku in verdicts)) throw new Error('boom');
        return verdicts[sku];
      },
    });
    const { results, outcome } = await stock.run('sku,qty\nA,"1\n1"\nB,2\n\nC,3\nD,4\nE,5\nA,6,extra\n');
    expect(results.slice(0, 4)).to.eql([
      { ok: true, rowNumber: 2, primary: { sku: 'A' }, messages: ['new'] },
      { ok: false, rowNumber: 4, primary: { sku: 'B' }, messages: ['x', 'y'] },
      { ok: false, rowNumber: 6, primary: { sku: 'C' }, messages: [] },
      { ok: false, rowNumber: 7, primary: { sku: 'D' }, messages: ['boom'] },
    ]);
    expect(String(brief(results)[4])).to.match(/^8,false,process\(\) of stock must return/);
    expect(String(brief(results)[5])).to.match(/^9,false,The file, line 9: cell 3 holds 'extra'/);
    expect([outcome.succeeded, outcome.failed]).to.eql([1, 5]);
    expect(await listed(outcome.failures)).to.eql(results.slice(1));
  });

  it('retries a row that throws, but not one that is refused', async () => {
    const calls: string[] = [];
    const stock = declare({
      retry: { attempts: 3, interval: 0 },
      process({ sku }, { attempt }) {
        calls.push(`${sku} ${attempt}`);
        if (sku === 'S0' && attempt === 1) throw new Error('busy');
        return sku === 'S0';
      },
    });
    expect(brief((await stock.run(csv(2))).results)).to.eql([
      [2, true],
      [3, false],
    ]);
    expect(calls).to.eql(['S0 1', 'S0 2', 'S1 1']);
  });

  it('runs no row of a file that the pre-processor vetoes', async () => {
    const stock = declare({ preProcess: () => ['The shop is closed.'], postProcess: () => ['never'] });
    const { outcome, results } = await stock.run(csv(2));
    expect([stock.rows, outcome.vetoed, brief(results)]).to.eql([
      [],
      true,
      [[undefined, false, 'The shop is closed.']],
    ]);
  });

  it('adds what the post-processor finds to the results', async () => {
    const stock = declare({ postProcess: () => [{ ok: false, rowNumber: 2, messages: ['repeated'] }] });
    const { outcome, results } = await stock.run(csv(2));
    expect([outcome.failed, brief(results)]).to.eql([
      1,
      [
        [2, true],
        [3, true],
        [2, false, 'repeated'],
      ],
    ]);
  });

  it('cleans up after a fatal error, calls fail with the results so far, and frees the key', async () => {
    const [boom, cleaned] = [new Error('boom'), [] as string[]];
    const stock = declare({ postProcess: () => Promise.reject(boom), cleanup: ({ key }) => cleaned.push(key) });
    const { error, results } = await stock.run(csv(2));
    expect([error, results.length, cleaned, stock.told.length, storedFiles()]).to.eql([boom, 2, ['k'], 1, []]);
    expect([await stock.job.resume(), await declare().problems(csv(1))]).to.eql([[], []]);
  });

  it('is kept for a resume when it is the journal that fails, even for a moment', async () => {
    const rename = (from: string, to: string) => execSqlite(path('j.db'), `ALTER TABLE ${from} RENAME TO ${to}`);
    let outages = 1;
    const stock = declare({
      async postProcess({ results }) {
        if (outages-- === 0) return;
        await rename('processor_row_results', 'away');
        await listed(results).finally(() => rename('away', 'processor_row_results'));
      },
    });
    await stock.run(csv(2));
    expect(stock.told).to.eql([]);
    await eventually(async () => (await stock.job.resume()).length);
    await stock.ended(2);
    expect([stock.rows.length, stock.told.map(({ outcome }) => outcome.succeeded)]).to.eql([2, [2]]);
  });

  it('calls fail, and runs no row, when the file cannot be split into rows', async () => {
    const stock = declare();
    const { error } = await stock.run(`${csv(20_000)}\nZ,"never closed\n`, { parts: 4 });
    expect(String(error)).to.contain('line 20002');
    expect([stock.rows, stock.told.length]).to.eql([[], 1]);
  });

  it('does not call fail when complete has thrown', async () => {
    const calls: string[] = [];
    const complete = () => (calls.push('complete'), Promise.reject(new Error('no mail')));
    await declare({ handler: { complete, fail: () => calls.push('fail') } }).run(csv(1));
    expect(calls).to.eql(['complete']);
  });

  it('runs N parts at once, keeps a boundary value together in an unsorted file, and tells the handler once', async () => {
    const [busy, orders] = [new Set<string>(), new Map<string, number[]>()];
    let most = 0;
    const stock = declare({
      boundary: 'sku',
      async process({ sku = '', qty }) {
        if (busy.has(sku)) return false;
        most = Math.max(most, busy.add(sku).size);
        await turns(Number(qty) % 4);
        orders.set(sku, [...(orders.get(sku) ?? []), Number(qty)]);
        return busy.delete(sku);
      },
    });
    const { results } = await stock.run(
      csv(1100, (index) => `S${(index * index) % 11}`),
      { parts: 3 },
    );
    expect(brief(results)).to.eql(range(1100).map((index) => [index + 2, true]));
    for (const order of orders.values()) expect(order).to.eql(order.toSorted((a, b) => a - b));
    expect([most, stock.told.length]).to.eql([3, 1]);
  });

  it("keeps the signal in a copy of a row's context", async () => {
    const copies: { signal?: unknown }[] = [];
    await declare({ process: (_, context) => void copies.push({ ...context }) }).run(csv(1));
    expect(copies[0]).to.have.all.keys('rowNumber', 'payload', 'attempt', 'signal');
    expect(copies[0]?.signal).to.be.instanceOf(AbortSignal);
  });

  it('runs its parts on worker threads when asked', async () => {
    const job = await project(3, { settings: 'threads: true,' });
    const answer = await job.accept({ key: 'k', stream: createReadStream(path('in.csv')), payload: 'p', parts: 2 });
    await eventually(() => readFileSync(path('log'), { flag: 'a+' }).includes('end'));
    const results = await listed(job.results(answer.ok ? answer.runId : '', { failedOnly: true }));
    expect([brief(results), log()]).to.eql([[[2, false, 'p in a thread']], ['pre', 'complete 3 1', 'end']]);
  });

  it('goes to a queue by configuration alone, and runs once though its order comes twice', async () => {
    const orders: Parameters<Background['enqueue']>[0][] = [];
    const background = { enqueue: async (order) => void orders.push(order) } as Background;
    const [web, worker] = [declare({ background, queue: 'uploads' }), declare()];
    const answer = await web.job.accept({ key: 'k', stream: streamOf(csv(2)) });
    expect(orders.map(({ job, queue }) => [job, queue])).to.eql([['stock', 'uploads']]);
    expect((await worker.problems(csv(1)))[0]?.kind).to.equal('busy');
    for (const order of [...orders, ...orders])
      await performOrder({ services, journal: path('j.db') }, order.message, () => worker.job);
    expect([web.rows.length, worker.rows.length, worker.told.length]).to.eql([0, 2, 1]);
    expect(answer).to.eql({ ok: true, runId: worker.told[0]?.outcome.runId });
  });

  it('is taken up by a "processor run" with plain arguments, as on a one-off dyno', async () => {
    const job = await project(3, { settings: 'background: { async enqueue() {} },' });
    const answer = await job.accept({ key: '$(k)', stream: createReadStream(path('in.csv')), payload: 'p' });
    const journal = await openJournal(path('j.db'));
    const { id, params } = await journal.run(answer.ok ? answer.runId : '');
    const args = ['run', 'job.mjs', '--param', `upload=${params.upload}`, '--journal', 'j.db'];
    const { code, stderr } = await command(args, { cwd: path() });
    const { processed } = await journal.run(id).finally(() => journal.close());
    expect([code, processed], stderr).to.eql([3, 2]);
    expect(log()).to.eql(['pre', 'complete 3 1']);
  });

  it('keeps a cancelled upload until it is resumed or discarded', async () => {
    let open = false;
    const stock = declare({ process: async () => void (open || (await new Promise((done) => setTimeout(done, 20)))) });
    const answer = await stock.job.accept({ key: 'k', stream: streamOf(csv(5000)) });
    const [runId, journal] = [answer.ok ? answer.runId : '', await openJournal(path('j.db'))];
    await eventually(async () => (await journal.run(runId)).processed > 0);
    expect(await stock.job.resume()).to.eql([]);
    expect((await rejection(stock.job.discard('k'))).code).to.equal('ERR_RUN_LIVE');
    await journal.cancel(runId).finally(() => journal.close());
    await stock.ended();
    open = true;
    expect([stock.told, (await stock.problems(csv(1)))[0]?.kind]).to.eql([[], 'busy']);
    expect([await stock.job.discard('k'), await stock.job.discard('k'), storedFiles()]).to.eql([true, false, []]);
    expect((await stock.run(csv(1))).outcome.succeeded).to.equal(1);
  });

  it('says how it is begun when it is run with no upload', async () => {
    const error = await rejection(new ProcessorThread(declare().job).runSuccessive());
    expect(error.message).to.contain('begins with its accept()');
  });

  for (const [kind, place] of [
    ['sqlite', 'row'],
    ['sqlite', 'post'],
    ['postgres', 'row'],
  ] as const) {
    describe(`with a journal in ${kind}`, () => {
      const database = useDatabase(kind);

      it(`loses and repeats no result when killed ${place === 'row' ? 'among the rows' : 'after them'}`, async () => {
        const job = await project(1120, { journal: database.path || database.url });
        const web = await startNode(['web.mjs'], { cwd: path(), env: { ...process.env, DIE: place } }).ended;
        expect(web.signal, web.stderr).to.equal('SIGKILL');
        const runId = web.stdout.trim();
        const again = await job.accept({ key: 'k', stream: streamOf(csv(1)), payload: '' });
        expect(again.ok || again.problems[0]?.kind).to.equal('busy');

        expect(await job.resume()).to.eql([runId]);
        await eventually(() => log().includes('end'));
        const rows = range(1120).map((index) => [index + 2, index % 7 > 0, 'north']);
        expect(brief(await listed(job.results(runId)))).to.eql([...rows, [undefined, true, 'checked']]);
        expect([log(), storedFiles(), await job.resume()]).to.eql([['pre', 'complete 961 160', 'end'], [], []]);
      });
    });
  }
});
