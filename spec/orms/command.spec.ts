import { expect } from 'chai';
import { command } from '../support/command.js';
import { useScratchFolder } from '../support/environment.js';
import { SETUPS } from './app/setups.js';
import { all, useAccounts } from './support.js';

for (const setup of SETUPS.filter(({ kind }) => kind === 'postgres')) {
  describe(`A job file with ${setup.name}`, () => {
    const { database, seed, balances } = useAccounts(setup);
    const scratch = useScratchFolder();

    it('runs with --threads and no warning, and exits once finalize has closed its client', async () => {
      await seed(25);
      const env = { ...process.env, SETUP: setup.name, DATABASE_URL: database.url };
      const flags = ['--threads', '2', '--journal', scratch('runs.db')];
      const { code, stderr } = await command(['run', 'spec/orms/dist/app/job.js', ...flags], { env });
      expect(code, stderr).to.equal(0);
      expect(stderr).not.to.match(/warning|left something open/i);
      expect(await balances()).to.eql(all(25, 1));
    });
  });
}
