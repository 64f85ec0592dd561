import { strictEqual } from 'node:assert';
import { Postgres } from '../databases.js';
import { defineCase, program, timed, type Sample } from '../harness.js';
import { COLUMNS, ordersCsv, ROWS, SIZE } from '../orders.js';

const database = new Postgres('load');

const loading =
  (load: (csv: string) => Promise<Sample>, key = '') =>
  async () => {
    await database.query(
      `DROP TABLE IF EXISTS orders; CREATE TABLE orders (${COLUMNS.map((name) => `${name} text`)}${key})`,
    );
    const sample = await load(ordersCsv(ROWS));
    const loaded = await database.query(
      `SELECT count(*), sum(id::int), sum((note = 'late, "urgent"')::int) FROM orders`,
    );
    strictEqual(loaded, [ROWS, (ROWS * (ROWS + 1)) / 2, ROWS / 10].join('|'));
    return sample;
  };

const KEY = ', PRIMARY KEY (id)';
const psqlCopy = (csv: string) => timed('psql', database.arguments(`\\copy orders FROM '${csv}' CSV HEADER`));
const pipeline = (csv: string) => program('load', 'postgres', csv, database.url);

export default defineCase({
  title: `${SIZE}, CSV to PostgreSQL`,
  before: async () => (await database.unavailable()) ?? database.create(),
  after: () => database.drop(),
  contenders: {
    'psql \\copy': loading(psqlCopy),
    pipeline: loading(pipeline),
    'pipeline with a transform': loading((csv) => program('load', 'postgresTransformed', csv, database.url)),
    'psql \\copy, table with a key': loading(psqlCopy, KEY),
    'pipeline, table with a key': loading(pipeline, KEY),
  },
  targets: [
    { label: 'time over psql \\copy', value: (m) => m.pipeline.ms / m['psql \\copy'].ms, atMost: 1.5 },
    { label: 'the same, against the stricter aim', value: (m) => m.pipeline.ms / m['psql \\copy'].ms, atMost: 1.2 },
    { label: 'peak memory', value: (m) => m.pipeline.mb, atMost: 200, unit: ' MB' },
  ],
});
