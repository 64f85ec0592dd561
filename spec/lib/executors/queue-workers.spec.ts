import { expect } from 'chai';
import { mkdirSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { loadJob, ProcessorThread } from 'processor-thread';
import { startWorker, type QueueWorker } from 'processor-thread/plugins/bullmq';
import { writeProject } from '../../support/command.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { useQueue } from '../../support/queues.js';
import { recorder, useWarnings } from '../../support/runs.js';

const FILES = {
  'rates.mjs': 'export const config = { dryRun: false };\nexport const convert = (n) => n * 2;',
  'job.mjs': `import { config, convert } from './rates.mjs';
    let total = 0;
    const records = () => [1];
    export default ({ sums }) =>
      sums ? { records, process: (n) => (total += n), finish: () => total } : { records, process: (n) => config.dryRun || convert(n) };`,
};

describe('A queue worker that does not see what the coordinator sees', () => {
  const queue = useQueue();
  let worker: QueueWorker | undefined;
  afterEach(() => worker?.close());
  const scratch = useScratchFolder();
  useWarnings();

  async function prepare(onWorker: Partial<typeof FILES>, params = {}) {
    for (const [folder, changes] of Object.entries({ here: {}, there: onWorker })) {
      mkdirSync(scratch(folder));
      writeProject(scratch(folder), { ...FILES, ...changes });
    }
    worker = await startWorker(queue.url, [scratch('there/job.mjs')]);
    const seen = recorder('warning', 'beforeProcess');
    return { seen, thread: new ProcessorThread(await loadJob(scratch('here/job.mjs'), params), seen) };
  }

  it('is named with its older file, before the first record', async () => {
    const { seen, thread } = await prepare({
      'rates.mjs': FILES['rates.mjs'].replace('* 2', '* 3'),
      'job.mjs': FILES['job.mjs'].replaceAll('\n', '\r\n'),
    });
    await thread.runOnQueue(queue.url);
    expect(seen.types()).to.eql(['warning', 'beforeProcess']);
    expect(seen.of('warning')[0]?.message)
      .to.match(new RegExp(`^On \\S+/${process.pid}/.*another version.*there/rates\\.mjs`))
      .and.not.include('job.mjs');
  });

  it('is named with a variable that the entry script changed, which is an error under fallback: false', async () => {
    const { seen, thread } = await prepare({});
    (await import(pathToFileURL(scratch('here/rates.mjs')).href)).config.dryRun = true;
    await thread.runOnQueue(queue.url);
    expect(seen.types()).to.eql(['warning', 'beforeProcess']);
    expect(seen.of('warning')[0]?.message).to.match(/^On .*"config\.dryRun"/);
    expect(await rejection(thread.runOnQueue(queue.url, { fallback: false }))).to.include({
      code: 'ERR_CANNOT_TRAVEL',
    });
    expect(seen.of('beforeProcess')).to.have.length(1);
  });

  it('gets no job whose finish reads what process adds up in a variable', async () => {
    const { thread } = await prepare({}, { sums: true });
    expect((await rejection(thread.runOnQueue(queue.url))).message).to.include('"total", which finish() reads');
  });
});
