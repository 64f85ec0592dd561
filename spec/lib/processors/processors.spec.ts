import { expect } from 'chai';
import { writeFileSync } from 'node:fs';
import {
  ArrayProcessor,
  BatchProcessor,
  CsvProcessor,
  NullProcessor,
  PagesProcessor,
  ProcessorThread,
  type Processor,
  type RunOptions,
} from 'processor-thread';
import { Backfill, Names } from '../../fixtures/runtime/sources.mjs';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { range, recorder, turns, useWarnings } from '../../support/runs.js';

const run = (processor: Processor, options?: RunOptions) =>
  new ProcessorThread(processor, recorder('end')).runConcurrently(4, options);

/** The records of a run that succeeded, in order. */
async function recordsOf(processor: Processor, options?: RunOptions) {
  const records: unknown[] = [];
  await run(Object.assign(processor, { collect: (_: unknown, record: unknown) => records.push(record) }), options);
  return records;
}

describe('NullProcessor', () => {
  it('does nothing', async () => {
    expect(await run(new NullProcessor())).to.include({ status: 'completed', processed: 0, result: undefined });
  });
});

describe('ArrayProcessor', () => {
  it('takes an array, or asks records() once for one', async () => {
    let calls = 0;
    class Loaded extends ArrayProcessor<number> {
      override records = async () => (calls++, [1, 2]);
    }
    expect(await run(new Loaded())).to.include({ processed: 2, total: 2 });
    expect([calls, await new Loaded().totalRecords(), new ArrayProcessor([1]).totalRecords()]).to.eql([1, 2, 1]);
  });

  it('processes what the last record pushes, however late, and counts it in the total', async () => {
    for (const start of ['runSuccessive', 'runConcurrently'] as const) {
      const array = [0];
      class Crawler extends ArrayProcessor<number> {
        override process = (depth: number) => turns(3).then(() => depth < 5 && array.push(depth + 1));
      }
      const thread = new ProcessorThread(new Crawler(array));
      expect(await (start === 'runSuccessive' ? thread[start]() : thread[start](4))).to.include({
        processed: 6,
        total: 6,
      });
    }
  });

  it('fails rather than skip records when the array shrinks', async () => {
    const array = range(1000);
    const processor = Object.assign(new ArrayProcessor(array), { process: () => array.shift() });
    expect(await rejection(run(processor))).to.include({ code: 'ERR_SOURCE_CHANGED' });
  });
});

describe('BatchProcessor', () => {
  const warnings = useWarnings();

  it('slices query(), which it evaluates once a run, ten at a time', async () => {
    let queries = 0;
    class Sliced extends BatchProcessor<number> {
      override query = () => range(20 + ++queries);
    }
    const processor = new Sliced();
    expect(await recordsOf(processor)).to.eql(range(21));
    expect(await run(processor, { limit: 0 })).to.include({ processed: 0 });
    expect(await run(processor)).to.include({ processed: 23, total: 23 });
    expect(await new Sliced().fetchBatch()).to.eql(range(10));
  });

  it('goes on after a short batch, until an empty one', async () => {
    const batches = [[1, 2, 3], [4], [5, 6], [], [7]];
    const processor = Object.assign(new BatchProcessor<number>(), { fetchBatch: () => batches.shift()! });
    expect(await recordsOf(processor)).to.eql([1, 2, 3, 4, 5, 6]);
  });

  for (const [mode, start] of [
    ['successive', (thread: ProcessorThread) => thread.runSuccessive()],
    ['concurrent', (thread: ProcessorThread) => thread.runConcurrently(20)],
    ['threads', (thread: ProcessorThread) => thread.runInThreads(20)],
  ] as const) {
    it(`is safe with WHERE done = 0 LIMIT 10 in the mode ${mode}`, async () => {
      const processor = new Backfill(35);
      expect(await start(new ProcessorThread(processor))).to.include({ mode, processed: 35, retries: 5 });
      expect(processor.table.map(({ done }: { done: number }) => done)).to.eql(range(35).map(() => 1));
    });
  }

  it('runs a failed record once, and is fatal when a batch holds nothing else', async () => {
    const processor = Object.assign(new Backfill(35), { retry: false });
    const seen = recorder('failure');
    const error = await rejection(new ProcessorThread(processor, seen).runConcurrently(4));
    expect(error).to.include({ code: 'ERR_STALLED' });
    expect(seen.of('failure')[0]?.report).to.include({ processed: 30, failed: 5 });
  });

  it('says so when it passes over a record that looks like one that failed', async () => {
    const batches = [['bad'], ['bad', 'good'], []];
    const process = (record: string) => record === 'bad' && Promise.reject(new Error());
    await run(Object.assign(new BatchProcessor<string>(), { fetchBatch: () => batches.shift()!, process }));
    expect((await warnings()).join()).to.include('recordId');
  });

  it('fetches ahead when it has a cursor, and is fatal when that does not move', async () => {
    let fetchedAhead = () => {};
    const second = new Promise<void>((resolve) => (fetchedAhead = resolve));
    class Keyed extends BatchProcessor<number> {
      override cursor = (id: number) => id;
      override process = () => second;
      override fetchBatch(after = -1) {
        if (after >= 0) fetchedAhead();
        return range(7)
          .filter((id) => id > after)
          .slice(0, 2);
      }
    }
    expect(await recordsOf(new Keyed())).to.eql(range(7));
    expect(await rejection(run(Object.assign(new Keyed(), { fetchBatch: () => [1] })))).to.include({
      code: 'ERR_STALLED',
    });
  });

  it('says what is wrong with it', async () => {
    for (const [members, text] of [
      [{}, 'needs a query() or a fetchBatch()'],
      [{ fetchBatch: () => ({ rows: [] }) }, 'fetchBatch() must give an array'],
      [{ query: () => [1], batchSize: 0 }, '"batchSize" must be'],
    ] as const) {
      expect((await rejection(run(Object.assign(new BatchProcessor(), members) as never))).message).to.include(text);
    }
  });
});

describe('PagesProcessor', () => {
  class Search extends PagesProcessor<number> {
    asked: string[] = [];
    hits = range(25);
    override fetchPage(page: number, perPage: number) {
      this.asked.push(`${page}x${perPage}`);
      return { records: this.hits.slice((page - 1) * perPage, page * perPage), total: this.hits.length };
    }
  }

  it('fetches each page once, from 1, ten a page, and takes the total from the reply', async () => {
    const search = new Search();
    expect(await recordsOf(search)).to.eql(range(25));
    expect(search.asked).to.eql(['1x10', '2x10', '3x10']);
    expect(await run(Object.assign(new Search(), { perPage: 5 }), { limit: 30 })).to.include({
      processed: 25,
      total: 25,
    });
    expect(await run(Object.assign(new Search(), { hits: [] }))).to.include({ status: 'completed', total: 0 });
  });

  it('fails rather than skip records when the total shrinks', async () => {
    const search: Search = Object.assign(new Search(), { process: () => search.hits.shift() });
    expect(await rejection(new ProcessorThread(search).runSuccessive())).to.include({ code: 'ERR_SOURCE_CHANGED' });
  });

  it('fails when the pages end before the total, or a reply has the wrong shape', async () => {
    const capped = (page: number) => ({ records: page < 3 ? range(10) : [], total: 50 });
    const failure = (fetchPage: unknown) => rejection(run(Object.assign(new Search(), { fetchPage }) as never));
    expect((await failure(capped)).message).to.include('Page 3 is empty after 20 of 50');
    expect((await failure(() => [1])).message).to.include('must give { records, total }');
  });
});

describe('CsvProcessor', () => {
  const scratch = useScratchFolder();
  beforeEach(() => writeFileSync(scratch('in.csv'), 'zip,name\n00501,"Two\nlines"\n00544,Ann\n'));

  it('gives rows keyed by header, and counts rows, not lines', async () => {
    const processor = new CsvProcessor(scratch('in.csv'));
    expect(await processor.totalRecords()).to.equal(2);
    expect(await recordsOf(processor)).to.eql([
      { zip: '00501', name: 'Two\nlines' },
      { zip: '00544', name: 'Ann' },
    ]);
  });

  it('travels to threads', async () => {
    const report = await new ProcessorThread(new Names(scratch('in.csv'))).runInThreads(1);
    expect(report).to.deep.include({ mode: 'threads', result: ['TWO\nLINES', 'ANN'], total: 2 });
  });

  it('names a file that is missing', async () => {
    expect((await rejection(run(new CsvProcessor(scratch('gone.csv'))))).message).to.include('gone.csv');
  });
});
