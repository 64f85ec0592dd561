import { expect } from 'chai';
import { startNode } from '../support/command.js';
import { unavailable } from '../support/environment.js';
import { OwnMariadb, OwnPostgres } from '../support/own-servers.js';

describe('the crash test, in short', () => {
  it('ends with the undisturbed output of each program, in files and in each database', async function () {
    this.timeout(300_000);
    const missing = [new OwnPostgres(), new OwnMariadb()].find(({ isInstalled }) => !isInstalled);
    if (missing) unavailable(this, `${missing.program} is not installed`);
    const only = 'copy:postgres,workflow:postgres,upsert:mysql,copy:sqlite,pipeline:csv.gz,copy:jsonl';
    // With this seed, the three jobs that use a server meet every kind of fault between them.
    const faults = ['--faults', '12', '--seed', '465'];
    const args = ['--import', 'tsx', 'benchmarks/crash.ts', ...faults, '--rows', '10000', '--only', only];
    const { code, stdout, stderr } = await startNode(args).ended;
    expect(code, stderr).to.equal(0);
    expect(stdout).to.match(
      /^In all, 12 faults: [1-9]\d* kills .*, [1-9]\d* cuts, [1-9]\d* restarts; .* none different\.$/m,
    );
  });
});
