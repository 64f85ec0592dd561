import { NullProcessor, type TransactionContext } from 'processor-thread';
import type { Account, PrismaClient } from '../../out/prisma/postgres/client.js';
import { client, type Kind, pathOf } from '../client.js';

const ADAPTERS = {
  async postgres(url: string) {
    const schema = new URL(url).searchParams.get('options')?.split('=')[1];
    return new (await import('@prisma/adapter-pg')).PrismaPg({ connectionString: url }, { schema });
  },
  mysql: async (url: string) => new (await import('@prisma/adapter-mariadb')).PrismaMariaDb(url),
  sqlite: async (url: string) =>
    new (await import('@prisma/adapter-better-sqlite3')).PrismaBetterSqlite3({ url: pathOf(url) }),
};

export async function connect(url: string, kind: Kind) {
  const generated = await import(`../../out/prisma/${kind}/client.js`);
  // Limits that no transaction could keep, so that any spec fails if they apply.
  const transactionOptions = { maxWait: 1, timeout: 1 };
  const prisma: PrismaClient = new generated.PrismaClient({ adapter: await ADAPTERS[kind](url), transactionOptions });

  /** Each record holds a Decimal. */
  class Backfill extends NullProcessor<Account> {
    override records() {
      return prisma.account.findMany();
    }
    override async process({ id }: Account, { tx }: TransactionContext<typeof prisma>) {
      await tx.account.update({ where: { id }, data: { balance: { increment: 1 } } });
    }
  }

  return client({
    db: prisma,
    backfill: () => new Backfill(),
    credit: (tx, id) => tx.account.update({ where: { id }, data: { balance: { increment: 1 } } }),
    close: () => prisma.$disconnect(),
  });
}
