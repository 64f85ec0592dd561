import { ProcessorThread } from 'processor-thread';
import { sample } from './sample.mjs';

const limit = Number(process.argv[3]);
const thread = new ProcessorThread({
  *records() {
    for (let id = 0; ; id++) yield { id, text: `record ${id}` };
  },
  process: async ({ text }) => text.length,
});

await sample({ endless: async () => (await thread.runConcurrently(10, { limit })).processed }, () => limit);
