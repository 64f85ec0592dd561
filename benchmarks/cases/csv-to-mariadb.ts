import { copyOrders, Mariadb } from '../databases.js';
import { defineCase, peakMemory, timed, timeOver, type Sample } from '../harness.js';
import { CREATE_ORDERS, ordersCsv, SIZE } from '../orders.js';

const target = new Mariadb('target');

const loading = (load: (csv: string) => Promise<Sample>) =>
  target.loading(() => target.query(CREATE_ORDERS).then(() => load(ordersCsv())));

export default defineCase({
  title: `${SIZE}, CSV to an empty table in MariaDB that has types and a key`,
  before: () => target.unavailable(),
  contenders: {
    'LOAD DATA LOCAL': loading((csv) => timed('mariadb', target.arguments(target.loadSql(csv)))),
    'processor copy': loading((csv) => copyOrders(csv, target.url)),
  },
  targets: [timeOver('processor copy', 'LOAD DATA LOCAL', 1.8), peakMemory('processor copy')],
});
