import { expect } from 'chai';
import { workflow, type Records } from 'processor-thread';
import { sqliteSource } from 'processor-thread/plugins/sqlite';
import { useDatabase } from '../../support/databases.js';
import { eventually, rejection, useScratchFolder } from '../../support/environment.js';
import { range, recorder } from '../../support/runs.js';
import { aborted, fail, gate, poll, run, stepsIn } from './support.js';

const each =
  <R>(process: (record: R, context: { signal: AbortSignal }) => unknown) =>
  (records: Records<R>) => ({ records: () => records, process });
const ratios = { 0: 3 };

describe('slices', () => {
  const scratch = useScratchFolder();
  const database = useDatabase('sqlite');

  it('take their size from the first threshold that the total reaches, and a total of 0 completes at once', async () => {
    const sizes = async (total: number, options = {}) => {
      const job = (_: unknown, __: unknown, { limit }: { limit: number }) => ({
        records: () => [],
        process() {},
        finish: () => limit,
      });
      return (await run(workflow('f').slices('sizes', range(total), job, options))).result?.sizes;
    };
    expect(await sizes(3000)).to.eql([1000, 1000, 1000]);
    expect(await sizes(2999)).to.eql([...Array(29).fill(100), 99]);
    expect(await sizes(10, { ratios: { 0: 1, 10: 6, 11: 9 } })).to.eql([6, 4]);
    expect(await sizes(0)).to.eql([]);
  });

  it('are each read by offset and limit, and a limit on the run covers them all', async () => {
    const reads: number[][] = [];
    const seen: number[] = [];
    const source = {
      total: () => 8,
      read: (offset: number, limit: number) => (reads.push([offset, limit]), range(8).slice(offset, offset + limit)),
    };
    const flow = workflow('f').slices(
      's',
      source,
      each((n: number) => seen.push(n)),
      { ratios },
    );
    await run(flow);
    expect(reads).to.have.deep.members([
      [0, 3],
      [3, 3],
      [6, 2],
    ]);
    await run(flow, { limit: 4 });
    expect(seen).to.have.members([...range(8), ...range(4)]);
  });

  it('of a table are key ranges, which rows that leave the query do not shift', async () => {
    await database.run(
      'CREATE TABLE t (id INTEGER PRIMARY KEY, done INTEGER DEFAULT 0)',
      `INSERT INTO t (id) VALUES (${range(12).join('), (')})`,
    );
    const flow = workflow('f', { concurrency: 1 }).slices(
      's',
      sqliteSource<{ id: number }>(database.path, { table: 't', where: { done: 0 } }),
      each(({ id }: { id: number }) => database.run(`UPDATE t SET done = done + 1 WHERE id = ${id}`)),
      { ratios },
    );
    await run(flow);
    expect((await database.read('t')).map(({ done }) => done)).to.eql(Array(12).fill(1));
  });

  it('by offset fail rather than skip records when the source shrinks', async () => {
    for (const shape of [
      (list: number[]) => [...list],
      (list: number[]) => ({ total: () => list.length, read: (at: number, n: number) => list.slice(at, at + n) }),
    ]) {
      const left = range(6);
      const flow = workflow('f', { concurrency: 1 }).slices<'s', number>(
        's',
        () => shape(left),
        each(() => left.shift()),
        { ratios },
      );
      expect((await rejection(run(flow))).message).to.include('The source has changed');
    }
  });

  it('retry each item by itself', async () => {
    const attempts: number[] = [];
    const flow = workflow('f').slices('s', range(3), (records) => ({
      retry: { interval: 0 },
      records: () => records,
      process: (n) => attempts.push(n) && n === 1 && fail('no'),
    }));
    const { status, failures } = await run(flow);
    expect([status, attempts]).to.eql(['completed_with_failures', [0, ...Array(10).fill(1), 2]]);
    expect(String(failures[0]?.error)).to.include('1 of 3 records failed in "s"');
  });

  it('resume at the item that failed, and those that completed do not run again', async () => {
    const seen: number[] = [];
    let broken = true;
    const flow = workflow('f').slices(
      's',
      range(9),
      (records, _, { index }) => ({
        records: () => records,
        process: (n) => (broken && n === 4 ? fail('no') : seen.push(n)),
        finish: () => new Date(index),
      }),
      { ratios, maxFailures: 0 },
    );
    const journal = scratch('runs.db');
    expect((await rejection(run(flow, { journal }))).message).to.include('1 slice failed. "s > slice #2"');
    expect(seen.splice(0)).to.have.members([0, 1, 2, 3, 6, 7, 8]);
    const [, failed] = await stepsIn(journal, ['s']);
    expect(failed).to.include({ status: 'failed', processed: 1 });
    expect(failed?.lastError?.message).to.include('no');
    expect(failed?.lastError?.at).to.be.a('date');
    broken = false;
    expect(await run(flow, { journal })).to.deep.include({
      status: 'completed',
      result: { s: [0, 1, 2].map((n) => new Date(n)) },
    });
    expect(seen).to.eql([4, 5]);
    expect((await stepsIn(journal))[0]).to.include({ status: 'completed', processed: 9, failed: 0, total: 9 });
  });

  it('are cancelled by one that fails, with cancelOnFailure', async () => {
    const job = each((n: number, { signal }) => (n === 3 ? fail('no') : aborted(signal)));
    const flow = workflow('f', { cancelOnFailure: true, concurrency: 2 }).slices('s', range(9), job, {
      ratios,
      maxFailures: 0,
    });
    await rejection(run(flow, { journal: scratch('runs.db') }));
    const slices = await stepsIn(scratch('runs.db'), ['s']);
    expect(slices.map(({ status }) => status)).to.eql(['cancelled', 'failed', 'cancelled']);
  });

  it('tell observers when they start, progress and end', async () => {
    const heard = recorder('stepStarted', 'stepProgress', 'stepEnded');
    await run(
      workflow('f').slices(
        's',
        range(2),
        each(() => {}),
      ),
      {},
      heard,
    );
    const told = heard.events.map(
      (event) => 'step' in event && `${event.type} ${event.step.path} ${event.step.status}`,
    );
    expect([...new Set(told)]).to.eql([
      'stepStarted s running',
      'stepProgress s running',
      'stepStarted s,slice #1 running',
      'stepProgress s,slice #1 running',
      'stepEnded s,slice #1 completed',
      'stepEnded s completed',
    ]);
  });
});

for (const kind of ['sqlite', 'postgres'] as const) {
  describe(`the figures of a workflow in a ${kind} journal`, () => {
    const database = useDatabase(kind);

    it('can be polled for each step and slice, with progress weighted by step', async () => {
      const journal = kind === 'sqlite' ? database.path : database.url;
      const [reached, held] = [gate(), gate()];
      const flow = workflow('f', { concurrency: 1 })
        .step('first', () => {})
        .slices(
          's',
          range(8),
          each((n: number) => n === 4 && (reached.open(), held.opened)),
          { ratios, weight: 8 },
        )
        .step('last', () => {});
      const running = run(flow, { journal });
      try {
        await reached.opened;
        await eventually(async () => (await poll(journal, (runs, id) => runs.run(id))).fraction === 0.5);
        const figures = async (inside?: string[]) =>
          (await stepsIn(journal, inside)).map(({ status, processed, total, fraction }) => [
            status,
            processed,
            total,
            fraction,
          ]);
        expect(await figures()).to.eql([
          ['completed', 0, undefined, 1],
          ['running', 4, 8, 0.5],
          ['waiting', 0, undefined, 0],
        ]);
        expect(await figures(['s'])).to.eql([
          ['completed', 3, 3, 1],
          ['running', 1, 3, 1 / 3],
          ['waiting', 0, 2, 0],
        ]);
      } finally {
        held.open();
        await running;
      }
      const [[, step], slices] = [await stepsIn(journal), await stepsIn(journal, ['s'])];
      expect(step?.elapsedMs).to.equal(step!.endedAt!.getTime() - step!.startedAt!.getTime());
      expect(step?.processingMs).to.be.closeTo(
        slices.reduce((sum, slice) => sum + slice.processingMs, 0),
        0.01,
      );
      const children = await poll(journal, (runs, id) => runs.children(id));
      expect(children.items.map(({ id }) => id)).to.eql(slices.map(({ runId }) => runId));
    });
  });
}
