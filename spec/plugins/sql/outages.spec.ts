import { expect } from 'chai';
import { pipeline, ProcessorThread, type Observer, type Processor, type RunOptions } from 'processor-thread';
import { sqlDestination, sqlSource } from 'processor-thread/plugins/sql';
import { ask, lastRun, upTo } from '../../lib/journal/support.js';
import { readAll, useDatabase } from '../../support/databases.js';
import { eventually, rejection, useScratchFolder } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';
import { OwnMariadb, OwnPgBouncer, OwnPostgres, useProxy, useServer } from '../../support/own-servers.js';

const run = (job: Processor, options: RunOptions = {}, ...observers: Observer[]) =>
  new ProcessorThread(job, ...observers).runSuccessive(options);

for (const kind of ['postgres', 'mysql'] as const) {
  describe(`a ${kind} server that goes away`, () => {
    const server = useServer(kind === 'postgres' ? new OwnPostgres() : new OwnMariadb());
    const db = useDatabase(kind, server);
    const proxy = useProxy(() => db.url);
    const scratch = useScratchFolder();
    const warnings = useWarnings();
    const journal = () => ({ journal: scratch('journal.db') });
    const stored = async () => (await db.knex('t').pluck('id')).map(Number).sort((a, b) => a - b);
    const holds = (count: number) => eventually(async () => (await stored().catch(() => [])).length >= count);
    const saysWaiting = () => eventually(async () => (await warnings()).join().includes('Waiting up to'));

    /** Loads the ids from 1 to 60, and calls an action before the id that it stands under. */
    function load(actions: Record<number, () => unknown> = {}, url = db.url, more = {}) {
      return pipeline('load')
        .source(async function* () {
          for (const id of upTo(60)) yield (await actions[id]?.(), { id: String(id) });
        })
        .destination(sqlDestination(url, { table: 't', batchSize: 10, ...more }));
    }

    for (const [table, columns] of [
      ['with a key', 'id integer PRIMARY KEY'],
      ['that refuses nothing', 'id text'],
    ]) {
      for (const arrives of [true, false]) {
        it(`writes each row once to a table ${table}, when ${arrives ? 'the answer to ' : ''}a COMMIT is lost`, async () => {
          await db.run(`CREATE TABLE t (${columns})`);
          let cut: Promise<void> | undefined;
          // A query that only reads has its COMMIT at the end of a longer text.
          const arm = () => void (cut = proxy().cutAt(/^[^]{5}COMMIT\0?$/, { arrives }));
          await run(load({ 1: arm }, proxy().through(db.url)), journal());
          await cut;
          expect(await stored()).to.eql(upTo(60));
          expect((await warnings()).join()).to.match(/connection to \w+:\/\/127.0.0.1:\d+\/\w+ was lost/);
        });
      }
    }

    it('fails rather than guess at a lost answer, when there is no journal and so no receipt', async () => {
      await db.run('CREATE TABLE t (id integer)');
      const arm = () => void proxy().cutAt(/^[^]{5}COMMIT\0?$/, { arrives: true });
      const error = await rejection(run(load({ 1: arm }, proxy().through(db.url))));
      expect(error.message).to.contain('no telling').and.to.contain('--journal');
      expect(new Set(await stored()).size).to.equal((await stored()).length);
    });

    for (const hasJournal of [true, false]) {
      const options = () => (hasJournal ? journal() : {});
      it(`waits for a restart, as a destination ${hasJournal ? 'with' : 'without'} a journal`, async () => {
        await db.run('CREATE TABLE t (id integer)');
        const running = run(load({ 21: () => holds(20).then(() => server.stop('crash')) }), options());
        await saysWaiting();
        await server.start();
        expect(await running).to.include({ status: 'completed', processed: 60 });
        expect(await stored()).to.eql(upTo(60));
      });

      it(`fails when it comes back from an earlier copy, ${hasJournal ? 'with' : 'without'} a journal`, async () => {
        await db.run('CREATE TABLE t (id integer)');
        // MySQL tells when it started only to the second.
        if (kind === 'mysql')
          await eventually(async () => (await db.knex.raw("SHOW STATUS LIKE 'Uptime'"))[0][0].Value > 0);
        const actions = {
          11: () => holds(10).then(() => server.backUp()),
          41: () => holds(40).then(() => server.restore()),
        };
        expect(await rejection(run(load(actions), options()))).to.include({ code: 'ERR_ROWS_LOST' });
        if (!hasJournal) return;
        // Which of the two it is depends on whether a checkpoint was taken after the copy.
        const ending = await run(load(), journal()).catch((error) => error);
        if (ending.code === 'ERR_CANNOT_RESUME') expect(await stored()).to.eql(upTo(10));
        else expect(await stored()).to.eql(upTo(60));
      });
    }

    it('refuses a resume after it was restored to before the checkpoint', async () => {
      await db.run('CREATE TABLE t (id integer)');
      const stopAt = async (last: number) => {
        const thread: ProcessorThread = new ProcessorThread(load({ [last + 1]: () => thread.cancel({ drain: true }) }));
        await thread.runSuccessive(journal());
      };
      await stopAt(20);
      await server.backUp();
      await stopAt(40);
      await server.restore();
      const error = await rejection(run(load(), journal()));
      expect(error.message).to.contain('no longer has the rows');
      expect(await stored()).to.eql(upTo(20));
    });

    it('gives up after reconnectTimeout, and resumes later', async () => {
      await db.run('CREATE TABLE t (id integer)');
      const job = load({ 21: () => holds(20).then(() => server.stop()) });
      const error = await rejection(run(job, { ...journal(), reconnectTimeout: 200 }));
      expect(error.message).to.contain('has been away for 0.2s').and.to.contain('--reconnect-timeout');
      await server.start();
      await run(load(), journal());
      expect(await stored()).to.eql(upTo(60));
    });

    it('fails with no wait if it was never reached', async () => {
      await server.stop();
      const error = await rejection(run(load())).finally(() => server.start());
      expect(error.message).to.contain('ECONNREFUSED');
      expect(await warnings()).to.eql([]);
    });

    const sources = {
      'a table': { table: 't' },
      'a sorted table': { table: 't', orderBy: 'rank_' },
      'a query': { query: "SELECT id, repeat('x', 200000) AS filler FROM t ORDER BY id" },
    };
    for (const [name, options] of Object.entries(sources)) {
      it(`gives each row of ${name} once, through a cut connection`, async () => {
        await db.write({ table: 't', upsert: 'id' }, [upTo(200).map((id) => ({ id, rank_: id }))]);
        const ids: number[] = [];
        await run({
          records: () => sqlSource<{ id: number }>(proxy().through(db.url), { ...options, pageSize: 7 }),
          process: ({ id }: { id: number }) => ids.push(id) === 10 && proxy().cut(),
        });
        expect(ids).to.eql(upTo(200));
      });
    }

    it('fails a query that no longer begins with the rows that it gave', async () => {
      await db.write('t', [upTo(200).map((id) => ({ id }))]);
      const source = sqlSource(proxy().through(db.url), { ...sources['a query'], pageSize: 7 });
      const rows = source[Symbol.asyncIterator]();
      await rows.next();
      await db.run('DELETE FROM t WHERE id = 3');
      proxy().cut();
      const error = await rejection(readAll({ [Symbol.asyncIterator]: () => rows }));
      expect(error.message).to.contain('no longer begins with the same rows');
    });

    if (kind === 'mysql') return;

    const numbers = (actions: Record<number, () => unknown>): Processor<number> => ({
      name: 'numbers',
      records: () => upTo(30),
      async process(n) {
        await actions[n]?.();
        if (n % 10 === 0) throw new Error(`no ${n}`);
      },
      recordError() {},
    });
    const failedIn = (url: string) =>
      ask(url, async (runs) => (await readAll(runs.eachFailure((await lastRun(url)).id))).map(({ record }) => record));

    it('waits for the journal, and holds the run against a second start afterwards', async () => {
      let second: { code?: string } = {};
      const actions = {
        15: () =>
          server
            .stop('crash')
            .then(saysWaiting)
            .then(() => server.start()),
        25: async () => {
          await eventually(async () => (await lastRun(db.url)).status === 'running');
          second = await rejection(run(numbers({}), { journal: db.url }));
        },
      };
      expect(await run(numbers(actions), { journal: db.url })).to.include({ processed: 27, failed: 3 });
      expect(second.code).to.equal('ERR_RUN_LIVE');
      expect(await failedIn(db.url)).to.eql([10, 20, 30]);
    });

    for (const arrives of [true, false]) {
      it(`saves to the journal once, when ${arrives ? 'the answer to ' : ''}its COMMIT is lost`, async () => {
        const job = numbers({ 15: () => proxy().cutAt(/COMMIT/, { arrives }) });
        await run(job, { journal: proxy().through(db.url) });
        expect(await lastRun(db.url)).to.include({ status: 'completed_with_failures', processed: 27 });
        expect(await failedIn(db.url)).to.eql([10, 20, 30]);
      });
    }

    it('stops when the journal has gone back to an earlier state, and resumes from there', async () => {
      const saved = (count: number) => eventually(async () => (await failedIn(db.url)).length >= count);
      const actions = { 5: () => server.backUp(), 25: () => saved(2).then(() => server.restore()) };
      const error = await rejection(run(numbers(actions), { journal: db.url }));
      expect(error.message).to.contain('gone back to an earlier state');
      await run(numbers({}), { journal: db.url });
      expect(await failedIn(db.url)).to.eql([10, 20, 30]);
    });

    it("keeps a journal at a Unix socket's URL", async () => {
      const url = `postgres://postgres@/postgres${new URL(db.url).search}&host=${server.folder}&port=${server.port}`;
      await run(numbers({}), { journal: url });
      expect(await lastRun(db.url)).to.include({ processed: 27 });
    });

    describe('behind PgBouncer', () => {
      const bouncer = useServer(new OwnPgBouncer(server));
      const schema = () => new URL(db.url).searchParams.get('options')!.split('=')[1];

      it('refuses a journal in transaction mode before the job starts', async () => {
        const job = { ...numbers({}), start: () => expect.fail('It started.') };
        const error = await rejection(run(job, { journal: `${bouncer.url}/transaction` }));
        await db.run('DROP SCHEMA public CASCADE', 'CREATE SCHEMA public');
        expect(error.message).to.contain('pooler in transaction mode');
      });

      it('keeps a journal in session mode, and a table in transaction mode', async () => {
        const options = { journal: `${bouncer.url}/session?schema=${schema()}` };
        let second: { code?: string } = {};
        const actions = { 21: async () => (second = await rejection(run(load(), options))) };
        await run(load(actions, `${bouncer.url}/transaction?schema=${schema()}&pgbouncer=true`), options);
        expect(second.code).to.equal('ERR_RUN_LIVE');
        expect(await stored()).to.eql(upTo(60));
        expect(await lastRun(db.url)).to.include({ status: 'completed' });
      });
    });
  });
}
