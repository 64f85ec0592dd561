import knex from 'knex';
import { BatchProcessor, type TransactionContext } from 'processor-thread';
import { type Account, BATCH_SIZE, client, type Kind, pathOf } from '../client.js';

export function connect(url: string, kind: Kind, pagesByKey = true) {
  const db = knex({
    client: { postgres: 'pg', mysql: 'mysql2', sqlite: 'sqlite3' }[kind],
    connection: kind === 'sqlite' ? { filename: pathOf(url) } : url,
    useNullAsDefault: true,
    log: { warn() {} },
  });

  /** Each write takes its row out of the query. */
  class Backfill extends BatchProcessor<Account> {
    override cursor = pagesByKey ? ({ id }: Account) => id : undefined;

    override fetchBatch(after = 0): Promise<Account[]> {
      return db('accounts').where({ balance: 0 }).where('id', '>', after).orderBy('id').limit(BATCH_SIZE);
    }
    override async process({ id }: Account, { tx }: TransactionContext<typeof db>) {
      await tx('accounts').where({ id }).increment('balance', 1);
    }
  }

  return client({
    db,
    backfill: () => new Backfill(),
    credit: (tx, id) => tx('accounts').where({ id }).increment('balance', 1),
    close: () => db.destroy(),
  });
}

export const connectWithNoCursor = (url: string, kind: Kind) => connect(url, kind, false);
