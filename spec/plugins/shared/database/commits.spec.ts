import { expect } from 'chai';
import fc from 'fast-check';
import { pipeline, ProcessorThread } from 'processor-thread';
import { sqlDestination } from 'processor-thread/plugins/sql';
import { DATABASE_KINDS, useDatabase } from '../../../support/databases.js';
import { eventually, rejection } from '../../../support/environment.js';

for (const kind of DATABASE_KINDS) {
  describe(`batches that share an open transaction in ${kind}`, () => {
    const db = useDatabase(kind);
    const stored = () => db.knex('t').orderBy('id').pluck('id');
    const table = (batchSize: number) => sqlDestination(db.url, { table: 't', batchSize });
    beforeEach(() => db.run('CREATE TABLE t (id integer PRIMARY KEY)'));

    it('are all kept, but for the rows to blame, wherever a refusal rolls the transaction back', async () => {
      const ids = fc.array(fc.integer({ min: 0, max: 400 }), { minLength: 20, maxLength: 80 });
      const property = fc.asyncProperty(ids, fc.integer({ min: 1, max: 25 }), async (given, batchSize) => {
        await db.run('DELETE FROM t');
        const rejected: number[] = [];
        async function* rows() {
          for (const [index, id] of given.entries()) {
            if (index % 5 === 0) await new Promise(setImmediate);
            yield { id };
          }
        }
        const job = pipeline('ids')
          .source(rows)
          .destination(table(batchSize))
          .rejects({ write: (rejects) => void rejected.push(...rejects.map(({ index }) => index)) });

        const { result } = await new ProcessorThread(job).runSuccessive();

        const distinct = [...new Set(given)].sort((a, b) => a - b);
        expect(await stored()).to.eql(distinct);
        expect(rejected).to.eql([...given.keys()].filter((index) => given.indexOf(given[index]) < index));
        expect(result).to.include({ written: distinct.length });
      });
      await fc.assert(property, { seed: 7, numRuns: 8 });
    });

    it('commit while the source is silent', async () => {
      async function* rows() {
        yield { id: 1 };
        await eventually(async () => (await stored()).length === 1);
        yield { id: 2 };
      }
      await new ProcessorThread(pipeline('ids').source(rows).destination(table(1))).runSuccessive();
      expect(await stored()).to.eql([1, 2]);
    });

    it('fail at the checkpoint, and keep nothing, if the run was taken over before they commit', async () => {
      const [stale, fresh] = [table(1), table(1)];
      const context = { warn() {}, journal: { key: 'run-1' }, mayCommitLate: true };
      await stale.open!(context);
      await fresh.open!(context);
      await stale.write([{ id: 1 }], { receipt: () => 'first' });

      const error = await rejection(Promise.resolve(stale.checkpoint!()));

      expect(await rejection(Promise.resolve(stale.release!({ keep: true })))).to.equal(error);
      await fresh.release!({ keep: false });
      expect(error).to.include({ code: 'ERR_TAKEN_OVER' });
      expect(await stored()).to.eql([]);
    });
  });
}
