import pg from 'pg';
import { NullProcessor, type TransactionContext } from 'processor-thread';
import { type Account, BATCH_SIZE, client } from '../client.js';

export function connect(url: string) {
  const pool = new pg.Pool({ connectionString: url }).on('error', () => {});

  class Backfill extends NullProcessor<Account> {
    batchSize = BATCH_SIZE;

    // With no ORDER BY, a row that has been updated moves to the end.
    override async records() {
      return (await pool.query<Account>('SELECT * FROM accounts')).rows;
    }
    async processBatch(accounts: Account[], { tx }: TransactionContext<typeof pool>) {
      await tx.query('UPDATE accounts SET balance = balance + 1 WHERE id = ANY($1)', [accounts.map(({ id }) => id)]);
    }
  }

  return client({
    db: pool,
    backfill: () => new Backfill(),
    credit: (tx, id) => tx.query('UPDATE accounts SET balance = balance + 1 WHERE id = $1', [id]),
    close: () => pool.end(),
  });
}
