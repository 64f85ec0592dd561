import { expect } from 'chai';
import { writeFileSync } from 'node:fs';
import { pipeline, ProcessorThread } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { sqlDestination } from 'processor-thread/plugins/sql';
import { useDatabase } from '../../support/databases.js';
import { eventually, rejection, useScratchFolder } from '../../support/environment.js';

describe('a load into a PostgreSQL table of text', () => {
  const db = useDatabase('postgres');
  const path = useScratchFolder();
  const numerals = (count: number) => Array.from({ length: count }, (_, index) => String(index));
  const stored = () => db.knex('t').pluck('a');
  const table = () => sqlDestination(db.url, { table: 't', batchSize: 25 });

  async function load(values: string[]) {
    writeFileSync(path('in.csv'), `a\n${values.join('\n')}\n`);
    const rejected: number[] = [];
    const job = pipeline('load')
      .source(csvSource(path('in.csv'), { delimiter: ',' }))
      .destination(table())
      .rejects(rejected, ({ index }) => index);
    await new ProcessorThread(job).runSuccessive();
    return rejected;
  }

  it('sends many batches in one COPY', async () => {
    await db.run('CREATE TABLE t (a text)');
    await load(numerals(20_000));
    const { rows } = await db.knex.raw('SELECT count(*)::int FROM t GROUP BY xmin::text, cmin::text ORDER BY 1 DESC');
    expect((await stored()).sort()).to.eql(numerals(20_000).sort());
    // A table that may refuse a row gets at most 32 batches at once.
    expect(rows[0].count).to.be.above(32 * 25);
  });

  it('goes on past the line that ends a COPY, and rejects a NUL', async () => {
    await db.run('CREATE TABLE t (a text)');
    const values = numerals(300).with(120, '\\.').with(220, 'a\0b');
    expect(await load(values)).to.eql([220]);
    expect(await stored()).to.eql(values.toSpliced(220, 1));
  });

  const refuse = `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no'; END $$`;
  const guards = {
    'a check': [`CREATE TABLE t (a text CHECK (a <> '170'))`],
    'a domain': [`CREATE DOMAIN d AS text CHECK (VALUE <> '170')`, 'CREATE TABLE t (a d)'],
    'an index': ['CREATE TABLE t (a text)', 'CREATE INDEX ON t ((1 / (a::int - 170)))'],
    'a generated column': ['CREATE TABLE t (a text, b text GENERATED ALWAYS AS (1 / (a::int - 170)) STORED)'],
    'a foreign key': [
      'CREATE TABLE known (a text PRIMARY KEY)',
      'INSERT INTO known SELECT n FROM generate_series(0, 300) n WHERE n <> 170',
      'CREATE TABLE t (a text REFERENCES known)',
    ],
    'a trigger': [
      'CREATE TABLE t (a text)',
      refuse,
      `CREATE TRIGGER guard BEFORE INSERT ON t FOR EACH ROW WHEN (NEW.a = '170') EXECUTE FUNCTION refuse()`,
    ],
    'the bounds of a partition': [
      'CREATE TABLE whole (a text) PARTITION BY LIST (a)',
      `CREATE TABLE other PARTITION OF whole FOR VALUES IN ('170')`,
      'CREATE TABLE t PARTITION OF whole DEFAULT',
    ],
  };
  for (const [guard, statements] of Object.entries(guards)) {
    it(`finds the row that is refused by ${guard}, and keeps the rest`, async () => {
      await db.run(...statements);
      expect(await load(numerals(300))).to.eql([170]);
      expect(await stored()).to.have.members(numerals(300).toSpliced(170, 1));
    });
  }

  it('fails if the server ends the COPY after batches were sent, and resumes with each row once', async () => {
    await db.run('CREATE TABLE t (a text)');
    const copying = `SELECT pg_cancel_backend(pid) FROM pg_stat_progress_copy WHERE relid = 't'::regclass`;
    let count = 0;
    let interrupted = false;
    async function* rows() {
      const interrupting =
        interrupted || eventually(async () => (interrupted = (await db.knex.raw(copying)).rowCount > 0));
      for (let index = 0; !interrupted || index < count; index++) {
        if (!interrupted) count = index + 5000;
        if (index % 50 === 0) await new Promise(setImmediate);
        yield { a: String(index) };
      }
      await interrupting;
    }
    const run = () =>
      new ProcessorThread(pipeline('load').source(rows).destination(table())).runSuccessive({ journal: path('j.db') });

    expect((await rejection(run())).message).to.include('canceling statement');
    const { result } = await run();

    expect((await stored()).sort()).to.eql(numerals(count).sort());
    expect(result).to.include({ written: count });
  });
});
