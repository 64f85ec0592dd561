import { expect } from 'chai';
import fc from 'fast-check';
import type { Knex } from 'knex';
import {
  BatchProcessor,
  loadJob,
  NullProcessor,
  pipeline,
  ProcessorThread,
  Transactional,
  type Processor,
  type TransactionContext,
} from 'processor-thread';
import { sqlSource } from 'processor-thread/plugins/sql';
import { DATABASE_KINDS, useDatabase, type TestDatabase } from '../../support/databases.js';
import { rejection } from '../../support/environment.js';
import { modes } from '../../support/modes.js';
import { useWarnings } from '../../support/runs.js';
import { runAndStop, runToEnd, upTo, useJournalLocation } from '../journal/support.js';

type User = { id: number; balance: number };
type Context = TransactionContext<Knex>;

const JOB = new URL('../../fixtures/runtime/credit-job.mjs', import.meta.url);
const COUNT = 30;
const SUM = (COUNT * (COUNT + 1)) / 2;
const lost = () => Object.assign(new Error('read ECONNRESET'), { code: 'ECONNRESET' });
const credit = (tx: Knex, ...users: { id: number }[]) =>
  tx('users')
    .whereIn(
      'id',
      users.map(({ id }) => id),
    )
    .increment('balance');

function useUsers(kind: TestDatabase['kind']) {
  const database = useDatabase(kind);
  const users = () => database.knex<User>('users').orderBy('id');
  beforeEach(async () => {
    await database.run('CREATE TABLE users (id INTEGER PRIMARY KEY, balance INTEGER NOT NULL DEFAULT 0)');
    await database.knex('users').insert(upTo(COUNT).map((id) => ({ id })));
  });
  const expectBalances = async (balanceOf: (id: number) => number = () => 1) =>
    expect(await users().pluck('balance')).to.eql(upTo(COUNT).map(balanceOf));
  return { database, users, expectBalances };
}

/** An adapter of a user's own, whose transactions go through `around`. */
function adapter(
  database: TestDatabase,
  around: (commit: () => Promise<unknown>, wrote: () => boolean) => Promise<unknown>,
) {
  return {
    transaction<T>(work: (tx: Knex) => Promise<T>) {
      let wrote = false;
      const watched = (tx: Knex) => work(tx.on('query', ({ sql }) => (wrote ||= sql.startsWith('update'))));
      return around(
        () => database.knex.transaction(watched),
        () => wrote,
      ) as Promise<T>;
    },
    async query(tx: Knex, sql: string) {
      const result = await tx.raw(sql);
      return database.pick({ sqlite: result, postgres: result.rows, mysql: result[0] });
    },
  };
}

for (const kind of DATABASE_KINDS) {
  describe(`Transactional in ${kind}`, () => {
    const { database, users, expectBalances } = useUsers(kind);
    const journal = useJournalLocation();
    const warnings = useWarnings();
    const sources: Record<string, () => unknown> = {
      'a table': () => sqlSource(database.url, { table: 'users' }),
      'an array': () => users(),
      'an array that shrinks': () => users().where({ balance: 0 }),
      'a list of ids': () => users().where({ balance: 0 }).pluck('id'),
      'batches that drain': () =>
        Object.assign(new BatchProcessor(), { fetchBatch: () => users().where({ balance: 0 }).limit(7) }).records(),
    };

    function summing(source: string, batchSize?: number, db: unknown = database.knex) {
      let sum = 0;
      const userOf = (record: User | number) => (typeof record === 'number' ? { id: record } : record);
      const processBatch = async (records: User[], { tx }: Context) => (
        await credit(tx, ...records.map(userOf)),
        records.map((record) => userOf(record).id)
      );
      const job = {
        ...{ name: 'credit', records: sources[source], finish: () => sum },
        ...(batchSize
          ? { batchSize, processBatch }
          : { process: async (user: User, context: Context) => (await processBatch([user], context))[0] }),
        collect: (id: number, record: User) => (sum += id === userOf(record).id ? id : NaN),
        ...{ snapshot: () => sum, restore: (saved: number) => (sum = saved) },
      };
      return new Transactional(job as Processor, db);
    }

    it('writes and collects each record once, through crashes and stops, whatever the source', async () => {
      const stop = fc.record({
        after: fc.integer({ min: 1, max: 6 }),
        lanes: fc.integer({ min: 1, max: 3 }),
        crash: fc.constantFrom(true, true, false),
      });
      const setups = fc.tuple(fc.constantFrom(undefined, 3), fc.array(stop, { minLength: 1, maxLength: 2 }));
      for (const source of Object.keys(sources)) {
        const property = fc.asyncProperty(setups, async ([batchSize, stops]) => {
          await users().update({ balance: 0 });
          for (const { after, ...how } of stops)
            await runAndStop(summing(source, batchSize), after, { journal: journal(), once: false }, how);
          const report = await runToEnd(summing(source, batchSize), { journal: journal() }, 2);
          expect(report, source).to.include({ status: 'completed', processed: COUNT, total: COUNT, result: SUM });
          await expectBalances();
          expect(await database.knex('processor_transactions')).to.eql([]);
        });
        await fc.assert(property, { seed: source.length, numRuns: 2 });
      }
      expect(await warnings()).to.eql([]);
    });

    it('finds the receipt when the answer to COMMIT is lost, or a call is made twice at once', async () => {
      let commits = 0;
      const losing = adapter(database, async (commit, wrote) => {
        const result = await commit();
        if (wrote() && ++commits % 3 === 0) throw lost();
        return result;
      });
      expect(await runToEnd(summing('an array', 4, losing), {}, 2)).to.include({ processed: COUNT, result: SUM });
      expect((await warnings())[0]).to.include('was lost');
      await expectBalances();

      const twice = adapter(database, (commit) =>
        Promise.any([commit(), commit()].map((one, _, both) => Promise.allSettled(both).then(() => one))),
      );
      expect(await runToEnd(summing('an array', 4, twice), {})).to.include({ processed: COUNT, result: SUM });
      await expectBalances(() => 2);
    });

    it('counts as done a record that committed although its attempt failed', async () => {
      const failing = adapter(database, (commit, wrote) =>
        commit().then((result) => (wrote() ? Promise.reject(new Error('late')) : result)),
      );
      expect(await runToEnd(summing('an array', undefined, failing), { limit: 3 })).to.include({
        processed: 3,
        failed: 0,
        result: 6,
      });
      await expectBalances((id) => Number(id <= 3));
    });

    it('narrows a failed batch down after its retries, and undoes what a failed call did to its entities', async () => {
      class Entity {
        account = { balance: 0 };
        constructor(readonly id: number) {}
      }
      const sizes: number[] = [];
      let unlucky = [5, 13];
      class Job extends NullProcessor<Entity> {
        batchSize = 8;
        retry = { attempts: 2, interval: 0 };
        override records() {
          return upTo(COUNT).map((id) => new Entity(id));
        }
        async processBatch(entities: Entity[], { tx }: Context) {
          sizes.push(entities.length);
          for (const { id, account } of entities)
            await tx('users').where({ id }).update({ balance: ++account.balance });
          if (entities.some(({ id }) => unlucky.includes(id))) throw new Error('unlucky');
        }
      }
      const report = await runToEnd(new Transactional(new Job(), database.knex), { journal: journal() });
      expect(report.failures.map(({ record }) => record.id)).to.eql([5, 13]);
      expect(sizes.slice(0, 8).sort()).to.eql([1, 1, 2, 2, 4, 4, 8, 8]);
      await expectBalances((id) => Number(!unlucky.includes(id)));
      unlucky = [];
      await runToEnd(new Transactional(new Job(), database.knex), { journal: journal(), retryOf: report.runId });
      await expectBalances();
    });

    it('runs the real code in a dry run, and leaves nothing behind', async () => {
      expect(await runToEnd(summing('an array', 4), { dryRun: true }, 2)).to.include({ processed: COUNT, result: SUM });
      expect(await runToEnd(summing('batches that drain'), { dryRun: true })).to.include({ processed: 7 });
      await expectBalances(() => 0);
      expect(await database.knex.schema.hasTable('processor_transactions')).to.equal(false);
    });

    it('refuses to resume in a database that lacks its receipts, and removes them on a restart', async () => {
      await runAndStop(summing('a table'), 5, { journal: journal() });
      await database.knex('processor_transactions').where('seq', '>', 2).delete();
      expect((await rejection(runToEnd(summing('a table'), { journal: journal() }))).message).to.include('restored');
      await runToEnd(summing('a table'), { journal: journal(), restart: true });
      expect(await database.knex('processor_transactions')).to.eql([]);
    });

    if (kind === 'sqlite') return;

    it('tries a deadlock again, even with no retry', async () => {
      const arrivals = new Map<number, () => void>();
      const both = Promise.all([1, 2].map((id) => new Promise<void>((resolve) => arrivals.set(id, resolve))));
      let calls = 0;
      const job = new Transactional(
        {
          records: () => [{ id: 1 }, { id: 2 }],
          async process({ id }, { tx }) {
            calls++;
            if (kind === 'postgres') await tx.raw('SET LOCAL deadlock_timeout = 20');
            await credit(tx, { id });
            await (arrivals.get(id)?.(), both);
            await credit(tx, { id: 3 - id });
          },
        },
        database.knex,
      );
      expect(await runToEnd(job, {}, 2)).to.include({ processed: 2, failed: 0, retries: 0 });
      expect(calls).to.be.above(2);
      await expectBalances((id) => (id <= 2 ? 2 : 0));
    });

    it('fails a record whose transaction ended under it, or that timed out, and blames no database for another server', async () => {
      const job = new Transactional(
        {
          records: () => upTo(4),
          async process(id, { tx, signal }) {
            await credit(tx, { id });
            if (id === 1) await tx.raw(kind === 'postgres' ? 'SELECT 1 / 0' : 'ROLLBACK').catch(() => {});
            if (id === 2) throw lost();
            if (id === 3) await new Promise((resolve) => signal.addEventListener('abort', resolve));
          },
        },
        database.knex,
      );
      const { failures } = await runToEnd(job, { timeout: 1500 });
      expect(failures.map(({ error }) => (error as Error).message).join()).to.match(
        /was caught.*ECONNRESET.*timed out/,
      );
      await expectBalances((id) => Number(id === 4));
      expect(await warnings()).to.eql([]);
    });
  });
}

for (const mode of modes) {
  describe(`Transactional: ${mode.name}`, () => {
    mode.prepare?.([JOB]);
    const { database, expectBalances } = useUsers('postgres');
    const warnings = useWarnings();

    it('runs a job file with a client of its own in each worker', async () => {
      const report = await mode.run(new ProcessorThread(await loadJob(JOB, { url: database.url, client: 'pg' })));
      expect(report).to.include({ mode: mode.name, processed: COUNT - 1, failed: 1, result: SUM - 13 });
      await expectBalances((id) => Number(id !== 13));
      expect(await warnings()).to.eql([]);
    });
  });
}

describe('Transactional', () => {
  const { database, users, expectBalances } = useUsers('sqlite');
  const warnings = useWarnings();
  const job = { records: () => users(), process: (user: User, { tx }: Context) => credit(tx, user) };

  it("runs on the caller's thread with no warning where the client cannot travel, or is SQLite's", async () => {
    const own = await new ProcessorThread(new Transactional(job, database.knex)).runInThreads(4);
    const params = { url: database.url, client: 'sqlite3', connection: { filename: database.path } };
    const loaded = await new ProcessorThread(await loadJob(JOB, params)).runInThreads(2);
    expect([own.mode, loaded.mode]).to.eql(['concurrent', 'concurrent']);
    await expectBalances((id) => (id === 13 ? 1 : 2));
    expect(await warnings()).to.eql([]);
  });

  it('keeps the order of a key, and works under runAs', async () => {
    const order: number[] = [];
    const keyed = {
      ...job,
      key: ({ id }: User) => id % 2,
      process: (user: User, context: Context) => (order.push(user.id), job.process(user, context)),
    };
    await new ProcessorThread(new Transactional(keyed, database.knex)).runConcurrently(4);
    expect(order.filter((id) => id % 2 === 0)).to.eql(upTo(COUNT / 2).map((n) => n * 2));
    await new ProcessorThread(new Transactional(job, database.knex)).runAs((observed) =>
      observed.process({ id: 1, balance: 1 }),
    );
    await expectBalances((id) => (id === 1 ? 2 : 1));
  });

  it('lets runAs go on after a record that has failed', async () => {
    const failing = new Transactional(
      { ...job, process: () => Promise.reject(new Error('no')), recordError() {} },
      database.knex,
    );
    const report = await new ProcessorThread(failing).runAs((observed) =>
      rejection(Promise.resolve(observed.process({ id: 1, balance: 0 }))),
    );
    expect(report).to.include({ status: 'completed_with_failures', failed: 1 });
  });

  it('ends the run, and writes nothing, when a value for collect cannot be stored', async () => {
    const process = async (user: User, context: Context) => (await job.process(user, context), new URL('file:///'));
    const ended = runToEnd(new Transactional({ ...job, process, collect: (url: URL) => url }, database.knex), {});
    expect((await rejection(ended)).message).to.include('Return plain data');
    await expectBalances(() => 0);
  });

  it('refuses a pipeline, a second client and swapped arguments', () => {
    const { knex } = database;
    expect(() => new Transactional(pipeline('p').source([]) as never, knex)).to.throw('a processor of your own');
    expect(() => new Transactional(new Transactional(job, knex), knex)).to.throw('already');
    expect(() => new Transactional(knex as never, job)).to.throw('a processor and then a database client');
  });
});
