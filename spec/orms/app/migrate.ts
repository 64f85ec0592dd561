// node migrate.js SETUP URL JOURNAL CONCURRENCY [RECORDS MS]
// Runs a client's backfill. With the last two, it is killed MS milliseconds after it has begun on so many records.
import { type Processor, ProcessorThread, Transactional } from 'processor-thread';
import { BATCH_SIZE } from './client.js';
import { KILLED_SETUPS } from './setups.js';

const [name, url, journal, concurrency, records = Infinity, ms] = process.argv.slice(2);
const { db, backfill, close } = await KILLED_SETUPS.find((setup) => setup.name === name)!.connect(url);

const kill = () => process.kill(process.pid, 'SIGKILL');
let begun = 0;
const killer = {
  update({ type }: { type: string }) {
    if (type !== 'beforeProcess') return;
    if (++begun === Number(records)) setTimeout(kill, Number(ms));
    // However late the timer is, the run must not get to its end.
    if (begun === Number(records) + 4 * BATCH_SIZE) kill();
  },
};

const thread = new ProcessorThread(new Transactional(backfill() as Processor, db as never), killer);
const { status, processed, failed } = await thread.runConcurrently(Number(concurrency), { journal });
console.log(JSON.stringify({ status, processed, failed }));
await close();
