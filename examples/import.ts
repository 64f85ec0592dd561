// A server takes uploads of products. It answers at once with every column problem, or with a run to poll.
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { openJournal } from 'processor-thread/plugins/journal';
import products, { journal } from './jobs/product-import.js';

rmSync('out/import', { recursive: true, force: true });

const server = createServer(async (request, response) => {
  const key = request.url?.slice(1) ?? '';
  const answer = await products.accept({ key, stream: request, payload: { shop: 'north' }, parts: 4 });
  response.writeHead(answer.ok ? 202 : 422, { 'content-type': 'application/json', connection: 'close' });
  response.end(JSON.stringify(answer));
});
await once(server.listen(0, '127.0.0.1'), 'listening');

async function upload(name: string, lines: string[]) {
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/${name}`;
  const response = await fetch(url, { method: 'PUT', body: lines.join('\n') });
  const answer = (await response.json()) as { runId: string; problems?: { message: string }[] };
  console.log(`PUT /${name}: ${response.status}`);
  for (const { message } of answer.problems ?? []) console.log(`  ${message}`);
  return answer.runId;
}

await upload('spring.csv', ['sku,name,prise,name', 'A-1,Anvil,90.00,Anvil']);
const runId = await upload('spring.csv', [
  'SKU,Name,Price',
  'A-1,Anvil,90.00',
  'B-2,Bellows,cheap',
  '',
  'C-3,,4.50',
  'D-4,Drift,3.20,steel',
  'A-1,Anvil,95.00',
]);
server.close();

const runs = await openJournal(journal);
while (!(await runs.run(runId)).endedAt) await sleep(50);
const { status, processed, failed } = await runs.run(runId);
console.log(`The journal says ${status}: ${processed} rows saved, ${failed} not.`);
await runs.close();
