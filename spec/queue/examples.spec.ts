import { expect } from 'chai';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ask, useJournalLocation } from '../journal/support.js';
import { startCommand, startNode } from '../support/command.js';
import { eventually, root, useScratchFolder } from '../support/environment.js';
import { useQueue } from '../support/queues.js';
import { useS3 } from '../support/s3.js';
import { expectNothingLeft } from './support.js';

describe('the examples of workflows, tasks and imports', () => {
  const queue = useQueue();
  const journal = useJournalLocation('postgres');
  const s3 = useS3();
  const scratch = useScratchFolder();

  it('run on two worker processes by their environment alone', async function () {
    this.timeout(300_000);
    const settings = { PROCESSOR_QUEUE: queue.url, PROCESSOR_JOURNAL: journal(), PROCESSOR_STORAGE: s3.url('work') };
    const options = { cwd: scratch(), env: { ...process.env, ...settings } };
    const jobs = ['zip-code-census', 'publishing', 'product-import'].map((name) =>
      join(root, `examples/jobs/${name}.ts`),
    );
    const workers = [1, 2].map(() => queue.adopt(startCommand(['worker', ...jobs], options)));
    await eventually(() => workers.every(({ output }) => output.stderr.includes('is ready')), 120_000);
    const run = async (name: string) => {
      const args = [
        `--import=${pathToFileURL(createRequire(import.meta.url).resolve('tsx'))}`,
        join(root, `examples/${name}.ts`),
      ];
      const { code, stdout, stderr } = await queue.adopt(startNode(args, options)).ended;
      expect(code, stderr).to.equal(0);
      return stdout;
    };

    const [census, tasks, products] = await Promise.all(['workflow', 'tasks', 'import'].map(run));

    expect(census).to.include('42049 of 42049 zip codes counted');
    expect(tasks).to.match(/Post 2 stopped[^]*3 posts are through, and 1 not[^]*4 posts are through, and 0 not/);
    expect(products).to.include('completed_with_failures: 2 rows saved, 3 not');
    expect(workers.map(({ output }) => output.stdout).join('')).to.include('spring.csv is imported, with 4 problems');
    const pids = await ask(journal(), async (runs) => {
      const { items } = await runs.runs();
      const parent = items.find(({ name }) => name === 'zip-code-census')!;
      const blocks = (await runs.children(parent.id)).items;
      expect(blocks).to.have.length(9);
      expect(items.filter((run) => run !== parent).map(({ mode }) => mode)).to.eql(['queue', 'queue', 'queue']);
      return [...blocks, ...items.filter((run) => run !== parent)].map(({ pid }) => pid);
    });
    expect([...new Set(pids)]).to.have.members(workers.map(({ child }) => child.pid));
    expect(await s3.keys()).to.eql([]);
    await expectNothingLeft(queue);
  });
});
