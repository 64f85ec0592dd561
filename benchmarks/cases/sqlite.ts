import { deepStrictEqual } from 'node:assert';
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineCase, missing, program, run, timed, type Sample } from '../harness.js';
import { FOLDER, ordersCsv, ROWS, SIZE } from '../orders.js';
import { querySqlite } from '../sqlite.js';

const peers = fileURLToPath(new URL('../peers', import.meta.url));
const scratch = `${FOLDER}/sqlite`;
const [database, journal] = [`${scratch}/orders.db`, `${scratch}/journal.db`];

const loading = (load: (csv: string) => Promise<Sample>) => async () => {
  rmSync(scratch, { recursive: true, force: true });
  mkdirSync(scratch, { recursive: true });
  const sample = await load(ordersCsv(ROWS));
  const query = `SELECT count(*), sum(id), sum(note = 'late, "urgent"') FROM orders`;
  deepStrictEqual(await querySqlite(database, query), [[ROWS, (ROWS * (ROWS + 1)) / 2, ROWS / 10]]);
  rmSync(scratch, { recursive: true });
  return sample;
};

export default defineCase({
  title: `${SIZE}, CSV to SQLite by a pipeline`,
  async before() {
    const skipped = await missing('sqlite3');
    if (skipped) return skipped;
    if (!existsSync(`${peers}/node_modules/.package-lock.json`)) await run('npm', ['ci'], { cwd: peers });
  },
  contenders: {
    'sqlite3 .import': loading((csv) => timed('sqlite3', [database, `.import --csv "${csv}" orders`])),
    'udsv + better-sqlite3': loading((csv) => program('load', 'byHand', csv, database)),
    pipeline: loading((csv) => program('load', 'sqlite', csv, database)),
    'pipeline, journal on': loading((csv) => program('load', 'sqlite', csv, database, journal)),
    'pipeline with a transform': loading((csv) => program('load', 'sqliteTransformed', csv, database)),
  },
  targets: [
    {
      label: 'time over udsv + better-sqlite3',
      value: (m) => m.pipeline.ms / m['udsv + better-sqlite3'].ms,
      atMost: 1,
    },
    { label: 'time over sqlite3 .import', value: (m) => m.pipeline.ms / m['sqlite3 .import'].ms, atMost: 1.3 },
    {
      label: 'journal on, time over sqlite3 .import',
      value: (m) => m['pipeline, journal on'].ms / m['sqlite3 .import'].ms,
      atMost: 1,
    },
    {
      label: 'journal on, time over journal off',
      value: (m) => m['pipeline, journal on'].ms / m.pipeline.ms,
      atMost: 1.1,
    },
    { label: 'journal on, peak memory', value: (m) => m['pipeline, journal on'].mb, atMost: 200, unit: ' MB' },
  ],
});
