// The threaded job that benchmarks/crash.ts kills. It fails rows, multiplies rows, keeps state and closes with rows.
import { setTimeout as sleep } from 'node:timers/promises';
import { pipeline } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { fileDestination } from 'processor-thread/plugins/files';
import { sqlDestination } from 'processor-thread/plugins/sql';

function* priced({ id, city, quantity, price, note }) {
  if (id % 997 === 0) throw new Error(`order ${id} is void`);
  const row = { id, city, cents: Math.round(quantity * price * 100), note };
  yield row;
  if (id % 50 === 0) yield { ...row, note: 'gift wrap', cents: 250 };
}

function totalsByCity() {
  let totals = new Map();
  return {
    process(row) {
      totals.set(row.city, (totals.get(row.city) ?? 0) + row.cents);
      return { ...row, soFar: totals.get(row.city) };
    },
    close: () => [...totals].map(([city, cents]) => ({ id: '0', city, cents, note: 'total', soFar: cents })),
    snapshot: () => totals,
    restore: (state) => (totals = state),
  };
}

export default ({ from, to, rejects, upsert }) =>
  pipeline('orders')
    .source(csvSource(from))
    .transform(priced, { parallel: true })
    .transform(totalsByCity())
    // So that a run spans several checkpoints even on a fast machine.
    .transform((row) => (row.id % 200 === 1 ? sleep(15, row) : row))
    .destination(
      /^(postgres|mysql|sqlite)/.test(to) ? sqlDestination(to, { table: 'orders', upsert }) : fileDestination(to),
    )
    .rejects(fileDestination(rejects));
