import { gt, inArray, sql } from 'drizzle-orm';
import { int, mysqlTable } from 'drizzle-orm/mysql-core';
import { drizzle } from 'drizzle-orm/mysql2';
import { createPool } from 'mysql2/promise';
import { BatchProcessor, type TransactionContext } from 'processor-thread';
import { type Account, BATCH_SIZE, client, type Tx } from '../client.js';

const accounts = mysqlTable('accounts', { id: int().primaryKey(), balance: int().notNull() });

export function connect(url: string) {
  const db = drizzle(createPool(url));
  const credit = (tx: Tx<typeof db>, ...ids: number[]) =>
    tx
      .update(accounts)
      .set({ balance: sql`${accounts.balance} + 1` })
      .where(inArray(accounts.id, ids));

  class Backfill extends BatchProcessor<Account> {
    override cursor({ id }: Account) {
      return id;
    }
    override fetchBatch(after = 0) {
      return db.select().from(accounts).where(gt(accounts.id, after)).orderBy(accounts.id).limit(BATCH_SIZE);
    }
    async processBatch(rows: Account[], { tx }: TransactionContext<typeof db>) {
      await credit(tx, ...rows.map(({ id }) => id));
    }
  }

  return client({ db, backfill: () => new Backfill(), credit, close: () => db.$client.end() });
}
