import { expect } from 'chai';
import { startNode } from '../support/command.js';
import { unavailable } from '../support/environment.js';
import { OwnPostgres } from '../support/own-servers.js';

describe('the crash test, in short', () => {
  it('ends with the undisturbed output in a file and in a database', async function () {
    this.timeout(300_000);
    if (!new OwnPostgres().isInstalled) unavailable(this, 'postgres is not installed');
    const only = 'copy:postgres,pipeline:csv.gz';
    // With this seed, the copy meets a cut and a crash of its server. .ci/run tries more programs and faults.
    const faults = ['--faults', '4', '--seed', '13'];
    const args = ['--import', 'tsx', 'benchmarks/crash.ts', ...faults, '--rows', '10000', '--only', only];
    const { code, stdout, stderr } = await startNode(args).ended;
    expect(code, stderr).to.equal(0);
    expect(stdout).to.match(
      /^In all, 4 faults: [1-9]\d* kills .*, [1-9]\d* cuts, [1-9]\d* restarts; .* none different\.$/m,
    );
  });
});
