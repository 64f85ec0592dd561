import { expect } from 'chai';
import fc from 'fast-check';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { contextFile, defineSource, ProcessorThread, workflow, type StepTools } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { inspectFile } from 'processor-thread/plugins/files';
import type { Background } from '#internal/lib/contracts/background.js';
import { performOrder } from '#internal/lib/jobs/orders.js';
import { services } from '#internal/services.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { range, turns, useWarnings } from '../../support/runs.js';
import { aborted, fail, gate, run } from './support.js';

describe('split', () => {
  const scratch = useScratchFolder();
  const warnings = useWarnings();
  const split = async (content: string | Buffer, options = {}) => {
    writeFileSync(scratch('in.csv'), content);
    const chunks: string[] = [];
    const read = ({ chunk }: { chunk: { path: string } }) => void chunks.push(readFileSync(chunk.path, 'utf8'));
    const flow = workflow('f').split('chunks', scratch('in.csv'), (each) => each.step('read', read), options);
    const ended = await run(flow, { storage: scratch('storage') }).catch((error: Error) => error);
    return { chunks, ended };
  };

  it('cuts 1000 rows to a chunk, each with the header, keeps the input and removes the chunks', async () => {
    const { chunks, ended } = await split(`id,2024\n${range(2001).join(',x\n')},x\n`);
    expect(chunks.map((chunk) => chunk.split('\n').length - 2)).to.eql([1000, 1000, 1]);
    expect(chunks[2]).to.equal('id,2024\n2000,x\n');
    expect(ended).to.deep.include({ status: 'completed', result: {} });
    expect([existsSync(scratch('in.csv')), readdirSync(scratch('storage'))]).to.eql([true, []]);
  });

  it('takes a size and a maximum count, and warns only if that leaves rows out', async () => {
    expect((await split('n\n1\n2\n3\n4\n', { size: 2, maxChunks: 2 })).chunks).to.have.length(2);
    expect(await warnings()).to.eql([]);
    expect((await split('n\n1\n2\n3\n', { size: 1, maxChunks: 2 })).chunks).to.eql(['n\n1\n', 'n\n2\n']);
    expect((await warnings()).join()).to.include('leaves out the rows after the first 2');
  });

  it('fails on malformed CSV before any chunk is used', async () => {
    for (const row of ['3,"open', '3,x,extra']) {
      const { chunks, ended } = await split(`id,t\n1,a\n2,b\n${row}\n`, { size: 1 });
      expect(String(ended)).to.match(/The step "chunks" failed: .*line 4/);
      expect([chunks, readdirSync(scratch('storage'))]).to.eql([[], []]);
    }
  });

  it('completes at once when there are no rows', async () => {
    const { chunks, ended } = await split('id,t\n');
    expect(chunks).to.eql([]);
    expect(ended).to.include({ status: 'completed' });
  });

  it("detects gzip and the separator and skips blank rows, as the file's info says", async () => {
    const { chunks } = await split(gzipSync('id;t\n1;a\n\n2;b\n3;c\n4;d\n'), { size: 3 });
    expect(chunks).to.eql(['id,t\n1,a\n2,b\n3,c\n', 'id,t\n4,d\n']);
    const { result } = await run(workflow('f').step('info', () => inspectFile(scratch('in.csv'))));
    expect(result).to.deep.include({ gzip: true, encoding: 'utf-8', delimiter: ';', headers: ['id', 't'], rows: 4 });
    expect([result?.sample.length, result?.size]).to.eql([3, readFileSync(scratch('in.csv')).length]);
  });

  it('gives back every row unchanged and in order, whatever the cells and the size', async () => {
    const cell = fc.string({ unit: fc.constantFrom(...'a1,;"\n \t|é'), maxLength: 4 });
    const rowsOf = fc.array(fc.record({ a: cell, b: cell }, { noNullPrototype: true }), { maxLength: 6 });
    const property = fc.asyncProperty(rowsOf, fc.integer({ min: 1, max: 4 }), async (rows, size) => {
      const seen: unknown[] = [];
      const read = async ({ chunk }: { chunk: { path: string } }) => {
        for await (const row of csvSource(chunk.path)) seen.push(row);
      };
      await run(
        workflow('f').split('s', rows, (each) => each.step('read', read), { size }),
        { storage: scratch() },
      );
      expect(seen).to.eql(rows);
    });
    await fc.assert(property, { seed: 7, numRuns: 40 });
  });

  it('tells its source that it has completed only when every chunk is done', async () => {
    const heard = async (work: (tools: StepTools) => unknown) => {
      const log: string[] = [];
      const inbox = defineSource({
        name: 'inbox',
        async *batches() {
          yield { records: [{ a: 1 }] };
        },
        completed: async () => void log.push('completed'),
      });
      const flow = workflow('f')
        .use((_, next) => next().catch(() => {}))
        .split('s', inbox, (each) => each.step('a', (_, tools) => void (log.push('chunk'), work(tools))));
      await run(flow, { storage: scratch() });
      return log;
    };
    expect(await heard(() => {})).to.eql(['chunk', 'completed']);
    expect(await heard(() => fail('no'))).to.eql(['chunk']);
    expect(await heard(({ stop }) => stop())).to.eql(['chunk']);
  });

  it('stops the whole workflow when a step inside says so', async () => {
    const flow = workflow('f', { context: { seen: 0 } })
      .split(
        's',
        [{ a: 1 }, { a: 2 }],
        (each) => each.step('a', ({ seen }, { stop }) => (stop(), { seen: seen + 1 })),
        { size: 1 },
      )
      .step('after', () => ({ seen: 100 }));
    expect((await run(flow, { storage: scratch() })).result).to.eql({ seen: 1 });
  });
});

describe('an async block', () => {
  const scratch = useScratchFolder();
  const rows = range(9).map((n) => ({ n }));

  it('runs beside the next steps on a copy of the context, and the run waits for it', async () => {
    const next = gate();
    let seen: unknown;
    const flow = workflow('f', { context: { at: new Date(0), list: [1n] } })
      .async('later', (block) =>
        block.step('a', async (context) => {
          await next.opened.then(() => turns(5));
          context.list.push(3n);
          seen = context;
        }),
      )
      .step('next', ({ list }) => (list.push(2n), next.open()));
    expect((await run(flow)).result?.list).to.eql([1n, 2n]);
    expect(seen).to.eql({ at: new Date(0), list: [1n, 3n] });
  });

  it('refuses a context that could not reach another machine', async () => {
    const flow = workflow('f', { context: { db: { query() {} } } }).async('later', (block) => block);
    expect((await rejection(run(flow))).message).to.include('context.db.query is a function');
  });

  it('takes the files in the context along through the storage', async () => {
    writeFileSync(scratch('a.txt'), 'first');
    const rewritten = gate();
    const seen: string[] = [];
    const flow = workflow('f', { context: { files: [contextFile(scratch('a.txt'))] } })
      .async('later', (block) =>
        block.step('read', async ({ files: [file] }, { storage }) => {
          await rewritten.opened;
          seen.push(readFileSync(file!.path, 'utf8'), await text(await storage.read(file!.key!)));
        }),
      )
      .step('rewrite', () => (writeFileSync(scratch('a.txt'), 'second'), rewritten.open()));
    await run(flow, { storage: scratch('storage') });
    expect([seen, readdirSync(scratch('storage'))]).to.eql([['first', 'first'], []]);
  });

  it('runs up to "concurrency" at once, and their events are heard in order before the split ends', async () => {
    let [active, most] = [0, 0];
    const full = gate();
    const flow = workflow('f', { context: { heard: [] as number[] }, concurrency: 3 })
      .listen('done', (index: number, { heard }) => heard.push(index))
      .split(
        's',
        rows,
        (each) =>
          each.async('later', (block) =>
            block.step('a', async ({ chunk }, { trigger }) => {
              most = Math.max(most, ++active);
              if (active === 3) full.open();
              await full.opened.then(() => turns(30 - 3 * chunk.index));
              active--;
              await trigger('done', chunk.index);
            }),
          ),
        { size: 1 },
      )
      .step('sum', ({ heard }) => ({ count: heard.length }));
    expect((await run(flow, { storage: scratch() })).result).to.eql({ heard: range(9), count: 9 });
    expect(most).to.equal(3);
  });

  it('is waited for at wait()', async () => {
    const flow = workflow('f', { context: { n: 0 } })
      .listen('done', (n: number, context) => (context.n = n))
      .async('later', (block) => block.step('a', (_, { trigger }) => turns(5).then(() => trigger('done', 7))))
      .wait()
      .step('use', ({ n }) => ({ used: n }));
    expect((await run(flow)).result?.used).to.equal(7);
  });

  it('fails the run once the others have ended, and a rerun runs only those that failed', async () => {
    const ran: number[] = [];
    let broken = true;
    const flow = workflow('f', { context: { heard: [] as number[] } })
      .listen('done', (index: number, { heard }) => heard.push(index))
      .split(
        's',
        rows,
        (each) =>
          each.async('later', (block) =>
            block.step('a', ({ chunk: { index } }, { trigger }) => {
              if (broken && index % 4 === 1) fail(`no ${index}`);
              ran.push(index);
              return trigger('done', index);
            }),
          ),
        { size: 1 },
      );
    const options = { storage: scratch('storage'), journal: scratch('runs.db') };
    const error = await rejection(run(flow, options));
    expect(error.message).to.match(/^2 async blocks failed\. "s > later #2": .*no 1; "s > later #6": .*no 5$/);
    expect(ran).to.have.members([0, 2, 3, 4, 6, 7, 8]);
    broken = false;
    expect((await run(flow, options)).result?.heard).to.have.members(range(9));
    expect(ran).to.have.members(range(9));
    expect(readdirSync(scratch('storage'))).to.eql([]);
  });

  it('cancels the others when it fails, with cancelOnFailure', async () => {
    const flow = workflow('f', { cancelOnFailure: true })
      .async('endless', (block) => block.step('a', (_, { signal }) => aborted(signal)))
      .async('broken', (block) => block.step('a', () => fail('no')));
    expect((await rejection(run(flow))).message).to.include('1 async block failed. "broken"');
  });

  it('makes no plain success of a failed record inside it', async () => {
    const flow = workflow('f').async('later', (block) =>
      block.run('job', { records: () => [1], process: () => fail('no') }),
    );
    const { status, failures } = await run(flow);
    expect(status).to.equal('completed_with_failures');
    expect(String(failures[0]?.error)).to.include('1 record failed in "later > job". Record 0: no');
  });

  it('is cancelled with the run', async () => {
    const flow = workflow('f').async('later', (block) =>
      block.step('a', (_, { signal }) => (thread.cancel(), aborted(signal))),
    );
    const thread: ProcessorThread = new ProcessorThread(flow);
    expect((await thread.runSuccessive()).status).to.equal('cancelled');
  });

  it("runs in a worker's own copy of the job when the provider is changed", async () => {
    const declare = (who: string) =>
      workflow('f', { context: { by: '' }, queue: 'heavy' })
        .listen('done', (by: string, context) => (context.by = by))
        .async('later', (block) => block.step('a', (_, { trigger }) => trigger('done', who)));
    const orders: unknown[] = [];
    const background: Background = {
      run: ({ job, queue, message }) => (
        orders.push([job, queue]),
        performOrder({ services }, message, () => declare('worker'))
      ),
      enqueue: async () => {},
    };
    expect((await run(declare('caller'), { background })).result).to.eql({ by: 'worker' });
    expect(orders).to.eql([['f', 'heavy']]);
  });
});
