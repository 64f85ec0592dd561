import { expect } from 'chai';
import { pipeline, type Reject } from 'processor-thread';
import { sqlDestination, sqlSource, type SqlDestinationOptions } from 'processor-thread/plugins/sql';
import { DATABASE_KINDS, useDatabase } from '../../../support/databases.js';
import { useScratchFolder } from '../../../support/environment.js';
import { numbered, run } from '../../../support/pipelines.js';
import { useWarnings } from '../../../support/runs.js';

const failureOf = (running: Promise<unknown>) =>
  running.then(
    () => expect.fail('It did not fail.'),
    (error: Error) => error.message,
  );

for (const kind of DATABASE_KINDS) {
  describe(`an atomic load in ${kind}`, () => {
    const db = useDatabase(kind);
    const path = useScratchFolder();
    const warnings = useWarnings();
    const to = (options: Partial<SqlDestinationOptions>) =>
      sqlDestination(db.url, { table: 't', batchSize: 2, ...options });
    const load = (rows: object[], options: Partial<SqlDestinationOptions>) =>
      pipeline().source(rows).destination(to(options));
    const ids = (table = 't') => db.knex(table).orderBy('id').pluck('id');
    beforeEach(() => db.run('CREATE TABLE t (id int PRIMARY KEY, v int)', 'INSERT INTO t VALUES (100, 0)'));

    if (kind === 'postgres') {
      it('says that a replace empties the tables that inherit', async () => {
        await db.run('CREATE TABLE kid () INHERITS (t)', 'INSERT INTO kid VALUES (101, 0)');
        await run(load(numbered(1), { replace: true }));
        expect(await ids('kid')).to.deep.equal([]);
        expect((await warnings()).join()).to.include('also empties the tables that inherit');
      });

      it('says how to name a source that has a dot in its name', async () => {
        await db.run('CREATE TABLE "a.b" (id int)');
        const copy = pipeline()
          .source(sqlSource(db.url, { table: 'a.b' }))
          .destination(to({ atomic: true }));
        expect(await failureOf(run(copy))).to.include('put its schema first');
      });
    }

    it('leaves nothing after a bad row, a failed screen or a cancel, while a plain load says what stays', async () => {
      const bad = [...numbered(5), { id: 0 }];
      expect(await failureOf(run(load(bad, { atomic: true })))).to.include('row 5');
      await failureOf(run(load(numbered(5), { replace: true }).screen('no', () => false)));
      const stop = new AbortController();
      const cancelled = pipeline()
        .source(numbered(5000))
        .transform((row) => (row.id === 9 && stop.abort(), row))
        .destination(to({ replace: true }));
      expect(await run(cancelled, { signal: stop.signal })).to.include({ status: 'cancelled' });
      expect(await ids()).to.deep.equal([100]);

      await failureOf(run(load(bad, {})));
      expect(await ids()).to.have.length(6);
      expect((await warnings()).join('\n')).to.match(
        /^Nothing was written.*\n.*old rows.*\n.*old rows.*\n5 rows .* stay .*--upsert/,
      );
    });

    it('shows readers the old rows to the end, even its own source, and rejects only the bad rows', async () => {
      const rejects: Reject[] = [];
      const job = pipeline()
        .source(numbered(3))
        .source([{ id: 1 }])
        .source(sqlSource<{ id: number }>(db.url, { table: 't' }))
        .destination(to({ replace: true }), ({ id }) => ({ id: id + 1 }))
        .rejects(rejects)
        .screen('still old', async () => void expect(await ids()).to.deep.equal([100]));
      await run(job);
      expect([await ids(), rejects.map(({ index }) => index)]).to.deep.equal([[1, 2, 3, 101], [3]]);
    });

    it('upserts and updates, and does not replace rows with none because all failed', async () => {
      await run(
        load(
          [
            { id: 100, v: 1 },
            { id: 2, v: 2 },
            { id: 2, v: 3 },
          ],
          { atomic: true, upsert: true },
        ),
      );
      const updates = [
        { id: 2, v: 4 },
        { id: 100, v: 5 },
        { id: 7, v: 7 },
      ];
      await failureOf(run(load(updates, { atomic: true, update: true })));
      expect(await db.knex('t').orderBy('id').pluck('v')).to.deep.equal([3, 1]);
      await run(load(updates, { atomic: true, update: true }), { maxFailures: 1 });
      expect(await failureOf(run(load([{ x: 1 }], { replace: true }), { maxFailures: 1 }))).to.include(
        'Every row failed',
      );
      expect(await db.knex('t').orderBy('id').pluck('v')).to.deep.equal([4, 5]);
      expect(() => to({ replace: true, update: true })).to.throw('Choose one');
    });

    it('commits the tables of one database together, with those that it creates', async () => {
      await db.run(
        'CREATE TABLE child (id int PRIMARY KEY, boss int, FOREIGN KEY (id) REFERENCES t (id) ON DELETE CASCADE, FOREIGN KEY (boss) REFERENCES child (id))',
        'INSERT INTO child VALUES (100, 100)',
      );
      const parent = load(numbered(3), { replace: true });
      if (kind !== 'sqlite') expect(await failureOf(run(parent))).to.match(/rows of .*child.* refer to them/);
      const job = parent.destination(to({ table: 'child', replace: true })).destination(to({ table: 'log' }));
      await failureOf(run(job.screen('no', () => false)));
      expect([await ids(), await ids('child')]).to.deep.equal([[100], [100]]);
      await run(job);
      expect([await ids(), await ids('child'), (await ids('log')).map(Number)]).to.deep.equal(Array(3).fill([0, 1, 2]));
    });

    it('begins again on a resume, unless it had committed', async () => {
      const options = { journal: path('runs.db') };
      let failing = 'screen';
      const failsAfterCommit = {
        write: () => {},
        checkpoint: async () => void (failing === 'checkpoint' && (await ids()).length > 1 && expect.fail('late')),
      };
      const job = load(numbered(5), { replace: true })
        .destination(failsAfterCommit)
        .screen('once', () => failing !== 'screen');
      await failureOf(run(job, options));
      failing = 'checkpoint';
      expect(await failureOf(run(job, options))).to.include('late');
      await db.run('UPDATE t SET v = 1');
      failing = '';
      expect((await run(job, options)).result).to.include({ read: 5 });
      expect(await db.knex('t').pluck('v')).to.deep.equal([1, 1, 1, 1, 1]);
    });

    it('refuses to turn an unfinished load into a replace, and commits when it is used by hand', async () => {
      const options = { journal: path('runs.db') };
      const rows = [...numbered(3), { id: 0 }];
      await failureOf(run(load(rows, {}), options));
      expect(await failureOf(run(load(rows, { replace: true }), options))).to.include('began by adding rows');
      await db.write({ table: 't', replace: true }, [[{ id: 7 }], [{ id: 8 }]]);
      expect(await ids()).to.deep.equal([7, 8]);
    });

    it('resumes with the rejects that the error of a bad row advises', async () => {
      const options = { journal: path('runs.db') };
      const job = load([...numbered(3), { id: 0 }], { atomic: true });
      await failureOf(run(job, options));
      const rejects: Reject[] = [];
      await run(job.rejects(rejects), options);
      expect([await ids(), rejects.length]).to.deep.equal([[0, 1, 2, 100], 1]);
    });

    if (kind !== 'postgres') return;

    it('takes rows that refer to later ones, and rejects only those that are bad', async () => {
      await db.run(
        'CREATE TABLE tree (id int PRIMARY KEY, up int REFERENCES tree ON DELETE CASCADE DEFERRABLE, CHECK (id < 90))',
      );
      const chain = numbered(24).map(({ id }) => ({ id, up: id === 23 ? null : id + 1 }));
      const rows = [...chain.slice(0, 9), { id: 50, up: 51 }, { id: 51, up: 77 }, { id: 99, up: 1 }, ...chain.slice(9)];
      const rejected = async (options: Partial<SqlDestinationOptions>) => {
        const rejects: Reject[] = [];
        const { result } = await run(load(rows, { table: 'tree', ...options }).rejects(rejects));
        expect([result?.written, (await ids('tree')).length]).to.deep.equal([24, 24]);
        return rejects.map(({ index }) => index).sort((a, b) => a - b);
      };
      expect(await rejected({ batchSize: 100 })).to.deep.equal([9, 10, 11]);
      expect(await rejected({ replace: true })).to.deep.equal([9, 10, 11]);
      const orphan = load(
        [
          { id: 60, up: 61 },
          { id: 61, up: 70 },
        ],
        { table: 'tree', atomic: true },
      );
      expect(await failureOf(run(orphan))).to.match(/row 1: .*id = 70/);
    });

    it('fails whole when its connection is lost', async () => {
      const cut = () =>
        db.run(
          `SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE relation = 't'::regclass AND mode = 'ShareRowExclusiveLock'`,
        );
      const job = load(numbered(5), { replace: true }).screen('cut', cut);
      expect(await failureOf(run(job))).to.include('was lost');
      expect(await ids()).to.deep.equal([100]);
    });
  });
}
