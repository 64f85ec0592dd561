import { ProcessorThread } from 'processor-thread';
import { Busy } from './busy.mjs';
import { sample } from './sample.mjs';

const [count, expected] = process.argv.slice(3).map(Number);
const seeds = Array.from({ length: count }, (_, index) => index);
const thread = new ProcessorThread(new Busy(seeds));

async function byHand() {
  const { Piscina } = await import('piscina');
  const pool = new Piscina({ filename: new URL('./busy.mjs', import.meta.url).href, minThreads: 2, maxThreads: 2 });
  const chunks = Array.from({ length: count / 100 }, (_, place) => seeds.slice(place * 100, place * 100 + 100));
  const values = await Promise.all(chunks.map((chunk) => pool.run(chunk, { name: 'churnAll' })));
  await pool.destroy();
  return values.flat().reduce((sum, value) => sum + value);
}

await sample(
  {
    successive: async () => (await thread.runSuccessive()).result,
    threads: async () => (await thread.runInThreads(2, { fallback: false })).result,
    piscina: byHand,
  },
  () => expected,
);
