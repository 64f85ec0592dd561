// Stops a run over a CSV at 90%, or times how long a run takes to reach that row: by resuming, or from the top.
import { CsvProcessor, ProcessorThread } from 'processor-thread';
import { sample } from './sample.mjs';

const [csv, journal] = process.argv.slice(3);
const ROW = 900_000;

async function until(row, options) {
  const reached = [];
  const orders = new CsvProcessor(csv);
  orders.totalRecords = () => undefined;
  orders.process = ({ id }) => {
    if (Number(id) < row) return;
    reached.push(Number(id));
    thread.cancel();
  };
  const thread = new ProcessorThread(orders);
  await thread.runSuccessive(options);
  return reached.length === 1 && reached[0] === row;
}

await sample(
  {
    stop: () => until(ROW, { journal, restart: true }),
    resume: () => until(ROW + 1, { journal }),
    fromTheTop: () => until(ROW + 1, {}),
  },
  () => true,
);
