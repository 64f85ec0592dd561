import { expect } from 'chai';
import { existsSync } from 'node:fs';
import { command, commandHere, writeProject } from '../support/command.js';
import { useScratchFolder } from '../support/environment.js';

describe('what processor run gives a job', () => {
  const scratch = useScratchFolder();

  it('has the variables of each --env-file, on threads too, below those of the environment', async () => {
    writeProject(scratch(), {
      'a.env': 'FIRST=a\nLATER=a\nSET=a\nPROCESSOR_JOURNAL=mine.db',
      'b.env': '# A comment\nLATER="b c"',
      'job.js': `const { FIRST, LATER, SET } = process.env;
        export default {
          records: () => [1, 2],
          process(n) { if (n === 2) throw new Error('Bad.'); console.log([FIRST, LATER, SET].join()); },
        };`,
    });
    const flags = ['--env-file', 'a.env', '--env-file', 'b.env', '--threads', '1', '--json'];
    const env = { ...process.env, SET: 'shell' };
    const { stdout, stderr } = await command(['run', 'job.js', ...flags], { cwd: scratch(), env });
    expect(stdout).to.include('a,b c,shell\n').and.include('"mode":"threads"');
    expect(existsSync(scratch('mine.db'))).to.equal(true);
    expect(stderr).to.match(/processor failures \w+ --journal mine\.db/);
  });

  it('is nothing if an --env-file is missing', async () => {
    const { code, stderr } = await commandHere(['run', 'job.js', '--env-file', 'nope.env'], { cwd: scratch() });
    expect(code).to.equal(2);
    expect(stderr).to.include('nope.env').and.include('no such file');
  });

  it('lets only as many records pass a slow one as --window says', async () => {
    writeProject(scratch(), {
      'job.js': `let begun = 0;
        export default {
          records: () => Array.from({ length: 50 }, (_, n) => n),
          async process(n) {
            begun++;
            for (let turn = 0; n === 0 && turn < 200; turn++) await new Promise(setImmediate);
            return begun;
          },
          collect(count) { this.seen ??= count; },
          finish() { return this.seen; },
        };`,
    });
    const flags = ['--no-journal', '--concurrency', '2', '--window', '5'];
    expect((await commandHere(['run', 'job.js', ...flags], { cwd: scratch() })).stdout).to.equal('6\n');
  });

  it('lacks decorator metadata, which is said even if the job then fails to load', async () => {
    writeProject(scratch(), {
      'tsconfig.json': '{ "compilerOptions": { "experimentalDecorators": true, "emitDecoratorMetadata": true } }',
      'job.ts': `Object.assign(Reflect, { getMetadata() {} });\nthrow new Error('No column type.');`,
    });
    const { code, stderr } = await command(['run', 'job.ts'], { cwd: scratch() });
    expect(code).to.equal(1);
    expect(stderr).to.include('processor run dist/job.js').and.include('No column type.');
  });
});
