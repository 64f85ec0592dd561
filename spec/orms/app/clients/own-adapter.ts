import postgres, { type TransactionSql } from 'postgres';
import { NullProcessor, type TransactionAdapter, type TransactionContext } from 'processor-thread';
import { type Account, client } from '../client.js';

export function connect(url: string) {
  const sql = postgres(url, { onnotice() {} });
  const adapter: TransactionAdapter<TransactionSql> = {
    transaction: <T>(work: (tx: TransactionSql) => Promise<T>) => sql.begin(work) as Promise<T>,
    query: (tx, text) => tx.unsafe(text),
  };

  class Backfill extends NullProcessor<Account> {
    override records() {
      return sql<Account[]>`SELECT id, balance FROM accounts`;
    }
    override async process({ id }: Account, { tx }: TransactionContext<typeof adapter>) {
      await tx`UPDATE accounts SET balance = balance + 1 WHERE id = ${id}`;
    }
  }

  return client({
    db: adapter,
    backfill: () => new Backfill(),
    credit: (tx, id) => tx`UPDATE accounts SET balance = balance + 1 WHERE id = ${id}`,
    close: () => sql.end({ timeout: 0 }),
  });
}
