import { expect } from 'chai';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { pipeline, type Reject, type Row } from 'processor-thread';
import { csvDestination, csvSource } from 'processor-thread/plugins/csv';
import { sqlDestination } from 'processor-thread/plugins/sql';
import { useDatabase } from '../../support/databases.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { numbered, recorder, run } from '../../support/pipelines.js';

const failingAt = (bad: number) => (row: { id: number }) => {
  if (row.id === bad) throw new RangeError('too big');
  return row;
};

const boom = (): never => {
  throw new Error('boom');
};

describe('a failure in a pipeline', () => {
  const path = useScratchFolder();

  it('is fatal for one row: all that was opened is closed, the old file stays, and postProcess does not run', async () => {
    const log: string[] = [];
    writeFileSync(path('out.csv'), 'old');
    function* rows() {
      try {
        yield* numbered(5000);
      } finally {
        log.push('source closed');
      }
    }
    const job = pipeline()
      .source(rows)
      .transform({ process: failingAt(1500), teardown: () => log.push('teardown') })
      .destination(csvDestination(path('out.csv')))
      .destination(recorder('out', log))
      .postProcess(() => log.push('post'));

    const error = await rejection(run(job));

    expect(error.cause).to.be.instanceOf(RangeError);
    expect(log).to.eql(['out.open', 'out.write', 'source closed', 'out.release', 'teardown']);
    expect(readdirSync(path())).to.eql(['out.csv']);
    expect(readFileSync(path('out.csv'), 'utf8')).to.equal('old');
  });

  it("points at the stage, the user's file and line, and the row", async () => {
    writeFileSync(path('in.csv'), 'id\n1\n2\n');
    const job = pipeline().source(csvSource(path('in.csv')));
    const marked = job.transform((row) => (row.id === '2' ? boom() : row), { name: 'the marked line' });
    const line = readFileSync(new URL(import.meta.url), 'utf8')
      .split('\n')
      .findIndex((text) => text.includes('the marked'));

    const { message } = await rejection(run(marked));

    expect(message).to.include(`transform 1 "the marked line" (spec/lib/pipeline/failures.spec.ts:${line + 1})`);
    expect(message).to.include(`failed on line 3 of ${path('in.csv')}: boom\nThe row: { id: '2' }`);
  });

  it('takes a forgotten return for an error, and not for a dropped row', async () => {
    // @ts-expect-error The types catch it too.
    const job = pipeline()
      .source([1])
      .transform(() => {});

    expect((await rejection(run(job))).message).to.include('It returned undefined');
  });

  for (const [stage, job, pattern] of [
    [
      'setup',
      pipeline()
        .source([1])
        .transform({ process: (n) => n, setup: boom }),
      /transform 1 .* setup\(\): boom/,
    ],
    [
      'close',
      pipeline()
        .source([1])
        .transform({ process: (n) => n, close: boom }),
      /transform 1 .* close\(\): boom/,
    ],
    ['write', pipeline().source([1]).destination({ write: boom }), /destination 1 \(.*spec\.ts:\d+\) .*: boom/],
    [
      'a screen',
      pipeline()
        .source([1])
        .screen('enough', ({ read }) => read > 1),
      /screen "enough" \(.*spec\.ts/,
    ],
    [
      "a destination's close",
      pipeline()
        .source([1])
        .destination({ write() {}, close: boom }),
      /boom/,
    ],
    ['a later source', pipeline().source([1]).source(boom), /boom/],
  ] as const) {
    it(`in ${stage} fails the job, and no file takes its name`, async () => {
      const error = await rejection(run(job.destination(csvDestination(path('out.csv')), (id) => ({ id }))));

      expect(error.message).to.match(pattern);
      expect(readdirSync(path())).to.eql([]);
    });
  }

  it('is put up with as far as maxFailures says', async () => {
    const rows: Row[] = [];
    const job = pipeline().source(numbered(4)).transform(failingAt(1)).transform(failingAt(2)).destination(rows);

    expect((await rejection(run(job, { maxFailures: 1 }))).code).to.equal('ERR_MAX_FAILURES');
    expect(await run(job, { maxFailures: 2 })).to.include({ status: 'completed_with_failures', failed: 2 });
    expect(rows).to.eql([{ id: 0 }, { id: 3 }]);
  });

  it('goes to the rejects from any stage, in source order and as it was read, while the rest load', async () => {
    writeFileSync(path('in.csv'), 'id,n\n0,a\n1,b\n2,c,extra\n3,d\n4,e\n');
    const [rows, rejects] = [[] as number[], [] as Reject[]];
    const job = pipeline()
      .source(csvSource(path('in.csv')))
      .transform((row) => failingAt(3)(Object.assign(row, { id: Number(row.id) })))
      .destination((row) => rows.push(failingAt(0)(row).id), failingAt(1), { name: 'ids', batchSize: 10 })
      .rejects(rejects);

    const report = await run(job);

    expect(rows).to.eql([4]);
    expect(report).to.include({ processed: 1, failed: 4 });
    expect(rejects.map(({ line, stage, record }) => [line, stage, (record as Row).id])).to.eql([
      [2, 'destination 1 "ids"', '0'],
      [3, 'destination 1 "ids"', '1'],
      [4, 'source', '2'],
      [5, 'transform 1', '3'],
    ]);
  });

  it('is fatal when the rejects cannot be written, so that no row vanishes', async () => {
    const job = pipeline().source(numbered(2)).transform(failingAt(1)).destination([]).rejects(boom);

    expect((await rejection(run(job))).message).to.match(/rejects .* boom/);
  });
});

for (const kind of ['sqlite', 'postgres'] as const) {
  describe(`a pipeline into ${kind}`, () => {
    const database = useDatabase(kind);
    const into = (table: string) => sqlDestination(database.url, { table, batchSize: 3 });

    it('finds the rows that the database refuses, and those with an unknown key, and keeps the others', async () => {
      await database.run('CREATE TABLE t (id integer PRIMARY KEY)');
      const rejected: number[] = [];
      const rows = [{ id: 1 }, { id: 1 }, { id: 2 }, { id: 3, other: 1 }, { id: 4 }];

      await run(
        pipeline()
          .source(rows)
          .destination(into('t'))
          .rejects(rejected, ({ index }) => index),
      );

      expect(rejected).to.eql([1, 3]);
      expect(await database.read('t')).to.eql([{ id: 1 }, { id: 2 }, { id: 4 }]);
    });

    it('adds a column to a table that it created when a new key appears', async () => {
      await run(
        pipeline()
          .source(numbered(4))
          .source([{ id: 4, note: 'new' }])
          .destination(into('t')),
      );

      expect((await database.read('t')).map(({ note }) => note)).to.eql([null, null, null, null, 'new']);
    });

    it('feeds a parent and a child table from one row, and leaves the next id free', async () => {
      const id = kind === 'postgres' ? 'serial' : 'integer';
      await database.run(`CREATE TABLE a (id ${id} PRIMARY KEY)`, 'CREATE TABLE b (a integer REFERENCES a (id))');
      const job = pipeline().source(numbered(7, 1)).destination(into('a'), { batchSize: 100 });

      await run(job.destination(into('b'), ({ id }) => ({ a: id })));
      await database.run('INSERT INTO a DEFAULT VALUES');

      expect(await database.read('a')).to.eql(numbered(8, 1));
      expect(await database.read('b')).to.have.length(7);
    });
  });
}
