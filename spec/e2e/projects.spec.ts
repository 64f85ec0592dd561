import { expect } from 'chai';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { command, startNode, writeProject } from '../support/command.js';
import { root, useScratchFolder } from '../support/environment.js';

const TSX = join(root, 'node_modules/tsx/dist/cli.mjs');
const IMPORT = "import { ArrayProcessor, ProcessorThread, loadJob } from 'processor-thread';";
const REQUIRE = "const { ArrayProcessor, ProcessorThread } = require('processor-thread');";
const JOB = `class Job extends ArrayProcessor {
  sum = 0;
  process(n) { return n * 2; }
  collect(value) { this.sum += value; }
  finish() { return this.sum; }
}`;
const RUN = `new ProcessorThread(new Job([1, 2, 3])).runInThreads(1).then((r) => console.log(r.mode, r.result));`;
const TYPED_JOB = JOB.replace('(n) { return n * 2; }', '(n: number): number { return double(n); }');
const HELPER = 'enum Factor { Two = 2 }\nexport const double = (n: number): number => n * Factor.Two;';

describe("Threads in a user's project", () => {
  const scratch = useScratchFolder();

  function node(files: Record<string, string>, ...args: string[]) {
    writeProject(scratch(), files);
    return startNode(args, { cwd: scratch() }).ended;
  }

  const esm = {
    'job.mjs': `${IMPORT} export ${JOB}`,
    'main.mjs': `${IMPORT} import { Job } from './job.mjs'; await ${RUN}`,
  };
  const commonJs = (extension: string) => ({
    [`job.${extension}`]: `${REQUIRE} module.exports = ${JOB}`,
    [`main.${extension}`]: `${REQUIRE} const Job = require('./job.${extension}'); ${RUN}`,
  });
  const typed = (extension: string, type: string) => ({
    'package.json': JSON.stringify({ type: type || undefined }),
    [`helper.${extension}`]: HELPER,
    [`job.${extension}`]: `${IMPORT} import { double } from './helper.${extension.replace('t', 'j')}'; export default ${TYPED_JOB}`,
    [`main.${extension}`]: `${IMPORT} import Job from './job.${extension.replace('t', 'j')}'; ${RUN}`,
  });

  for (const [what, files, args] of [
    ['.mjs with node', esm, ['main.mjs']],
    ['.cjs with node', commonJs('cjs'), ['main.cjs']],
    ['.mjs with tsx', esm, [TSX, 'main.mjs']],
    ['.ts in a project of modules', typed('ts', 'module'), [TSX, 'main.ts']],
    ['.ts in a project with no type', typed('ts', ''), [TSX, 'main.ts']],
    ['.mts', typed('mts', ''), [TSX, 'main.mts']],
    ['.cts', typed('cts', ''), ['--require', createRequire(root).resolve('tsx/cjs'), 'main.cts']],
  ] as const) {
    it(`work from ${what}, and the process exits`, async () => {
      expect(await node(files, ...args)).to.include({ stderr: '', stdout: 'threads 12\n', code: 0 });
    });
  }

  for (const [extension, type] of [
    ['ts', 'module'],
    ['ts', ''],
    ['cts', 'module'],
  ] as const) {
    it(`run a job.${extension} that imports a helper under processor run, with ${type ? '' : 'no '}"type": "module"`, async () => {
      const files = typed(extension, type);
      const file = `job.${extension}`;
      const script = files[file]?.replace('export default', '') + 'export default new Job([1, 2, 3]);';
      writeProject(scratch(), { ...files, [file]: script });
      const { stdout, stderr } = await command(['run', file, '--threads', '1', '--json'], { cwd: scratch() });
      expect(JSON.parse(stdout), stderr).to.include({ mode: 'threads', result: 12 });
    });
  }

  it('run a plain object from loadJob with its params, and guard it by name as well', async () => {
    const files = {
      'job.cjs': `module.exports = ({ factor }) => {
        const job = { sum: 0, records: () => [1, 2, 3], collect(value) { this.sum += value; }, finish() { return this.sum; },
          process: (n) => (factor ? n * factor : (job.sum += n)) };
        return job;
      };`,
      'main.mjs': `${IMPORT} for (const factor of [2, 0]) {
        await new ProcessorThread(await loadJob('job.cjs', { factor })).runInThreads(1)
          .then((r) => console.log(r.mode, r.result), (error) => console.log(error.code));
      }`,
    };
    expect(await node(files, 'main.mjs')).to.include({ stderr: '', stdout: 'threads 12\nERR_WORKER_STATE\n' });
  });

  it('are not used for a job that adds up in a variable of its function', async () => {
    const job = `export default () => {
      const seen: number[] = [];
      return { records: () => [1, 2], process: (n: number) => seen.push(n), finish: () => [...seen] };
    };`;
    writeProject(scratch(), { 'job.ts': job });
    const { stdout, stderr } = await command(['run', 'job.ts', '--threads', '1', '--json'], { cwd: scratch() });
    expect(JSON.parse(stdout), stderr).to.deep.include({ mode: 'concurrent', result: [1, 2] });
  });

  it('print all that workers print', async () => {
    const job = `${IMPORT} export ${JOB.replace('return n', 'for (let i = 0; i < 500; i++) console.log(i); return n')}`;
    const main = esm['main.mjs'].replace('runInThreads(1)', 'runInThreads(2)');
    const { stdout } = await node({ 'job.mjs': job, 'main.mjs': main }, 'main.mjs');
    expect(stdout.trim().split('\n')).to.have.length(1501);
  });

  describe('fall back, and never run the script twice,', () => {
    const ONCE = "process.getBuiltinModule('node:fs').appendFileSync('loads', 'x');";
    const main = { 'main.mjs': "import './job.mjs';" };
    for (const [where, files, entry, reason] of [
      [
        'the entry script',
        { 'job.mjs': `${IMPORT} ${ONCE} export ${JOB} await ${RUN}` },
        'job.mjs',
        'is in the entry script',
      ],
      [
        'a CommonJS entry script',
        { 'job.js': `${REQUIRE} ${ONCE} ${JOB} exports.Job = Job; ${RUN}`, 'package.json': '{}' },
        'job',
        'is in the entry script',
      ],
      [
        'a module that starts the run',
        { ...main, 'job.mjs': `${IMPORT} ${ONCE} export ${JOB} ${RUN}` },
        'main.mjs',
        'still being evaluated',
      ],
      [
        'a module that awaits the run',
        {
          ...main,
          'job.mjs': `${IMPORT} ${ONCE} export ${JOB} await 0; const go = async () => { await 0; await ${RUN} }; await go();`,
        },
        'main.mjs',
        'still being evaluated',
      ],
      [
        'a CommonJS module that starts the run',
        { 'main.cjs': "require('./job.cjs');", 'job.cjs': `${REQUIRE} ${ONCE} ${JOB} exports.Job = Job; ${RUN}` },
        'main.cjs',
        'still being evaluated',
      ],
    ] as const) {
      it(`for a class in ${where}`, async () => {
        const { stdout, stderr, code } = await node(files, entry);
        expect([stdout, code, readFileSync(scratch('loads'), 'utf8')]).to.eql(['concurrent 12\n', 0, 'x']);
        expect(stderr).to.include(reason).and.include('processor run');
      });
    }
  });

  describe('never let a worker begin the run that its module starts after it has been evaluated:', () => {
    const FIX = 'Start the run from another file';
    const run = (later: string, job = JOB) =>
      node(
        {
          'main.mjs': "import './job.mjs';",
          'job.mjs': `${IMPORT} import { isMainThread } from 'node:worker_threads';
            export ${job}
            const go = () => { ${RUN} };
            ${later}`,
        },
        'main.mjs',
      );

    it('they fall back if it starts while the worker loads', async () => {
      const { stdout, stderr, code } = await run('Promise.resolve().then(go);');
      expect([stdout, code], stderr).to.eql(['concurrent 12\n', 0]);
      expect(stderr).to.include('importing its module starts a run').and.include(FIX);
    });

    it('they fail the run if it starts while the worker processes', async () => {
      const { stdout, stderr, code } = await run(
        "if (isMainThread) setTimeout(go); else process.once('record', go);",
        JOB.replace('return n', "process.emit('record'); return n"),
      );
      expect([stdout, code], stderr).to.eql(['', 1]);
      expect(stderr).to.include('A worker started the same run again').and.include(FIX);
    });

    it('they complete the run if it would start only after the last record', async () => {
      const ended = await run('if (isMainThread) setTimeout(go); else setTimeout(go, 3_600_000).unref();');
      expect(ended).to.include({ stderr: '', stdout: 'threads 12\n', code: 0 });
    });
  });

  describe('that use sqlite3', () => {
    const files = (options: object) => ({
      'job.mjs': `${IMPORT} import { createRequire } from 'node:module';
        const sqlite3 = createRequire(${JSON.stringify(root)})('sqlite3');
        export class Job extends ArrayProcessor {
          setup() { this.db = new sqlite3.Database(':memory:'); }
          teardown() { return new Promise((resolve) => this.db.close(resolve)); }
          process(ms) {
            const sql = "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c LIMIT 1e8) SELECT count(*) FROM c";
            setTimeout(() => this.db.interrupt(), ms);
            return new Promise((resolve) => this.db.get(sql, resolve));
          }
        }`,
      'main.mjs': `${IMPORT} import { Job } from './job.mjs';
        await new ProcessorThread(new Job([600]), { update() {} }).runInThreads(1, ${JSON.stringify(options)})
          .then((r) => console.log(r.mode, r.failures[0].error.code), (error) => console.log(error.code));`,
    });

    it('fail a record that runs past its timeout, and the process lives', async () => {
      const ended = await node(files({ timeout: 50, grace: 30_000 }), 'main.mjs');
      expect(ended).to.include({ stderr: '', stdout: 'threads ERR_TIMEOUT\n', code: 0, signal: null });
    });

    it('fail the run past the grace period, and the process lives and exits by itself', async () => {
      const ended = await node(files({ timeout: 50, grace: 50 }), 'main.mjs');
      expect(ended).to.include({ stderr: '', stdout: 'ERR_STUCK\n', code: 0, signal: null });
    });
  });
});
