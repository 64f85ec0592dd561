// Gives every account 10 points with the app's own client, exactly once, although the first run is stopped half way.
import { mkdirSync, rmSync } from 'node:fs';
import knex from 'knex';
import {
  BatchProcessor,
  ProcessorThread,
  Transactional,
  type Observer,
  type TransactionContext,
} from 'processor-thread';

interface Account {
  id: number;
  points: number;
}

const folder = 'out/transactional';
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });
const db = knex({ client: 'sqlite3', connection: { filename: `${folder}/app.db` }, useNullAsDefault: true });
const journal = `${folder}/runs.db`;

// The app's table as it is before the migration. Account 4,321 has no room for more points.
await db.raw('CREATE TABLE accounts (id integer PRIMARY KEY, points integer NOT NULL CHECK (points <= 100))');
const accounts = Array.from({ length: 5000 }, (_, index) => ({ id: index + 1, points: index === 4320 ? 95 : 0 }));
await db.batchInsert('accounts', accounts, 500);

class AwardPoints extends BatchProcessor<Account> {
  override batchSize = 500;

  override cursor({ id }: Account): number {
    return id;
  }

  override fetchBatch(after = 0): Promise<Account[]> {
    return db<Account>('accounts').where('id', '>', after).orderBy('id').limit(this.batchSize);
  }

  async processBatch(batch: Account[], { tx }: TransactionContext<typeof db>): Promise<void> {
    const ids = batch.map(({ id }) => id);
    await tx('accounts').whereIn('id', ids).increment('points', 10);
  }
}

const migration = (observer: Observer = { update() {} }) =>
  new ProcessorThread(new Transactional(new AwardPoints(), db), observer);

async function tell(what: string): Promise<void> {
  const counts = await db.raw<{ points: number; accounts: number }[]>(
    'SELECT points, count(*) AS accounts FROM accounts GROUP BY points ORDER BY points',
  );
  console.log(
    `${what}\n  Accounts by points: ${counts.map((row) => `${row.accounts} with ${row.points}`).join(', ')}.`,
  );
}

const trial = await migration().runSuccessive({ dryRun: true });
await tell(`A dry run would update ${trial.processed} accounts, and ${trial.failed} would fail.`);

const stop = new AbortController();
const first = migration({
  update: (event) => void (event.type === 'beforeProcess' && event.index === 2000 && stop.abort()),
});
await tell(`The first run is ${(await first.runSuccessive({ journal, signal: stop.signal })).status}.`);

const { resumedAt, failures } = await migration().runSuccessive({ journal });
await tell(`The second resumes after ${resumedAt} accounts. Account ${failures[0].record.id} fails, and it alone.`);

await db.destroy();
