import { expect } from 'chai';
import fc from 'fast-check';
import { Readable } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { pipeline, ProcessorThread, type Pipeline, type Row, type RunEvent } from 'processor-thread';
import { of } from 'rxjs';
import { rejection } from '../../support/environment.js';
import { numbered, recorder, run } from '../../support/pipelines.js';

describe('a pipeline', () => {
  it('runs nothing when it is declared, and then its parts in order', async () => {
    const log: string[] = [];
    const note = (text: string) => () => void log.push(text);
    const job = pipeline()
      .postProcess(note('post'))
      .source(() => (log.push('source'), [1]))
      .transform({
        setup: note('setup'),
        process: (n) => (log.push('row'), n),
        close: note('close'),
        teardown: note('teardown'),
      })
      .destination(recorder('out', log))
      .screen('fine', note('screen'))
      .preProcess(note('pre'));
    expect(log).to.eql([]);

    await run(job);

    expect(log.join(' ')).to.equal(
      'pre setup out.open source row close out.write out.close screen out.publish post out.release teardown',
    );
  });

  it('reads sources of any kind one after another, and tells a transform which each row came from', async () => {
    const rows: string[] = [];
    const job = pipeline()
      .source([1, 2])
      .source(Readable.from([3]))
      .source(of(4))
      .source(async () => new Set([5]))
      .transform((n, { source, index }) => `${n} ${source} ${index}`);

    await run(job.destination(rows));

    expect(rows).to.eql(['1 source 1 0', '2 source 1 1', '3 source 2 2', '4 source 3 3', '5 source 4 4']);
  });

  it('lets a transform return a row, drop it or yield many, at once or later', async () => {
    const rows: number[] = [];
    const job = pipeline()
      .source([0, 1, 2, 3])
      .transform((n) => (n === 1 ? null : n))
      .transform(async (n) => (n === 2 ? null : n))
      .transform(function* (n) {
        yield* [n, n + 10];
      })
      .transform(async function* (n) {
        yield* [n, n + 100];
      });

    await run(job.destination(rows));

    expect(rows).to.eql([0, 100, 10, 110, 3, 103, 13, 113]);
  });

  it('closes transforms upstream first, and passes their rows downstream', async () => {
    const summing = () => {
      let sum = 0;
      return { process: (n: number) => ((sum += n), n), close: () => [sum] };
    };
    const rows: number[] = [];

    await run(pipeline().source([1, 2]).transform(summing()).transform(summing()).destination(rows));

    expect(rows).to.eql([1, 2, 3, 6]);
  });

  it('gives each transform a cache of its own, which is empty again in a second run', async () => {
    const rows: string[] = [];
    const counting = (text: string, { cache }: { cache: Map<unknown, unknown> }) => text + cache.set(text, 1).size;
    const job = pipeline().source(['a', 'b']).transform(counting).transform(counting).destination(rows);

    await run(job);
    await run(job);

    expect(rows).to.eql(['a11', 'b22', 'a11', 'b22']);
  });

  it('refuses a second run over a generator that is spent, rather than write nothing', async () => {
    const job = pipeline().source(numbered(2).values()).destination([]);
    await run(job);

    expect((await rejection(run(job))).message).to.include('only once');
  });

  it('writes batches of 1000, counted after filtering, unless told otherwise', async () => {
    const [usual, small] = [recorder('usual', []), recorder('small', [])];
    const job = pipeline()
      .source(numbered(4200))
      .transform((row) => (row.id % 2 ? row : null));

    await run(job.destination(usual).destination(small, (row) => (row.id < 10 ? row : null), { batchSize: 2 }));

    expect(usual.batches.map(({ length }) => length)).to.eql([1000, 1000, 100]);
    expect(small.batches.map(({ length }) => length)).to.eql([2, 2, 1]);
  });

  it('gives single rows to a function or to writeRow, and closes what has close()', async () => {
    const log: unknown[] = [];
    const job = pipeline()
      .source([1, 2])
      .destination((n) => log.push(`a${n}`))
      .destination({ writeRow: (n) => log.push(`b${n}`), close: () => log.push('closed') });

    await run(job);

    expect(log).to.eql(['a1', 'b1', 'a2', 'b2', 'closed']);
  });

  it("keeps one destination from changing another's row, however deep", async () => {
    const rows: Row[] = [];
    const job = pipeline()
      .source([{ tags: ['a'] }])
      .destination((row) => row.tags.push('written'))
      .destination([], (row) => (row.tags.push('shaped'), row))
      .destination(rows);

    await run(job);

    expect(rows).to.eql([{ tags: ['a'] }]);
  });

  it('keeps each state of an object that a generator changes and yields again', async () => {
    const rows: Row[] = [];
    const job = pipeline()
      .source([{ n: 0 }])
      .transform(function* (row) {
        for (; row.n < 2; row.n++) yield row;
      });

    await run(job.destination(rows));

    expect(rows).to.eql([{ n: 0 }, { n: 1 }]);
  });

  it('retries a parallel transform with the record as it was read', async () => {
    const rows: Row[] = [];
    let attempts = 0;
    const flaky = (row: { tags: string[] }) => {
      row.tags.push('seen');
      if (++attempts < 3) throw new RangeError('busy');
      return row;
    };
    const job = pipeline('flaky', {
      retry: { attempts: 3, interval: 0, when: (error) => error instanceof RangeError },
    });

    const report = await run(
      job
        .source([{ tags: [] as string[] }])
        .transform(flaky, { parallel: true })
        .destination(rows),
    );

    expect(report.retries).to.equal(2);
    expect(rows).to.eql([{ tags: ['seen'] }]);
  });

  it('takes reusable segments, reads a subset with limit, and reports rows read and written', async () => {
    const evenOnly = (job: Pipeline<{ id: number }>) => job.transform((row) => (row.id % 2 ? null : row));
    const job = pipeline().source(numbered(100)).use(evenOnly).destination([], { name: 'evens' }).destination([]);

    const { result } = await run(job, { limit: 5 });

    expect(result).to.deep.include({ read: 5, written: 6, rejected: 0 });
    expect(result?.destinations).to.eql([
      { name: 'evens', written: 3 },
      { name: 'destination 2', written: 3 },
    ]);
  });

  it('tells observers of the job, of each row extracted and transformed, and of each batch loaded', async () => {
    const events: RunEvent[] = [];
    const job = pipeline('told')
      .source(['a', 'b', 'c'])
      .transform((text) => (text === 'b' ? null : text.toUpperCase()));
    const listensTo = (type: string) => /^(beforeStart|after(Extract|Transform|Load|Finish))$/.test(type);

    await new ProcessorThread(job.destination([]), {
      listensTo,
      update: (event) => events.push(event),
    }).runSuccessive();

    expect(events.map((event) => [event.type, ...('row' in event ? [event.row, event.index] : [])].join(' '))).to.eql([
      ...['beforeStart', 'afterExtract a 0', 'afterTransform A 0', 'afterExtract b 1', 'afterExtract c 2'],
      ...['afterTransform C 2', 'afterLoad', 'afterFinish'],
    ]);
    expect(events.at(-2)).to.deep.include({ destination: 'destination 1', rows: ['A', 'C'] });
  });

  it('opens no destination and leaves out the steps before and after in a dry run', async () => {
    const log: string[] = [];
    const note = () => void log.push('ran');
    const job = pipeline().preProcess(note).source(numbered(5)).destination(recorder('out', log));

    const { result } = await run(job.screen('any', note).postProcess(note), { dryRun: true });

    expect(log).to.eql([]);
    expect(result?.destinations).to.eql([{ name: 'out', written: 5, sample: numbered(3) }]);
  });

  it('refuses what cannot work as it is declared', () => {
    const job = pipeline().source([1]);
    expect(() => job.source('in.csv' as never)).to.throw('csvSource(path)');
    expect(() => job.source({ table: 'users' } as never)).to.throw('A source must give rows');
    expect(() => job.transform({} as never)).to.throw(/pipeline\.spec\.ts:\d+\) must be a function/);
    expect(() => job.transform({ process: (n) => n, close() {} }, { parallel: true })).to.throw('cannot be parallel');
    expect(() => job.destination([]).transform((n) => n)).to.throw('comes after a destination');
    expect(() => job.destination(process.stdout as never)).to.throw('must be an array, a function');
    expect(() => job.destination([], { batchSize: 0 })).to.throw('batchSize');
    expect(() => job.use((() => {}) as never)).to.throw('must return the pipeline');
  });

  it('gives each row once and in order, in full batches, whatever the fan-out, timing and lanes', async () => {
    const record = fc.record({ fanOut: fc.nat(3), turns: fc.nat(3), fails: fc.nat(5).map((n) => n === 0) });
    const shape = fc.record({
      sources: fc.array(fc.array(record, { maxLength: 12 }), { minLength: 1, maxLength: 3 }),
      batchSize: fc.integer({ min: 1, max: 7 }),
      pendingWrites: fc.integer({ min: 1, max: 3 }),
      lanes: fc.integer({ min: 1, max: 5 }),
      parallel: fc.boolean(),
    });
    const property = fc.asyncProperty(shape, async ({ sources, batchSize, pendingWrites, lanes, parallel }) => {
      const [batches, rejected] = [[] as string[][], [] as number[]];
      const job = sources
        .slice(1)
        .reduce((sofar, source) => sofar.source(source), pipeline().source(sources[0]))
        .transform(
          async function* ({ fanOut, turns, fails }, { index }) {
            for (let n = 0; n < turns; n++) await turn();
            if (fails) throw new Error('bad');
            for (let n = 0; n < fanOut; n++) yield `${index}.${n}`;
          },
          { parallel },
        )
        .destination({ pendingWrites, write: (rows) => (batches.push(rows), turn()) }, { batchSize })
        .rejects(rejected, ({ index }) => index);

      await new ProcessorThread(job).runConcurrently(lanes);

      const all = sources.flat();
      const rows = all.flatMap(({ fanOut, fails }, index) =>
        numbered(fails ? 0 : fanOut).map(({ id }) => `${index}.${id}`),
      );
      expect(batches.flat()).to.eql(rows);
      expect(batches.slice(0, -1).filter(({ length }) => length !== batchSize)).to.eql([]);
      expect(rejected).to.eql(all.flatMap(({ fails }, index) => (fails ? index : [])));
    });
    await fc.assert(property, { seed: 3, numRuns: 150 });
  });
});
