import { expect } from 'chai';
import { ProcessorThread, Transactional } from 'processor-thread';
import { adapterFor } from '../../build/lib/transactional/adapters.js';
import { useScratchFolder } from '../support/environment.js';
import { useProxy } from '../support/own-servers.js';
import { range, recorder, turns, useWarnings } from '../support/runs.js';
import type { Client } from './app/client.js';
import { SETUPS } from './app/setups.js';
import { all, barrier, useAccounts } from './support.js';

for (const setup of SETUPS) {
  describe(`Transactional with ${setup.name}`, () => {
    const { database, connect, seed, thaw, balances } = useAccounts(setup);
    const scratch = useScratchFolder();
    const warnings = useWarnings();
    const backfilling = ({ backfill, db }: Client, events = recorder('recordFailed')) =>
      new ProcessorThread(new Transactional(backfill(), db), events);

    it('runs the real code in a dry run, and rolls it back', async () => {
      await seed(12, [7]);
      const report = await backfilling(await connect()).runSuccessive({ dryRun: true });
      expect(report).to.include({ processed: 11, failed: 1 });
      expect(await balances()).to.eql(all(12, 0));
    });

    it("runs on the caller's thread with no warning when it is asked for threads", async () => {
      await seed(25);
      const events = recorder('warning');
      const report = await backfilling(await connect(), events).runInThreads(4);
      expect(report).to.include({ status: 'completed', processed: 25 });
      expect([...events.events, ...(await warnings())]).to.eql([]);
      expect(await balances()).to.eql(all(25, 1));
    });

    it('narrows a batch down to the record that the database refuses', async () => {
      await seed(4, [3]);
      const { db, credit } = await connect();
      const job = {
        records: () => [1, 2, 3, 4].map((id) => ({ id })),
        async processBatch(accounts, { tx }) {
          for (const { id } of accounts) await credit(tx, id);
        },
      };
      const { failures } = await new ProcessorThread(new Transactional(job, db), recorder()).runSuccessive();
      expect(failures.map(({ record }) => record)).to.eql([{ id: 3 }]);
      expect(await balances()).to.eql([1, 1, 0, 1]);
    });

    it('retries the records that failed, and no others', async () => {
      await seed(25, [7, 18]);
      const client = await connect();
      const journal = scratch('runs.db');
      const { runId, failures } = await backfilling(client).runConcurrently(4, { journal });
      expect(failures.map(({ record }) => record.id)).to.eql([7, 18]);
      expect(await balances()).to.eql(all(25, 1).with(6, 0).with(17, 0));

      await thaw();
      const retried = await backfilling(client).runSuccessive({ journal, retryOf: runId });

      expect(retried).to.include({ status: 'completed', processed: 2 });
      expect(await balances()).to.eql(all(25, 1));
    });

    it('keeps the transactions of two runs on one client apart', async () => {
      await seed(2);
      const { db, credit } = await connect();
      const crediting = (id: number) =>
        new Transactional(
          {
            records: () => range(10),
            async process(_, { tx }) {
              await credit(tx, id);
              await turns();
              if (id === 2) throw new Error('Rolled back.');
            },
          },
          db,
        );
      const reports = await Promise.all(
        [1, 2].map((id) => new ProcessorThread(crediting(id), recorder()).runSuccessive()),
      );
      expect(reports.map(({ processed }) => processed)).to.eql([10, 0]);
      expect(await balances()).to.eql([10, 0]);
    });

    if (setup.kind === 'sqlite') return;
    const proxy = useProxy(() => database.url);

    it('tries again after a deadlock', async () => {
      await seed(2);
      const { db, credit } = await connect();
      const bothHoldOne = barrier(2);
      let calls = 0;
      const job = {
        records: () => [{ id: 1 }, { id: 2 }],
        async process({ id }, { tx }) {
          calls++;
          if (setup.kind === 'postgres') await adapterFor(db).query(tx, 'SET LOCAL deadlock_timeout = 10');
          await credit(tx, id);
          await bothHoldOne();
          await credit(tx, 3 - id);
        },
      };
      const report = await new ProcessorThread(new Transactional(job, db)).runConcurrently(2);
      expect(report).to.include({ status: 'completed', processed: 2 });
      expect(calls).to.be.above(2);
      expect(await balances()).to.eql([2, 2]);
    });

    for (const arrives of [true, false]) {
      it(`writes once when ${arrives ? 'the answer to COMMIT' : 'COMMIT'} is lost`, async () => {
        await seed(12);
        let cut: Promise<void> | undefined;
        const thread = backfilling(await connect(proxy().through(database.url)), {
          ...recorder('beforeProcess'),
          update: () => void (cut ??= proxy().cutAt(/COMMIT\b/i, { arrives })),
        });
        const report = await thread.runSuccessive();
        await cut;
        expect(report).to.include({ status: 'completed', processed: 12 });
        expect(await balances()).to.eql(all(12, 1));
      });
    }

    it('does not count a record whose transaction the database has aborted, though the error was caught', async () => {
      await seed(2, [2]);
      const { db, credit } = await connect();
      const job = {
        records: () => [{ id: 1 }],
        async process({ id }, { tx }) {
          await credit(tx, id);
          await credit(tx, 2).then(undefined, () => {});
        },
      };
      const { processed } = await new ProcessorThread(new Transactional(job, db), recorder()).runSuccessive();
      // MySQL undoes only the statement.
      expect([processed, ...(await balances())]).to.eql(setup.kind === 'mysql' ? [1, 1, 0] : [0, 0, 0]);
    });
  });
}
