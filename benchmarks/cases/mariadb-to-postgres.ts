import { copyOrders, Mariadb, Postgres } from '../databases.js';
import { defineCase, missing, peakMemory, timed, timeOver } from '../harness.js';
import { inScratch, SIZE } from '../orders.js';

const [source, target] = [new Mariadb('source'), new Postgres('target')];

export default defineCase({
  title: `${SIZE}, MariaDB to a new table in PostgreSQL`,
  before: async () =>
    (await missing('pgloader')) ?? (await source.unavailable()) ?? (await target.unavailable()) ?? source.fill(),
  after: () => source.drop(),
  contenders: {
    pgloader: target.loading(() => inScratch((logs) => timed('pgloader', ['-q', '-D', logs, source.url, target.url]))),
    'processor copy': target.loading(() => copyOrders(source.url, target.url)),
  },
  targets: [timeOver('processor copy', 'pgloader', 0.6), peakMemory('processor copy')],
});
