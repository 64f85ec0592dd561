import { eq, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { NullProcessor, type TransactionContext } from 'processor-thread';
import { type Account, client, type Tx } from '../client.js';
import { guardedPool } from '../pg-pool.js';

const accounts = pgTable('accounts', { id: integer().primaryKey(), balance: integer().notNull() });

export function connect(url: string) {
  const db = drizzle(guardedPool(url), { schema: { accounts } });
  const credit = (tx: Tx<typeof db>, id: number) =>
    tx
      .update(accounts)
      .set({ balance: sql`${accounts.balance} + 1` })
      .where(eq(accounts.id, id));

  class Backfill extends NullProcessor<Account> {
    override records() {
      return db.query.accounts.findMany();
    }
    override async process({ id }: Account, { tx }: TransactionContext<typeof db>) {
      await credit(tx, id);
    }
  }

  return client({ db, backfill: () => new Backfill(), credit, close: () => db.$client.end() });
}
