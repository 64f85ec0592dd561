import { appendFileSync, writeFileSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import fc from 'fast-check';
import { BatchProcessor, loadJob, Recursion, type ProcessContext, type Processor } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { sqliteSource } from 'processor-thread/plugins/sqlite';
import { useDatabase } from '../../support/databases.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';
import { ask, lastRun, runAndStop, runToEnd, sorted, untilAborted, upTo } from './support.js';
import { useJournalLocation, withSaves } from './support.js';

describe('resuming a processor', () => {
  const scratch = useScratchFolder();
  const location = useJournalLocation();
  const warnings = useWarnings();
  let seen: unknown[];
  let journal: string;
  beforeEach(() => void ([seen, journal] = [[], location()]));

  const logging = <R>(records: Processor<R>['records'], more: Partial<Processor<R>> = {}): Processor<R> => {
    return { name: 'job', records, process: (record) => void seen.push(record), ...more };
  };

  /** Lists what it collects, so that its result shows every gap, repeat and swap. */
  function listing<R>(records: Processor<R>['records'], process: Processor<R>['process']): Processor<R> {
    let list: unknown[] = [];
    return logging(records, {
      process,
      collect: (value) => list.push(value),
      snapshot: () => list,
      restore: (state) => (list = state as unknown[]),
      finish: () => list,
    });
  }

  async function refusal(job: Processor) {
    const before = seen.length;
    const error = await rejection(runToEnd(job, { journal }));
    expect(error.code).to.equal('ERR_CANNOT_RESUME');
    expect(error.message).to.contain('--restart');
    expect(seen).to.have.length(before);
    return error.message as string;
  }

  it('goes on by records, not by batches, when the batch size has changed', async () => {
    const job = (batchSize: number) =>
      Object.assign(new BatchProcessor<number>(), {
        batchSize,
        query: () => upTo(60),
        process: (n: number) => seen.push(n),
      });
    await runAndStop(job(5), 30, { journal });
    seen = [];
    expect(await runToEnd(job(15), { journal })).to.include({ resumedAt: 30, processed: 60, total: 60 });
    expect(seen).to.eql(upTo(60, 31));
  });

  it('tells start() that it resumes, and begins anew after a completed run, other params or restart', async () => {
    const starts: boolean[] = [];
    const job = logging(() => upTo(4), { start: ({ resumed }) => starts.push(resumed) });
    const first = await runAndStop(job, 2, { journal, params: { a: 1, b: 2 } });
    await runToEnd(job, { journal, params: { a: 2, b: 2 } });
    await runToEnd(job, { journal, params: { a: 1, b: 2 }, limit: 1 });
    expect(await runToEnd(job, { journal, params: { b: 2, a: 1 } })).to.include({ runId: first.runId });
    const replaced = await runAndStop(job, 2, { journal, params: { a: 1, b: 2 } });
    await runToEnd(job, { journal, params: { a: 1, b: 2 }, restart: true });
    expect(starts).to.eql([false, false, false, true, false, false]);
    expect(await ask(journal, (it) => it.run(replaced.runId!))).to.include({ status: 'abandoned' });
  });

  it('runs only finish() again when that was what failed', async () => {
    const job = () =>
      listing(
        () => upTo(3),
        (n) => seen.push(n),
      );
    await rejection(runToEnd({ ...job(), finish: () => Promise.reject(new Error('no mail')) }, { journal }));
    expect(await lastRun(journal)).to.nested.include({ status: 'failed', 'lastError.message': 'no mail' });
    expect((await runToEnd(job(), { journal })).result).to.eql([1, 2, 3]);
    expect(seen).to.eql([1, 2, 3]);
  });

  it('runs the record that was one failure too many again, and keeps the others as failed', async () => {
    const failing = (bad: number[]) => logging(() => upTo(6), { process: (n) => bad.includes(n) && Promise.reject(n) });
    await rejection(runToEnd(failing([2, 4]), { journal, maxFailures: 1 }));
    const report = await runToEnd(failing([]), { journal, maxFailures: 1 });
    expect(report).to.include({ processed: 5, failed: 1 });
    expect(report.failures.map(({ record }) => record)).to.eql([2]);
    expect((await ask(journal, (it) => it.failures(report.runId!))).items.map(({ record }) => record)).to.eql([2]);
  });

  it('keeps big integers, dates and maps exact in cursors, snapshots and failed records', async () => {
    const rows = [1n, 2n, 3n].map((n) => ({ id: 2n ** 60n + n, at: new Date(Number(n)), price: 0.1 + 0.2 }));
    class Job extends BatchProcessor<(typeof rows)[0]> {
      kept = new Map<bigint, Date>();
      cursor = ({ id }: (typeof rows)[0]) => id;
      fetchBatch = (after = 0n) => rows.filter(({ id }) => id > after).slice(0, 1);
      process = (row: (typeof rows)[0]) => row === rows[1] && Promise.reject(new Error('no'));
      collect = (_: unknown, { id, at }: (typeof rows)[0]) => this.kept.set(id, at);
      snapshot = () => this.kept;
      restore = (kept: Job['kept']) => (this.kept = kept);
      finish = () => [...this.kept];
    }
    await runAndStop(new Job(), 2, { journal });
    const { result, failures } = await runToEnd(new Job(), { journal });
    expect(result).to.eql([rows[0]!, rows[2]!].map(({ id, at }) => [id, at]));
    expect(failures[0]?.record).to.eql(rows[1]);
  });

  it('is never more than two windows and a record past the checkpoint on disk', async () => {
    let [started, durable, lead] = [0, 0, 0];
    const job = logging(() => upTo(400), {
      async process(n) {
        lead = Math.max(lead, ++started - durable);
        if (n % 21 === 0) await turn();
      },
      collect: () => collected++,
      snapshot: () => snapshots.push(collected),
      restore() {},
    });
    let collected = 0;
    const snapshots: number[] = [];
    await withSaves(
      journal,
      (save, { checkpoint }) => save().finally(() => checkpoint && (durable = snapshots.shift()!)),
      (store) => runToEnd(job, { journal: store, window: 20 }, 8),
    );
    expect(lead).to.be.within(21, 41);
  });

  describe('whose source has changed', () => {
    const changes = { first: [0, 2, 3, 4, 5], 'last done': [1, 2, 9, 4, 5], shifted: [1, 3, 4, 5, 6], short: [1, 2] };
    for (const [name, changed] of Object.entries(changes)) {
      it(`refuses records that differ (${name}), and resumes once they are as before`, async () => {
        await runAndStop(
          logging(() => upTo(5).values()),
          3,
          { journal },
        );
        expect(await refusal(logging(() => changed.values()))).to.contain('the source has changed');
        await runToEnd(
          logging(() => upTo(5).values()),
          { journal },
        );
        expect(seen).to.eql(upTo(5));
      });
    }

    it('goes by recordId when there is one', async () => {
      const job = (version: number) =>
        logging(() => upTo(4).map((id) => ({ id, version })), { recordId: ({ id }) => id });
      await runAndStop(job(1), 2, { journal });
      expect(await runToEnd(job(2), { journal })).to.include({ resumedAt: 2, processed: 4 });
    });

    for (const when of ['midway', 'after its last record']) {
      it(`refuses a file that changed when the run had stopped ${when}`, async () => {
        writeFileSync(scratch('in.csv'), 'id\n1\n2\n3\n');
        const job = logging(() => csvSource(scratch('in.csv')), { finish: () => Promise.reject(new Error('late')) });
        await (when === 'midway' ? runAndStop(job, 2, { journal }) : rejection(runToEnd(job, { journal })));
        appendFileSync(scratch('in.csv'), '4\n');
        expect(await refusal(job)).to.contain('in.csv, has changed');
      });
    }

    it('refuses another job file that only has the same name', async () => {
      const text = "export default { name: 'migration', records: () => [1, 2, 3], process() {} };";
      for (const name of ['a.mjs', 'b.mjs']) writeFileSync(scratch(name), text);
      await runAndStop(await loadJob(scratch('a.mjs')), 2, { journal });
      expect(await refusal(await loadJob(scratch('b.mjs')))).to.contain('Give each job a name of its own');
      expect((await lastRun(journal)).file).to.match(/a\.mjs$/);
      expect(await runToEnd(await loadJob(scratch('a.mjs')), { journal })).to.include({ resumedAt: 2 });
    });
  });

  describe('that takes each row out of its query', () => {
    const database = useDatabase('sqlite');
    const table = () => database.knex<{ id: number; done: number }>('items');
    const pending = () => table().where({ done: 0 }).orderBy('id');
    beforeEach(async () => {
      await database.run('CREATE TABLE items (id INTEGER PRIMARY KEY, done INTEGER NOT NULL DEFAULT 0)');
      await table().insert(upTo(12).map((id) => ({ id })));
    });

    const backfill =
      (slow: number) =>
      async ({ id }: { id: number }, { signal }: ProcessContext) => {
        if (id === slow) await untilAborted(signal);
        await table().where({ id }).increment('done');
        return id;
      };
    const batches = (more: object) => Object.assign(new BatchProcessor<{ id: number }>(), more).records();
    const withCursors = {
      'a table': () => sqliteSource<{ id: number }>(database.path, { table: 'items', where: { done: 0 }, pageSize: 3 }),
      'a sorted table': () =>
        sqliteSource<{ id: number }>(database.path, { table: 'items', where: { done: 0 }, orderBy: 'done' }),
      'a BatchProcessor': () =>
        batches({
          cursor: ({ id }: { id: number }) => id,
          fetchBatch: (after = 0) => pending().where('id', '>', after).limit(3),
        }),
    };

    for (const [name, records] of Object.entries(withCursors)) {
      it(`does each row of ${name} once, though rows past a slow one were done`, async () => {
        await runAndStop(listing(records, backfill(3)), 4, { journal }, { lanes: 2 });
        const report = await runToEnd(listing(records, backfill(0)), { journal }, 2);
        expect(report).to.include({ resumedAt: 2, processed: 12, total: 12 });
        expect(sorted(report.result as number[])).to.eql(upTo(12));
        expect(await table().pluck('done')).to.eql(Array(12).fill(1));
      });
    }

    for (const [name, orderBy] of [
      ['its key', 'id'],
      ['another column', 'rank'],
    ]) {
      it(`knows a row that was done again, in order of ${name}, though rows have come and gone`, async () => {
        await database.run('ALTER TABLE items ADD COLUMN rank INTEGER NOT NULL DEFAULT 0');
        const records = () => sqliteSource<{ id: number }>(database.path, { table: 'items', orderBy });
        await runAndStop(listing(records, backfill(1)), 4, { journal }, { lanes: 2 });
        await database.run('DELETE FROM items WHERE id = 11', 'INSERT INTO items (id) VALUES (13)');
        await database.run('UPDATE items SET rank = 1 WHERE id = 2');
        const { result } = await runToEnd(listing(records, backfill(0)), { journal }, 2);
        expect(sorted(result as number[])).to.eql([...upTo(10), 12, 13]);
        expect(await table().pluck('done')).to.eql(Array(12).fill(1));
      });
    }

    it('warns that rows which left the query just before a crash are in no count', async () => {
      const job = () => listing(withCursors['a table'], backfill(0));
      await runAndStop(job(), 3, { journal });
      await table().whereIn('id', [4, 5]).update({ done: 1 });
      expect(await runToEnd(job(), { journal })).to.include({ processed: 10, total: 12 });
      expect((await warnings())[0]).to.contain('gave 2 fewer records');
    });

    it('refuses a cursor that two records share, before either runs', async () => {
      const job = logging(() => batches({ cursor: () => 7, fetchBatch: () => pending().limit(3) }));
      expect((await rejection(runToEnd(job, { journal }))).message).to.contain('cursor() gave 7 for two records');
      expect(seen).to.eql([]);
    });

    it('is not taken for a runaway by Recursion when the total has shrunk', async () => {
      await table().insert(upTo(40, 13).map((id) => ({ id })));
      const job = () => new Recursion(logging(withCursors['a table'], { process: backfill(0) }));
      await runAndStop(job(), 35, { journal });
      expect(await runToEnd(job(), { journal })).to.include({ processed: 40, total: 40 });
    });

    const anonymous = { recordId: () => undefined };

    it('refuses to skip by count where rows have no id, and restart does the rest', async () => {
      const job = logging(() => batches({ fetchBatch: () => pending().limit(3) }), {
        process: backfill(0),
        ...anonymous,
      });
      await runAndStop(job, 4, { journal });
      expect(await refusal(job)).to.contain('would skip work');
      await runToEnd(job, { journal, restart: true });
      expect(await table().pluck('done')).to.eql(Array(12).fill(1));
    });

    it('never gives a row the outcome of another that has left its place', async () => {
      await runAndStop(logging(pending, { process: backfill(1), ...anonymous }), 3, { journal }, { lanes: 2 });
      await table().insert(upTo(20, 13).map((id) => ({ id })));
      const error = await rejection(runToEnd(logging(pending, { process: backfill(0), ...anonymous }), { journal }));
      expect(error.message).to.contain('its record 1 is not the one that was done');
    });
  });

  describe('that keeps state', () => {
    it('refuses when collect() has no snapshot()', async () => {
      const job = logging(() => upTo(4), { collect() {} });
      await runAndStop(job, 2, { journal });
      expect(await refusal(job)).to.contain('no snapshot() and restore(state)');
    });

    it('fails before any record when snapshot() is not plain data', async () => {
      const job = logging(() => upTo(4), { snapshot: () => ({ format() {} }) });
      expect((await rejection(runToEnd(job, { journal }))).message).to.contain('state.format');
      expect(seen).to.eql([]);
    });

    it('runs none of thousands of records again that had passed a slow one', async () => {
      const job = (slow: number) =>
        listing(
          () => upTo(9000),
          (n, { signal }) => (n === slow ? untilAborted(signal) : seen.push(n) && n),
        );
      await runAndStop(job(1), 8500, { journal }, { lanes: 4 });
      expect((await runToEnd(job(0), { journal }, 4)).result).to.eql(upTo(9000));
      expect(sorted(seen as number[])).to.eql(upTo(9000));
    });
  });

  it('ends with the same result and failures, whatever stops and crashes come between', async () => {
    const aRecord = fc.record({ turns: fc.nat(6), fails: fc.nat(4).map((n) => n === 0) });
    const aStop = fc.record({
      count: fc.integer({ min: 1, max: 8 }),
      lanes: fc.integer({ min: 1, max: 5 }),
      crash: fc.boolean(),
    });
    const cases = [fc.array(aRecord, { minLength: 10, maxLength: 40 }), fc.array(aStop, { maxLength: 4 })] as const;
    let round = 0;
    const property = fc.asyncProperty(...cases, fc.integer({ min: 3, max: 30 }), async (plan, stops, window) => {
      const options = { journal, window, params: { round: round++ } };
      const ran: number[] = [];
      const job = () =>
        listing(
          () => plan.keys(),
          async (index) => {
            for (let left = plan[index]!.turns; left > 0; left--) await turn();
            if (plan[index]!.fails) throw new Error(`no ${index}`);
            return ran.push(index) && index;
          },
        );
      for (const { count, ...how } of stops) {
        if ((await runAndStop(job(), count, options, how)).status !== 'cancelled') return;
      }
      const { result, failed, runId } = await runToEnd(job(), options, 3);
      const [good, bad] = [false, true].map((fails) =>
        [...plan.keys()].filter((index) => plan[index]!.fails === fails),
      );
      expect(result).to.eql(good);
      expect(failed).to.equal(bad!.length);
      expect((await ask(journal, (it) => it.failures(runId!))).items.map(({ index }) => index)).to.eql(bad);
      if (!stops.some(({ crash }) => crash)) expect(sorted(ran)).to.eql(good);
    });
    await fc.assert(property, { seed: 4, numRuns: Number(process.env.PROPERTY_RUNS ?? 30) });
  });
});
