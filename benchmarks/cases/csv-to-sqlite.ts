import { copyWithJournal, loadingSqlite } from '../databases.js';
import { defineCase, missing, peakMemory, timed, timeOver } from '../harness.js';
import { SIZE } from '../orders.js';

export default defineCase({
  title: `${SIZE}, CSV to SQLite with the journal on`,
  before: () => missing('sqlite3'),
  contenders: {
    'sqlite3 .import': loadingSqlite((csv, path) => timed('sqlite3', [path, `.import --csv "${csv}" orders`])),
    'processor copy': loadingSqlite(copyWithJournal),
  },
  targets: [timeOver('processor copy', 'sqlite3 .import', 1), peakMemory('processor copy')],
});
