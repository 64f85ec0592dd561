import { BatchProcessor, type TransactionContext } from 'processor-thread';
import { Column, DataSource, Entity, MoreThan, PrimaryColumn } from 'typeorm';
import { BATCH_SIZE, client, type Kind, pathOf } from '../client.js';

@Entity('accounts')
class Account {
  @PrimaryColumn('int') id!: number;
  @Column('int') balance!: number;
}

export async function connect(url: string, kind: Kind) {
  const where = kind === 'sqlite' ? ({ type: 'better-sqlite3', database: pathOf(url) } as const) : { type: kind, url };
  const db = await new DataSource({ ...where, entities: [Account] }).initialize();

  class Backfill extends BatchProcessor<Account> {
    override cursor({ id }: Account) {
      return id;
    }
    override fetchBatch(after = 0) {
      return db.manager.find(Account, { where: { id: MoreThan(after) }, order: { id: 'ASC' }, take: BATCH_SIZE });
    }
    async processBatch(accounts: Account[], { tx }: TransactionContext<typeof db>) {
      for (const account of accounts) account.balance += 1;
      await tx.save(accounts);
    }
  }

  return client({
    db,
    backfill: () => new Backfill(),
    credit: (tx, id) => tx.increment(Account, { id }, 'balance', 1),
    close: () => db.destroy(),
  });
}
