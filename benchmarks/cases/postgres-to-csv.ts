import { copyOrders, Postgres } from '../databases.js';
import { defineCase, peakMemory, timed, timeOver, wholeProgram } from '../harness.js';
import { SIZE, writing } from '../orders.js';

const source = new Postgres('source');

export default defineCase({
  title: `${SIZE}, PostgreSQL to CSV`,
  before: async () => (await source.unavailable()) ?? source.fill(),
  after: () => source.drop(),
  contenders: {
    'psql \\copy': writing('csv', (path) => timed('psql', source.arguments(`\\copy orders TO '${path}' CSV HEADER`))),
    'processor copy': writing('csv', (path) => copyOrders(source.url, path)),
    'pipeline with a transform': writing('csv', (path) => wholeProgram('transform', 'plain', source.url, path)),
  },
  targets: [timeOver('processor copy', 'psql \\copy', 2.5), peakMemory('processor copy')],
});
