import { expect } from 'chai';
import { BatchProcessor, Transactional } from 'processor-thread';
import { runInterrupted } from 'processor-thread/testing';
import { SETUPS } from './app/setups.js';
import type { Account, Prisma, PrismaClient } from './out/prisma/postgres/client.js';
import { all, useAccounts } from './support.js';

for (const setup of SETUPS.filter(({ name }) => name.startsWith('Prisma'))) {
  describe(setup.name, () => {
    const { connect, seed, balances } = useAccounts(setup);

    it('resumes from a cursor that is a Decimal', async () => {
      await seed(35);
      const { db, credit } = await connect();
      class ByRate extends BatchProcessor<Account> {
        override cursor({ rate }: Account) {
          return rate;
        }
        override fetchBatch(after?: Prisma.Decimal) {
          const where = after && { rate: { gt: after } };
          return (db as PrismaClient).account.findMany({ where, orderBy: { rate: 'asc' }, take: 10 });
        }
        override async process({ id }: Account, { tx }) {
          await credit(tx, id);
        }
      }
      const report = await runInterrupted(() => new Transactional(new ByRate(), db), { after: [13, 27], crash: true });
      expect(report).to.include({ status: 'completed', processed: 35 });
      expect(await balances()).to.eql(all(35, 1));
    });
  });
}
