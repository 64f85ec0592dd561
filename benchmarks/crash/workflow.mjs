// The workflow that benchmarks/crash.ts disturbs. It stages a file in a table, and prices that in slices.
import { setTimeout as sleep } from 'node:timers/promises';
import { pipeline, workflow } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { sqlDestination, sqlSource } from 'processor-thread/plugins/sql';

const slowly = (row) => (row.id % 200 === 1 ? sleep(10, row) : row);
const priced = ({ id, city, quantity, price }) => ({ id, city, cents: Math.round(quantity * price * 100) });

export default ({ from, to }) =>
  workflow('orders', { concurrency: 2 })
    .run(
      pipeline('stage')
        .source(csvSource(from))
        .transform(slowly)
        .destination(sqlDestination(to, { table: 'staged', upsert: 'id' })),
    )
    .slices(
      'price',
      sqlSource(to, { table: 'staged', pageSize: 100 }),
      (rows) =>
        pipeline('slice')
          .source(rows)
          .transform(priced)
          .transform(slowly)
          .destination(sqlDestination(to, { table: 'orders', batchSize: 100 })),
      { ratios: { 0: 250, 5000: 1000 } },
    );
