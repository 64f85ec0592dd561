import { copyOrders, ordersSqlite } from '../databases.js';
import { defineCase, missing, peakMemory, timed, timeOver, wholeProgram } from '../harness.js';
import { SIZE, writing } from '../orders.js';

const shell = (source: string, path: string) =>
  timed('sqlite3', ['-csv', '-header', source, `.once "${path}"`, 'SELECT * FROM orders']);

export default defineCase({
  title: `${SIZE}, SQLite to CSV`,
  before: () => missing('sqlite3'),
  contenders: {
    'the sqlite3 shell': writing('csv', async (path) => shell(await ordersSqlite(), path)),
    'processor copy': writing('csv', async (path) => copyOrders(await ordersSqlite(), path)),
    'pipeline with a transform': writing('csv', async (path) =>
      wholeProgram('transform', 'plain', await ordersSqlite(), path),
    ),
  },
  targets: [timeOver('processor copy', 'the sqlite3 shell', 3), peakMemory('processor copy')],
});
