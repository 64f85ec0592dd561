// node transform.mjs STEPS FROM TO: a pipeline between CSV files and tables named `orders`. The case checks the output.
import { pipeline, ProcessorThread } from 'processor-thread';

const [name, from, to] = process.argv.slice(2);

const steps = {
  none: async () => [],
  plain: async () => [(row) => ({ ...row, city: row.city.toUpperCase() })],
  async parse() {
    const { parseDates, parseNumbers } = await import('processor-thread/plugins/transforms');
    return [parseNumbers(['quantity', 'price']), parseDates('placed_on')];
  },
};

async function open(place, end) {
  const plugin = place.endsWith('.csv') ? 'csv' : place.endsWith('.db') ? 'sqlite' : 'sql';
  const { [`${plugin}${end}`]: make } = await import(`processor-thread/plugins/${plugin}`);
  return plugin === 'csv' ? make(place) : make(place, { table: 'orders' });
}

const rows = pipeline('orders').source(await open(from, 'Source'));
const job = (await steps[name]())
  .reduce((so, step) => so.transform(step), rows)
  .destination(await open(to, 'Destination'));
const { status, failed } = await new ProcessorThread(job).runSuccessive();
if (status !== 'completed' || failed > 0) throw new Error(`The run ended as ${status}, with ${failed} failures.`);
