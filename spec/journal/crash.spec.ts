import { expect } from 'chai';
import { startNode } from '../support/command.js';
import { unavailable } from '../support/environment.js';
import { OwnMariadb, OwnPostgres } from '../support/own-servers.js';

describe('the crash test, in short', () => {
  it('ends with the undisturbed output of each program in each kind of destination', async function () {
    this.timeout(300_000);
    const missing = [new OwnPostgres(), new OwnMariadb()].find(({ isInstalled }) => !isInstalled);
    if (missing) unavailable(this, `${missing.program} is not installed`);
    const args = ['--import', 'tsx', 'benchmarks/crash.ts', '--faults', '36', '--rows', '10000'];
    const { code, stdout, stderr } = await startNode(args).ended;
    expect(code, stderr).to.equal(0);
    expect(stdout).to.match(
      /^In all, 36 faults: [1-9]\d* kills .*, [1-9]\d* cuts, [1-9]\d* restarts; .* none different\.$/m,
    );
  });
});
