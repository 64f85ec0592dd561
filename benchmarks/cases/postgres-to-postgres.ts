import { copyOrders, Postgres } from '../databases.js';
import { defineCase, missing, peakMemory, timed, timeOver } from '../harness.js';
import { SIZE } from '../orders.js';

const [source, target] = [new Postgres('source'), new Postgres('target')];
const DUMP = 'pg_dump --table orders "$0" | psql -Xq -v ON_ERROR_STOP=1 "$1"';

export default defineCase({
  title: `${SIZE}, PostgreSQL to a new table in PostgreSQL`,
  before: async () => (await missing('pg_dump')) ?? (await source.unavailable()) ?? source.fill(),
  after: () => source.drop(),
  contenders: {
    'pg_dump into psql': target.loading(() => timed('sh', ['-c', DUMP, source.url, target.url])),
    'processor copy': target.loading(() => copyOrders(source.url, target.url)),
  },
  targets: [timeOver('processor copy', 'pg_dump into psql', 1.5), peakMemory('processor copy')],
});
