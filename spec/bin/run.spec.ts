import { expect } from 'chai';
import { readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { commandHere, startCommand, writeProject } from '../support/command.js';
import { root, useScratchFolder } from '../support/environment.js';

const SUM = `export default ({ bad, factor = 1 }) => ({
  sum: 0,
  records: () => [1, 2, 3],
  process(n) { if (n === Number(bad)) throw new Error('Bad ' + n + '.'); return n * factor; },
  collect(value) { this.sum += value; },
  finish() { return this.sum; },
});`;

const SLOW = `import { existsSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
export default {
  records: () => [1, 2, 3, 4],
  async process(n, { signal }) {
    console.error('begun ' + n);
    while (!existsSync('go')) await setTimeout(5, undefined, { signal });
  },
  finalize: () => console.error('finalized'),
};`;

const STACK = /^\s+at /m;

describe('processor run', () => {
  const scratch = useScratchFolder();
  beforeEach(() => writeProject(scratch(), {}));

  function start(job: string, ...flags: string[]) {
    writeFileSync(scratch('job.js'), job);
    return startCommand(['run', 'job.js', ...flags], { cwd: scratch() });
  }
  const run = (job: string, ...flags: string[]) => start(job, ...flags).ended;
  function runHere(job: string, ...flags: string[]) {
    writeFileSync(scratch('job.js'), job);
    return commandHere(['run', 'job.js', ...flags], { cwd: scratch() });
  }

  it('prints the result on stdout and progress on stderr, and logs when asked', async () => {
    const { code, stdout, stderr } = await run(SUM, '--log', 'logs');
    expect([code, stdout]).to.eql([0, '6\n']);
    expect(stderr).to.include('job completed: 3/3, 0 failed');
    expect(readdirSync(scratch('logs'))).to.have.length(1);
  });

  for (const [flag, mode] of [
    ['--concurrency', 'concurrent'],
    ['--threads', 'threads'],
  ] as const) {
    it(`runs a one-file script under ${flag}, with --param, --limit and --json`, async () => {
      const { code, stdout } = await run(SUM, flag, '2', '--param', 'factor=10', '--limit', '2', '--json');
      expect(JSON.parse(stdout)).to.include({ status: 'completed', mode, result: 30, processed: 2 });
      expect(code).to.equal(0);
    });
  }

  it('validates params against a Standard Schema, and hands the job what it makes of them', async () => {
    symlinkSync(join(root, 'node_modules/zod'), scratch('node_modules/zod'), 'junction');
    const job = `import { z } from 'zod';
      export const params = z.object({ year: z.coerce.number().int(), note: z.string() });
      export default (given) => ({ records: () => [], process() {}, finish: () => given });`;
    const valid = await runHere(job, '--param', 'year=2024', '--param', 'note=a=b', '--json');
    expect(JSON.parse(valid.stdout).result).to.eql({ year: 2024, note: 'a=b' });
    const { code, stderr } = await runHere(job, '--param', 'year=soon');
    expect(code).to.equal(2);
    expect(stderr).to.include('year').and.include('note').and.not.match(STACK);
  });

  it("keeps a workflow's files in --storage, or else where PROCESSOR_STORAGE says", async () => {
    const job = `import { workflow } from 'processor-thread';
      export default workflow('files').step('find', (context, { storage }) => ({ place: storage.locate(['a']) }));`;
    writeFileSync(scratch('job.js'), job);
    const placeWith = async (...flags: string[]) => {
      const env = { PROCESSOR_STORAGE: 'by-variable' };
      return (await commandHere(['run', 'job.js', '--no-journal', ...flags], { cwd: scratch(), env })).stdout;
    };
    expect(await placeWith('--storage', 'by-flag')).to.include('by-flag');
    expect(await placeWith()).to.include('by-variable');
  });

  it("prints a warning as one line, and leaves the job's own listener in place", async () => {
    const { stderr } = await run(`process.on('warning', () => console.error('heard'));
      process.on('warning', () => console.error('heard again'));
      export default { records: () => [], process() {}, start: () => process.emitWarning('Mind.', 'ProcessorWarning') };`);
    expect(stderr).to.match(/^Warning: Mind\.\nheard\nheard again$/m);
  });

  it('exits with 3 when records failed, and names them', async () => {
    const { code, stdout, stderr } = await run(SUM, '--param', 'bad=2', '--json');
    expect(code).to.equal(3);
    expect(JSON.parse(stdout).failures[0]).to.nested.include({ index: 1, record: 2, 'error.message': 'Bad 2.' });
    expect(stderr).to.include('Record 1 failed: Bad 2.').and.not.match(STACK);
  });

  it('exits with 1 and no stack trace after an expected fatal error, and prints the partial report', async () => {
    const { code, stdout, stderr } = await run(SUM, '--param', 'bad=2', '--max-failures', '0', '--json');
    expect(code).to.equal(1);
    expect(JSON.parse(stdout)).to.nested.include({ status: 'failed', processed: 1, 'error.code': 'ERR_MAX_FAILURES' });
    expect(stderr).to.not.match(STACK);
  });

  it("exits with 1 and the stack trace of a fault in the job's own code", async () => {
    const { code, stderr } = await runHere('export default { records: () => undefined.rows, process() {} };');
    expect(code).to.equal(1);
    expect(stderr).to.include('TypeError').and.include('job.js:1');
  });

  it('does not exit with 0 when the job ends the process in the middle of the run', async () => {
    const { code, stderr } = await run('export default { records: () => [1, 2], process: () => process.exit(0) };');
    expect(code).to.equal(1);
    expect(stderr).to.include('before the run had ended');
  });

  for (const [flags, text] of [
    ['--threads many', 'whole number'],
    ['--threads 0', 'from 1 to'],
    ['--threads 2 --concurrency 2', 'cannot be used with'],
    ['--rate-limit 0.0001', 'from 0.001 to'],
    ['--param year', 'name=value'],
    ['--dry-run', 'supportsDryRun'],
    ['--treads 2', 'Did you mean --threads?'],
  ] as const) {
    it(`exits with 2 for ${flags}`, async () => {
      const { code, stdout, stderr } = await runHere(SUM, ...flags.split(' '));
      expect([code, stdout]).to.eql([2, '']);
      expect(stderr).to.include(text).and.not.match(STACK);
    });
  }

  it('exits with 2 for a file that is missing or exports no job', async () => {
    const missing = await commandHere(['run', 'gone.js'], { cwd: scratch() });
    const empty = await run('export const job = 1;');
    expect([missing.code, empty.code]).to.eql([2, 2]);
    expect(missing.stderr + empty.stderr)
      .to.include('gone.js')
      .and.include('must default-export')
      .and.not.match(STACK);
  });

  it('explains itself under --help', async () => {
    const { code, stdout } = await run('', '--help');
    expect(code).to.equal(0);
    for (const text of ['--threads', '--param', 'Examples:', '130 interrupted']) expect(stdout).to.include(text);
  });

  for (const flag of ['--concurrency', '--threads']) {
    it(`lets the records under way finish at the first Ctrl-C, under ${flag}`, async () => {
      const { child, prints, ended } = start(SLOW, flag, '2', '--json');
      await Promise.all([prints('begun 1'), prints('begun 2')]);
      child.kill('SIGINT');
      await prints('Ctrl-C again');
      writeFileSync(scratch('go'), '');
      const { code, stdout, stderr } = await ended;
      expect(JSON.parse(stdout)).to.include({ status: 'cancelled', processed: 2, failed: 0 });
      expect(stderr).to.include('finalized').and.not.include('begun 3');
      expect(code).to.equal(130);
    });
  }
});
