// Takes every order through an import or a split, and prints the sum of the ids that come out at the far end.
import { createReadStream } from 'node:fs';
import { fileImport, ProcessorThread, workflow } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';

const [name, csv, scratch] = process.argv.slice(2);
const places = { journal: `${scratch}/journal.db`, storage: `${scratch}/storage` };

async function upload() {
  let resolve, reject;
  const ended = new Promise((...settlers) => ([resolve, reject] = settlers));
  const orders = fileImport('orders', {
    ...places,
    required: ['id', 'customer', 'quantity'],
    otherColumns: 'keep',
    primary: ['id'],
    boundary: 'customer',
    process: ({ quantity }) => quantity !== '0' || { ok: false, messages: ['Nothing was ordered.'] },
    handler: {
      async complete({ results }) {
        let sum = 0;
        for await (const { primary } of results) sum += Number(primary.id);
        resolve(sum);
      },
      fail: reject,
    },
  });
  const answer = await orders.accept({ key: 'orders', stream: createReadStream(csv), parts: 4 });
  return answer.ok ? ended : answer.problems;
}

async function split() {
  const addUp = async ({ chunk }, { trigger }) => {
    let sum = 0;
    for await (const { id } of csvSource(chunk.path)) sum += Number(id);
    await trigger('added', sum);
  };
  const flow = workflow('orders', { context: { sum: 0 } })
    .split('chunks', csv, (each) => each.async('background', (block) => block.step('add up', addUp)))
    .listen('added', (sum, context) => (context.sum += sum));
  return (await new ProcessorThread(flow).runSuccessive(places)).result.sum;
}

async function parse() {
  let sum = 0;
  for await (const { id } of csvSource(csv)) sum += Number(id);
  return sum;
}

console.log(JSON.stringify(await { parse, upload, split }[name]()));
