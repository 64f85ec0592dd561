import { expect } from 'chai';
import { pipeline, ProcessorThread } from 'processor-thread';
import { sqliteDestination } from 'processor-thread/plugins/sqlite';
import { useDatabase } from '../../support/databases.js';
import { rejection } from '../../support/environment.js';

describe('a load into a SQLite table', () => {
  const db = useDatabase('sqlite');
  const rows = Array.from({ length: 300 }, (_, index) => ({
    a: index === 170 ? 'x' : index,
    b: index === 170 ? 0 : index,
  }));
  const table = () => sqliteDestination(db.path, { table: 't', batchSize: 25 });

  const guards = {
    'a check': [`CREATE TABLE t (a check (a <> 'x'), b)`],
    'a strict type': ['CREATE TABLE t (a integer, b integer) STRICT'],
    'a rowid': ['CREATE TABLE t (a integer PRIMARY KEY, b)'],
    'a unique index': ['CREATE TABLE T (a, b)', 'CREATE UNIQUE INDEX only_once ON t (b)'],
    'a trigger': [
      'CREATE TABLE t (a, b)',
      `CREATE TRIGGER guard BEFORE INSERT ON T WHEN NEW.a = 'x' BEGIN SELECT RAISE(ABORT, 'no'); END`,
    ],
  };
  for (const [guard, statements] of Object.entries(guards)) {
    it(`finds the row that is refused by ${guard}, and keeps the rest`, async () => {
      await db.run(...statements);
      const rejected: number[] = [];
      const job = pipeline('load')
        .source(rows)
        .destination(table())
        .rejects(rejected, ({ index }) => index);

      await new ProcessorThread(job).runSuccessive();

      expect(rejected).to.eql([170]);
      expect(await db.knex('t').select()).to.eql(rows.toSpliced(170, 1));
    });
  }

  it('fails at the checkpoint, and keeps nothing, if a batch that was answered is refused after all', async () => {
    await db.run('CREATE TABLE t (a, b)');
    const destination = table();
    await destination.open!({ warn() {}, mayCommitLate: true });
    await db.run('CREATE UNIQUE INDEX only_once ON t (b)');
    await Promise.allSettled([0, 100, 200].map((from) => destination.write(rows.slice(from, from + 100), {})));

    const error = await rejection(Promise.resolve(destination.checkpoint!()));

    expect(await rejection(Promise.resolve(destination.release!({ keep: false })))).to.have.property(
      'message',
      error.message,
    );
    expect(error.message).to.include('UNIQUE constraint failed');
    expect(await db.knex('t').select()).to.eql([]);
  });
});
