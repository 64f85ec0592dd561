import { expect } from 'chai';
import fc from 'fast-check';
import { startNode } from '../support/command.js';
import { useScratchFolder } from '../support/environment.js';
import { KILLED_SETUPS } from './app/setups.js';
import { all, useAccounts } from './support.js';

const SEED = Number(process.env.SEED ?? 1);
const KILL = fc.record({
  concurrency: fc.constantFrom(1, 4),
  records: fc.integer({ min: 20, max: 70 }),
  ms: fc.integer({ min: 0, max: 8 }),
});
const KILLS = 3;
/** More than the killed runs can get through. */
const ROWS = 400;

for (const [index, setup] of KILLED_SETUPS.entries()) {
  describe(`A backfill with ${setup.name}`, () => {
    const { database, seed, balances } = useAccounts(setup);
    const scratch = useScratchFolder();

    it(`adds 1 to every row exactly once through kill -9 (SEED=${SEED})`, async () => {
      await seed(ROWS);
      const migrate = (...numbers: number[]) =>
        startNode([
          'spec/orms/dist/app/migrate.js',
          setup.name,
          database.url,
          scratch('runs.db'),
          ...numbers.map(String),
        ]).ended;

      const kills = fc.sample(KILL, { seed: SEED * 1000 + index, numRuns: KILLS, unbiased: true });
      for (const { concurrency, records, ms } of kills) {
        const { signal, stderr } = await migrate(concurrency, records, ms);
        expect(signal, stderr).to.equal('SIGKILL');
      }
      expect(new Set(await balances())).to.eql(new Set([0, 1]));
      const { stdout, stderr } = await migrate(4);

      expect(await balances(), stderr).to.eql(all(ROWS, 1));
      expect(stderr).to.equal('');
      expect(JSON.parse(stdout)).to.eql({ status: 'completed', processed: ROWS, failed: 0 });
    });
  });
}
