import { expect } from 'chai';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { ask, useJournalLocation } from '../lib/journal/support.js';
import { startCommand, startNode, writeProject } from '../support/command.js';
import { eventually, root, useScratchFolder } from '../support/environment.js';
import { useQueue } from '../support/queues.js';
import { useS3 } from '../support/s3.js';
import { expectNothingLeft } from '../plugins/bullmq/support.js';

const PROGRAMS = ['workflow', 'tasks', 'import'];
const MODULES = [
  'jobs/zip-code-census',
  'jobs/publishing',
  'jobs/product-import',
  'support/settings',
  'support/dataset',
];

/** As JavaScript, since tsx would take most of the time in each process and thread. */
function compileExamples(folder: string) {
  const compilerOptions = { module: ts.ModuleKind.ESNext, target: ts.ScriptTarget.ES2023 };
  const compiled = [...PROGRAMS, ...MODULES].map((name) => {
    const source = readFileSync(join(root, `examples/${name}.ts`), 'utf8');
    return [`${name}.js`, ts.transpileModule(source, { compilerOptions }).outputText];
  });
  for (const name of ['jobs', 'support']) mkdirSync(join(folder, name));
  writeProject(folder, Object.fromEntries(compiled));
  symlinkSync(join(root, 'node_modules/vega-datasets'), join(folder, 'node_modules/vega-datasets'), 'junction');
}

describe('the examples of workflows, tasks and imports', () => {
  const queue = useQueue();
  const journal = useJournalLocation('postgres');
  const s3 = useS3();
  const scratch = useScratchFolder();

  it('run on two worker processes by their environment alone', async function () {
    this.timeout(300_000);
    const settings = { PROCESSOR_QUEUE: queue.url, PROCESSOR_JOURNAL: journal(), PROCESSOR_STORAGE: s3.url('work') };
    const options = { cwd: scratch(), env: { ...process.env, ...settings } };
    compileExamples(scratch());
    // One worker has a job as TypeScript, which must be the same job as its compiled copy.
    const workers = [join(root, 'examples/jobs/zip-code-census.ts'), 'jobs/zip-code-census.js'].map((census) =>
      queue.adopt(startCommand(['worker', census, 'jobs/publishing.js', 'jobs/product-import.js'], options)),
    );
    await eventually(() => workers.every(({ output }) => output.stderr.includes('is ready')), 120_000);
    const run = async (name: string) => {
      const { code, stdout, stderr } = await queue.adopt(startNode([`${name}.js`], options)).ended;
      expect(code, stderr).to.equal(0);
      return stdout;
    };

    const [census, tasks, products] = await Promise.all(PROGRAMS.map(run));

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
