import { strictEqual } from 'node:assert';
import { Postgres } from '../databases.js';
import { defineCase, program } from '../harness.js';

const ROWS = Number(process.env.BENCH_ROWS ?? 300_000);
const database = new Postgres('update');

const updating = (contender: string) => async () => {
  await database.query(`DROP TABLE IF EXISTS users;
    CREATE TABLE users (id integer PRIMARY KEY, name text NOT NULL, slug text, version integer NOT NULL DEFAULT 0);
    INSERT INTO users SELECT id, 'User No ' || id FROM generate_series(1, ${ROWS}) id`);
  await database.query('VACUUM ANALYZE users');
  const sample = await program('transactional', contender, database.url, ROWS);
  strictEqual(
    await database.query(`SELECT count(*) FROM users WHERE slug = 'user-no-' || id AND version = 1`),
    String(ROWS),
  );
  return sample;
};

export default defineCase({
  title: `${ROWS.toLocaleString('en-US')} rows updated in PostgreSQL, 1,000 to a statement; ours in Transactional, journal on`,
  before: async () => (await database.unavailable()) ?? database.create(),
  after: () => database.drop(),
  contenders: {
    'keyset loop by hand': updating('byHand'),
    runSuccessive: updating('successive'),
    'runConcurrently(4)': updating('concurrent'),
  },
  rounds: 7,
  targets: [
    {
      label: 'runConcurrently(4), time over the loop by hand',
      value: (m) => m['runConcurrently(4)'].ms / m['keyset loop by hand'].ms,
      atMost: 1,
    },
  ],
});
