import Database from 'better-sqlite3';
import { CamelCasePlugin, Kysely, MysqlDialect, ParseJSONResultsPlugin, PostgresDialect, SqliteDialect } from 'kysely';
import { createPool } from 'mysql2';
import { BatchProcessor, type TransactionContext } from 'processor-thread';
import { type Account, BATCH_SIZE, client, type Kind, pathOf, type Tx } from '../client.js';
import { guardedPool } from '../pg-pool.js';

const DIALECTS = {
  postgres: (url: string) => new PostgresDialect({ pool: guardedPool(url) }),
  mysql: (url: string) => new MysqlDialect({ pool: createPool(url) }),
  sqlite: (url: string) => new SqliteDialect({ database: new Database(pathOf(url)) }),
};

export function connect(url: string, kind: Kind) {
  const plugins = [new CamelCasePlugin(), new ParseJSONResultsPlugin()];
  const db = new Kysely<{ accounts: Account }>({ dialect: DIALECTS[kind](url), plugins });
  const credit = (tx: Tx<typeof db>, ...ids: number[]) =>
    tx
      .updateTable('accounts')
      .set((row) => ({ balance: row('balance', '+', 1) }))
      .where('id', 'in', ids)
      .execute();

  class Backfill extends BatchProcessor<Account> {
    override cursor({ id }: Account) {
      return id;
    }
    override fetchBatch(after = 0) {
      return db.selectFrom('accounts').selectAll().where('id', '>', after).orderBy('id').limit(BATCH_SIZE).execute();
    }
    processBatch(accounts: Account[], { tx }: TransactionContext<typeof db>) {
      return credit(tx, ...accounts.map(({ id }) => id));
    }
  }

  return client({ db, backfill: () => new Backfill(), credit, close: () => db.destroy() });
}
