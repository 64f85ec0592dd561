import { createPool, type RowDataPacket } from 'mysql2';
import { NullProcessor, type TransactionContext } from 'processor-thread';
import { type Account, client } from '../client.js';

const CREDIT = 'UPDATE accounts SET balance = balance + 1 WHERE id = ?';

export function connectWithCallbacks(url: string) {
  const pool = createPool(url);

  class Backfill extends NullProcessor<Account> {
    override async records() {
      const [rows] = await pool.promise().query<(Account & RowDataPacket)[]>('SELECT * FROM accounts ORDER BY id');
      return rows;
    }
    override async process({ id }: Account, { tx }: TransactionContext<typeof pool>) {
      await tx.execute(CREDIT, [id]);
    }
  }

  return client({
    db: pool,
    backfill: () => new Backfill(),
    credit: (tx, id) => tx.query(CREDIT, [id]),
    close: () => pool.promise().end(),
  });
}

export function connect(url: string) {
  const { db, ...rest } = connectWithCallbacks(url);
  return client({ ...rest, db: db.promise() });
}
