import { copyOrders, copyWithJournal, loadingSqlite, Mariadb, ordersSqlite, Postgres } from '../databases.js';
import { defineCase, missing, peakMemory, timeOver, type Case, type Sample } from '../harness.js';
import { ROWS, SIZE, writing } from '../orders.js';

const [FEW, MANY] = ['processor copy', 'processor copy, ten times the rows'] as const;
const SIZES = [ROWS, 10 * ROWS];

function tenTimes(
  work: string,
  contender: (rows: number) => () => Promise<Sample>,
  hooks: Pick<Case, 'before' | 'after'> = {},
): Case {
  return defineCase({
    title: `${SIZE} and ten times as many, ${work}`,
    rounds: 1,
    ...hooks,
    contenders: { [FEW]: contender(SIZES[0]), [MANY]: contender(SIZES[1]) },
    targets: [
      { ...timeOver(MANY, FEW, 11), label: 'time for ten times the rows' },
      { label: 'memory for ten times the rows', value: (m) => m[MANY].mb / m[FEW].mb, atMost: 1.2 },
      peakMemory(MANY),
    ],
  });
}

function fromServer(work: string, Server: typeof Postgres | typeof Mariadb): Case {
  const source = (rows: number) => new Server(`source_${rows}`);
  return tenTimes(work, (rows) => writing('csv', (path) => copyOrders(source(rows).url, path), rows), {
    async before() {
      const skipped = await source(ROWS).unavailable();
      if (!skipped) for (const rows of SIZES) await source(rows).fill(rows);
      return skipped;
    },
    async after() {
      for (const rows of SIZES) await source(rows).drop();
    },
  });
}

export default [
  tenTimes('CSV to SQLite with the journal on', (rows) => loadingSqlite(copyWithJournal, rows)),
  tenTimes(
    'SQLite to CSV',
    (rows) => writing('csv', async (path) => copyOrders(await ordersSqlite(rows), path), rows),
    {
      before: () => missing('sqlite3'),
    },
  ),
  fromServer('PostgreSQL to CSV', Postgres),
  fromServer('MariaDB to CSV', Mariadb),
];
