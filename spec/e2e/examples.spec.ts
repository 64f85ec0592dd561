import { expect } from 'chai';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { startNode } from '../support/command.js';
import { root } from '../support/environment.js';

const expected: Record<string, RegExp> = {
  'backfill.ts': /updated 100 rows[^]*updated 3276 rows[^]*updated 0 rows[^]*3376 have a slug, and 3376 still have/,
  'import.ts': /: 422\n[^]*: 202\n[^]*2 rows saved, 3 not/,
  'pipeline.ts': /Wrote 1549 to on_time[^]*Wrote 452 to delayed[^]*(Rejected row .*\n){3}$/,
  'tasks.ts': /3 posts are through, and 1 not[^]*4 posts are through, and 0 not/,
  'transactional.ts': /4999 with 0, 1 with 95[^]*resumes after 2000 .* 4321 fails[^]*: 4999 with 10, 1 with 95\.\n$/,
  'weekly-report.ts': /^Wrote 7 days .*\nSaved the mail .*\n$/,
  'workflow.ts': /42049 of 42049 zip codes counted/,
  'migration.ts': /42049 rows \(mode: threads, failed: 0\)[^]*has 42049 rows, and 3256 codes keep their leading 0/,
  'report.ts': /^successive (59 states .*)\nconcurrent \1\nthreads +\1\n$/,
};

/** These write nothing that a second run could meet. */
const READ_ONLY = ['report.ts'];

describe('the examples', () => {
  for (const name of readdirSync(join(root, 'examples')).filter((file) => file.endsWith('.ts'))) {
    it(`${name} prints its result and exits 0, run after run`, async () => {
      for (let round = 0; round < (READ_ONLY.includes(name) ? 1 : 2); round++) {
        const running = startNode(['--import=tsx', `examples/${name}`], { timeout: 100_000, killSignal: 'SIGKILL' });
        const { code, stdout, stderr } = await running.ended;
        expect(code, stderr).to.equal(0);
        expect(stdout).to.match(expected[name]);
      }
    });
  }
});
