import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import fc from 'fast-check';
import { pipeline, type Transform } from 'processor-thread';
import { csvDestination } from 'processor-thread/plugins/csv';
import { partsDestination } from 'processor-thread/plugins/files';
import { jsonlDestination } from 'processor-thread/plugins/jsonl';
import { sqlDestination, sqlSource } from 'processor-thread/plugins/sql';
import { aggregate, deduplicate } from 'processor-thread/plugins/transforms';
import { useDatabase } from '../../support/databases.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';
import { ask, runAndStop, runToEnd, STORES, upTo, useJournalLocation } from './support.js';

type Item = { id: number };

const items = (count: number) => upTo(count).map((id) => ({ id }));

describe('resuming a pipeline', () => {
  const scratch = useScratchFolder();
  const location = useJournalLocation();
  const warnings = useWarnings();
  let journal: string;
  beforeEach(() => void (journal = location()));

  function unique(): Transform<Item, Item> {
    const [known, fresh] = [new Set<number>(), [] as number[]];
    return {
      process: (row) => (known.has(row.id) ? null : (known.add(row.id), fresh.push(row.id), row)),
      changes: () => (fresh.length > 0 ? fresh.splice(0) : undefined),
      restore: (ids) => (ids as number[]).forEach((id) => known.add(id)),
    };
  }

  /** Closes with a row that the table refuses, and one with the sum. */
  function summing(): Transform<Item, Item> {
    let sum = 1000;
    return {
      process: (row) => ((sum += row.id), row),
      close: () => [{ id: 1300 }, { id: sum * 13 + 1 }],
      snapshot: () => sum,
      restore: (state) => (sum = state as number),
    };
  }

  for (const kind of STORES) {
    describe(`into ${kind}`, () => {
      const database = useDatabase(kind);
      const ids = async (table: string) => (await database.knex(table).orderBy('id').pluck('id')).map(Number);
      const receipts = async () =>
        (await database.knex.schema.hasTable('processor_receipts')) ? database.knex('processor_receipts') : [];
      const load = (rows: Item[]) =>
        pipeline('load')
          .source(rows)
          .destination(sqlDestination(database.url, { table: 'rows', batchSize: 3 }));

      it('gives files, tables, rejects and failures as an unbroken run does, whatever stops come between', async function () {
        this.timeout(180_000);
        await database.run('CREATE TABLE picky (id BIGINT CHECK (id % 13 <> 0))', 'CREATE TABLE evens (id BIGINT)');
        const job = (source: number[], batchSize: number, diesAtEnd = false) =>
          pipeline('many')
            .source(source.map((id) => ({ id })))
            .transform(
              async function* ({ id }) {
                for (let left = id % 4; left > 0; left--) await turn();
                if (id % 11 === 0) throw new Error('eleven');
                yield* id % 5 === 0 ? [{ id }, { id: id + 100 }] : [{ id }];
              },
              { parallel: true },
            )
            .transform(unique())
            .transform(summing())
            .destination(sqlDestination(database.url, { table: 'picky', batchSize }))
            .destination(sqlDestination(database.url, { table: 'evens' }), (row) => (row.id % 2 ? null : row))
            .destination(csvDestination(scratch('out/all.csv')), { batchSize })
            .rejects(jsonlDestination(scratch('out/rejects.jsonl')))
            .screen('is up', () => !diesAtEnd);
        const harvest = async ({ runId, result, processed, failed }: Awaited<ReturnType<typeof runToEnd>>) => {
          const found = {
            ...{ result, processed, failed, picky: await ids('picky'), evens: await ids('evens') },
            files: readdirSync(scratch('out')).map((name) => [name, readFileSync(scratch('out', name), 'utf8')]),
            failures: (await ask(journal, (it) => it.failures(runId!))).items.map(({ index }) => index),
          };
          await database.run('DELETE FROM picky', 'DELETE FROM evens');
          rmSync(scratch('out'), { recursive: true });
          return found;
        };
        const few = fc.integer({ min: 1, max: 7 });
        const aStop = fc.record({ count: few, batchSize: few, lanes: few, crash: fc.boolean() });
        const aSource = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 58, maxLength: 60 });
        const someStops = fc.array(aStop, { minLength: 1, maxLength: 4 });
        const property = fc.asyncProperty(aSource, someStops, fc.boolean(), async (source, stops, diesAtEnd) => {
          const unbroken = await harvest(await runToEnd(job(source, 50), { journal }));
          expect(unbroken.failures).to.have.length(unbroken.failed).and.to.include(source.length);
          for (const { count, batchSize, ...how } of stops)
            await runAndStop(job(source, batchSize), count, { journal }, how);
          if (diesAtEnd) await rejection(runToEnd(job(source, 4, true), { journal }));
          expect(await harvest(await runToEnd(job(source, 5), { journal }, 3))).to.eql(unbroken);
        });
        await fc.assert(property, { seed: 7, numRuns: Number(process.env.PROPERTY_RUNS ?? 6), endOnFailure: true });
        expect(await receipts()).to.eql([]);
      });

      it('refuses a source that no longer gives the rows that the table holds past the checkpoint', async () => {
        await runAndStop(load(items(20)), 7, { journal }, { crash: true });
        const error = await rejection(runToEnd(load(items(21).slice(1)), { journal }));
        expect(error.message).to.contain('no longer gives the rows');
        expect(await ids('rows')).to.eql(upTo(7));
      });

      it('writes each row once or reports it, though other rows fail each time that it is replayed', async function () {
        this.timeout(180_000);
        await database.run('CREATE TABLE rows (id BIGINT)');
        // Record 3 gives the rows 31, 32 and 33. It may fail whole, and so may each row, in a transform or in a shape.
        const rowsOf = (id: number) => [1, 2, 3].map((n) => id * 10 + n);
        const job = (failing: number[], batchSize: number) => {
          const pass = (row: Item, stage: number) => {
            if (failing.includes(row.id) && row.id % 2 === stage) throw new Error('not now');
            return row;
          };
          return pipeline('flaky')
            .source(items(9))
            .transform((row) => pass(row, row.id % 2), { parallel: true })
            .transform(function* ({ id }) {
              yield* rowsOf(id).map((id) => ({ id }));
            })
            .transform((row) => pass(row, 0))
            .destination(sqlDestination(database.url, { table: 'rows', batchSize }), (row) => pass(row, 1));
        };
        const all = upTo(9).flatMap(rowsOf);
        const aPass = fc.record({
          failing: fc.subarray([...upTo(9), ...all], { maxLength: 12 }),
          batchSize: fc.integer({ min: 1, max: 4 }),
        });
        const options = { journal, maxFailures: 99 };
        const property = fc.asyncProperty(fc.array(aPass, { minLength: 1, maxLength: 3 }), async (passes) => {
          await database.run('DELETE FROM rows');
          for (const { failing, batchSize } of passes)
            await runAndStop(job(failing, batchSize), 8, options, { crash: true });
          const { runId } = await runToEnd(job([], 2), options);
          const failed = (await ask(journal, (it) => it.failures(runId!))).items.flatMap(({ index }) =>
            rowsOf(index + 1),
          );
          const written = await ids('rows');
          expect(written).to.eql(all.filter((id) => written.includes(id) || !failed.includes(id)));
        });
        await fc.assert(property, { seed: 3, numRuns: Number(process.env.PROPERTY_RUNS ?? 6), endOnFailure: true });
      });

      it('does not retry a record that failed on its replay, when the table had it already', async () => {
        const job = (bad: number) =>
          pipeline('load')
            .source(items(9))
            .transform((row) => (row.id === bad ? Promise.reject(new Error('not now')) : row))
            .destination(sqlDestination(database.url, { table: 'rows', batchSize: 1 }));
        const options = { journal, maxFailures: 9 };
        await runAndStop(job(0), 2, options);
        await runAndStop(job(0), 2, options, { crash: true });
        const { runId } = await runToEnd(job(3), options);
        await runToEnd(job(0), { ...options, retryOf: runId });
        expect(await ids('rows')).to.eql(upTo(9));
      });

      it('refuses to add the second half to a table that was dropped', async () => {
        await runAndStop(load(items(20)), 7, { journal });
        await database.run('DROP TABLE rows');
        expect((await rejection(runToEnd(load(items(20)), { journal }))).message).to.contain('no longer has the rows');
      });

      it('refuses when two tables have changed places', async () => {
        const job = (...tables: string[]) =>
          tables.reduce(
            (job, table) => job.destination(sqlDestination(database.url, { table })),
            pipeline('two').source(items(9)),
          );
        await runAndStop(job('a', 'b'), 4, { journal });
        expect((await rejection(runToEnd(job('b', 'a'), { journal }))).message).to.contain('table a now names b');
        await runToEnd(job('a', 'b'), { journal });
        expect([await ids('a'), await ids('b')]).to.eql([upTo(9), upTo(9)]);
      });

      it('goes on past the rows that the table holds, though a sorted source has lost a later row', async () => {
        await database.run('CREATE TABLE source (id BIGINT PRIMARY KEY, rank BIGINT)');
        await database.knex('source').insert(upTo(20).map((id) => ({ id, rank: id })));
        const job = () =>
          pipeline('sorted')
            .source(sqlSource(database.url, { table: 'source', orderBy: 'rank' }))
            .destination(sqlDestination(database.url, { table: 'rows', batchSize: 3 }));
        await runAndStop(job(), 7, { journal }, { crash: true });
        await database.run('DELETE FROM source WHERE id = 19');
        await runToEnd(job(), { journal });
        expect(await ids('rows')).to.eql([...upTo(18), 20]);
      });

      it('leaves no spool or receipt of a run that restart abandoned', async () => {
        const job = () =>
          load(items(20))
            .destination(csvDestination(scratch('out/all.csv')))
            .destination(partsDestination(scratch('out'), { rowsPerPart: 15, gzip: false }));
        await runAndStop(job(), 17, { journal });
        await runToEnd(job(), { journal, restart: true });
        expect(readdirSync(scratch('out'))).to.eql(['all.csv', 'manifest.json', 'part-00001.csv', 'part-00002.csv']);
        expect(await receipts()).to.eql([]);
      });

      it('retries the rows that a table refused, and no row of which a part was written', async () => {
        await database.run('CREATE TABLE rows (id BIGINT CHECK (id < 100))');
        const job = (rowsOf: (id: number) => number[]) =>
          pipeline('load')
            .source(items(3))
            .transform(function* ({ id }) {
              yield* rowsOf(id).map((id) => ({ id }));
            })
            .destination(sqlDestination(database.url, { table: 'rows' }));
        const options = { journal, maxFailures: 9 };
        const { runId } = await runToEnd(
          job((id) => [id === 1 ? 1 : 100]),
          options,
        );
        await runToEnd(
          job((id) => (id === 2 ? [2] : [3, 100])),
          { ...options, retryOf: runId },
        );
        await runToEnd(
          job((id) => [id]),
          { ...options, retryOf: runId },
        );
        expect(await ids('rows')).to.eql([1, 2, 3]);
        const { items: left } = await ask(journal, (it) => it.failures(runId!));
        expect(left.map(({ unretriable }) => unretriable)).to.eql(['some of its rows were written']);
      });
    });
  }

  it('refuses when a transform may keep state that was not saved', async () => {
    const job = () =>
      pipeline()
        .source(items(5))
        .transform({ process: (row) => row });
    await runAndStop(job(), 2, { journal });
    expect((await rejection(runToEnd(job(), { journal }))).message).to.match(/transform 1 .* has no snapshot/);
  });

  describe('that was edited meanwhile', () => {
    const source = () => pipeline('edited').source([1, 2, 1, 3, 2, 4].map((id) => ({ id })));
    const counted = (job: ReturnType<typeof source>) =>
      job
        .transform(deduplicate('id'))
        .transform(aggregate([], { rows: 'count' }))
        .destination(csvDestination(scratch('count.csv')));

    it('gives deduplicate and aggregate their state back, though a plain transform now comes first', async () => {
      await runAndStop(counted(source()), 3, { journal });
      await runToEnd(counted(source().transform((row) => row)), { journal });
      expect(readFileSync(scratch('count.csv'), 'utf8')).to.equal('rows\n4\n');
    });

    it('refuses when a transform that keeps state was added', async () => {
      await runAndStop(counted(source()), 3, { journal });
      const error = await rejection(runToEnd(counted(source().transform(unique())), { journal }));
      expect(error.message).to.contain('a transform that keeps state has been added');
    });

    it('refuses to hand a cache to another transform', async () => {
      const numbered = (job: ReturnType<typeof source>) => job.transform((row, { cache }) => cache.set(row.id, 1).size);
      await runAndStop(numbered(source()), 3, { journal });
      const error = await rejection(runToEnd(numbered(source().transform((row) => row)), { journal }));
      expect(error.message).to.contain('which cache is whose');
    });
  });

  it('warns of a cache that could not be stored', async () => {
    const job = () =>
      pipeline()
        .source(items(4))
        .transform((row, { cache }) => cache.set('client', () => {}) && row);
    await runAndStop(job(), 2, { journal });
    await runToEnd(job(), { journal });
    expect((await warnings())[0]).to.match(/cache of the transform 1 .* begins empty/);
  });

  it('keeps the cache of a transform, and runs preProcess once', async () => {
    const calls: unknown[] = [];
    const job = () =>
      pipeline()
        .preProcess(() => calls.push('before'))
        .source(items(4))
        .transform((row, { cache }) => cache.set(row.id, true).size)
        .destination({ write: (rows: number[]) => void calls.push(...rows) });
    await runAndStop(job(), 2, { journal });
    await runToEnd(job(), { journal });
    expect(calls).to.eql(['before', 1, 2, 3, 4]);
  });

  it('refuses when rows have gone to a stream', async () => {
    const job = () => pipeline().source(items(5)).destination(csvDestination(new PassThrough().resume()));
    await runAndStop(job(), 2, { journal });
    expect((await rejection(runToEnd(job(), { journal }))).message).to.contain('out of reach');
  });

  it('refuses when its spool has been deleted', async () => {
    const job = () =>
      pipeline()
        .source(items(5))
        .destination(csvDestination(scratch('out/all.csv')));
    await runAndStop(job(), 2, { journal });
    rmSync(scratch('out'), { recursive: true });
    mkdirSync(scratch('out'));
    expect(await rejection(runToEnd(job(), { journal }))).to.include({ code: 'ERR_SPOOL_LOST' });
  });

  it('refuses a retry that would replace a file with the retried rows alone', async () => {
    const job = pipeline()
      .source(items(3))
      .transform((row) => (row.id === 2 ? Promise.reject(new Error('no')) : row))
      .destination(csvDestination(scratch('all.csv')));
    const { runId } = await runToEnd(job, { journal, maxFailures: 1 });
    expect((await rejection(runToEnd(job, { journal, retryOf: runId }))).message).to.contain('would replace');
    expect(readFileSync(scratch('all.csv'), 'utf8')).to.equal('id\n1\n3\n');
  });
});
