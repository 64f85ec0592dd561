import { copyFile, mkdir } from 'node:fs/promises';
import { deferred, workflow } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { inspectFile } from 'processor-thread/plugins/files';
import { dataset } from '../support/dataset.js';

type Tally = Record<string, number>;

export default workflow('zip-code-census', { context: { byState: {} as Tally } })
  .step('fetch', async () => {
    const file = 'out/workflow/zipcodes.csv';
    await mkdir('out/workflow', { recursive: true });
    await copyFile(dataset('zipcodes.csv'), file);
    return { file, info: await inspectFile(file) };
  })
  .split(
    'chunks',
    deferred('file'),
    (each) =>
      each.async('in the background', (block) =>
        block.step('count', async ({ chunk }, { trigger }) => {
          const tally: Tally = {};
          for await (const { state } of csvSource(chunk.path, { columns: ['state'] })) {
            tally[state] = (tally[state] ?? 0) + 1;
          }
          await trigger('counted', tally);
        }),
      ),
    { size: 5000, weight: 8 },
  )
  .listen('counted', (tally: Tally, { byState }) => {
    for (const [state, count] of Object.entries(tally)) byState[state] = (byState[state] ?? 0) + count;
  })
  .step('summarise', ({ byState, info }) => {
    const ranked = Object.entries(byState).sort(([, a], [, b]) => b - a);
    const counted = ranked.reduce((sum, [, count]) => sum + count, 0);
    const top = ranked.slice(0, 3).map(([state, count]) => `${state} ${count}`);
    return { summary: `${counted} of ${info.rows} zip codes counted. The most are in ${top.join(', ')}.` };
  });
