import { eq, sql } from 'drizzle-orm';
import { type BaseSQLiteDatabase, integer, sqliteTable } from 'drizzle-orm/sqlite-core';
import { NullProcessor, type ProcessContext } from 'processor-thread';
import { type Account, client, pathOf } from '../client.js';

type Db = BaseSQLiteDatabase<'sync' | 'async', unknown>;

const accounts = sqliteTable('accounts', { id: integer().primaryKey(), balance: integer().notNull() });

const credit = (tx: Db, id: number) =>
  tx
    .update(accounts)
    .set({ balance: sql`${accounts.balance} + 1` })
    .where(eq(accounts.id, id));

function backfillOf(db: Db) {
  return class Backfill extends NullProcessor<Account> {
    override records() {
      return db.select().from(accounts).where(eq(accounts.balance, 0));
    }
    override async process({ id }: Account, { tx }: ProcessContext & { tx: Db }) {
      await credit(tx, id);
    }
  };
}

export async function connect(url: string) {
  const db = (await import('drizzle-orm/better-sqlite3')).drizzle(pathOf(url));
  return client({ db, backfill: () => new (backfillOf(db))(), credit, close: () => db.$client.close() });
}

export async function connectWithLibsql(url: string) {
  const db = (await import('drizzle-orm/libsql')).drizzle(`file:${pathOf(url)}`);
  return client({ db, backfill: () => new (backfillOf(db))(), credit, close: () => db.$client.close() });
}
