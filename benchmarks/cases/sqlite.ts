import { deepStrictEqual } from 'node:assert';
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineCase, isInstalled, program, run, timed, type Sample } from '../harness.js';
import { FOLDER, ordersCsv } from '../orders.js';
import { querySqlite } from '../sqlite.js';

const MILLION = 1_000_000;
const peers = fileURLToPath(new URL('../peers', import.meta.url));
const scratch = `${FOLDER}/sqlite`;
const [database, journal] = [`${scratch}/orders.db`, `${scratch}/journal.db`];

const loading = (rows: number, load: (csv: string) => Promise<Sample>) => async () => {
  rmSync(scratch, { recursive: true, force: true });
  mkdirSync(scratch, { recursive: true });
  const sample = await load(ordersCsv(rows));
  const query = `SELECT count(*), sum(id), sum(note = 'late, "urgent"') FROM orders`;
  deepStrictEqual(await querySqlite(database, query), [[rows, (rows * (rows + 1)) / 2, rows / 10]]);
  rmSync(scratch, { recursive: true });
  return sample;
};

const journaled = (rows: number) => loading(rows, (csv) => program('load', 'sqlite', csv, database, journal));

export default [
  defineCase({
    title: '1M rows of 8 columns, CSV to SQLite',
    async before() {
      if (!(await isInstalled('sqlite3'))) return 'the sqlite3 command is not installed';
      if (!existsSync(`${peers}/node_modules/.package-lock.json`)) await run('npm', ['ci'], { cwd: peers });
    },
    contenders: {
      'sqlite3 .import': loading(MILLION, (csv) => timed('sqlite3', [database, `.import --csv "${csv}" orders`])),
      'udsv + better-sqlite3': loading(MILLION, (csv) => program('load', 'byHand', csv, database)),
      pipeline: loading(MILLION, (csv) => program('load', 'sqlite', csv, database)),
      'pipeline, journal on': journaled(MILLION),
      'pipeline with a transform': loading(MILLION, (csv) => program('load', 'sqliteTransformed', csv, database)),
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
  }),
  defineCase({
    title: 'Ten times the rows, CSV to SQLite with the journal on',
    rounds: 3,
    contenders: { 'pipeline, 1M': journaled(MILLION), 'pipeline, 10M': journaled(10 * MILLION) },
    targets: [
      { label: 'time', value: (m) => m['pipeline, 10M'].ms / m['pipeline, 1M'].ms, atMost: 11 },
      { label: 'memory', value: (m) => m['pipeline, 10M'].mb / m['pipeline, 1M'].mb, atMost: 1.2 },
    ],
  }),
];
