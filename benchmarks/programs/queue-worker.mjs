// A worker process for queue.mjs. It ends when its parent lets go of it.
import { once } from 'node:events';

const [kind, server, name, concurrency] = process.argv.slice(2);

const workers = {
  async chunks() {
    const { startWorker } = await import('processor-thread/plugins/bullmq');
    const files = [new URL('./queue-job.mjs', import.meta.url)];
    return startWorker(`${server}?name=${name}`, files, { concurrency: Number(concurrency) });
  },
  async single() {
    const { Worker } = await import('bullmq');
    const options = { connection: { url: server }, concurrency: Number(concurrency) };
    const worker = new Worker(name, async ({ data }) => data * 2, options);
    await worker.waitUntilReady();
    return worker;
  },
};

const worker = await (workers[kind] ?? workers.chunks)();
process.send('ready');
await once(process, 'disconnect');
await worker.close();
