import { expect } from 'chai';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { startNode } from './support/command.js';
import { root } from './support/environment.js';

const expected: Record<string, RegExp> = {
  'migration.ts': /42049 rows \(mode: threads, failed: 0\)[^]*has 42049 rows, and 3256 codes keep their leading 0/,
  'report.ts': /^successive (59 states .*)\nconcurrent \1\nthreads +\1\n$/,
};

describe('the examples', () => {
  for (const name of readdirSync(join(root, 'examples')).filter((file) => file.endsWith('.ts'))) {
    it(`${name} prints its result and exits 0, run after run`, async () => {
      for (let round = 0; round < 2; round++) {
        const running = startNode(['--import=tsx', `examples/${name}`], { timeout: 30_000, killSignal: 'SIGKILL' });
        const { code, stdout, stderr } = await running.ended;
        expect(code, stderr).to.equal(0);
        expect(stdout).to.match(expected[name] ?? /\S/);
      }
    });
  }
});
