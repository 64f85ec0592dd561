import { expect } from 'chai';
import { startNode } from '../support/command.js';
import { useDatabase } from '../support/databases.js';

describe('the crash test, in short', () => {
  // Only so that it is skipped where there is no server.
  useDatabase('postgres');

  it('ends with the uninterrupted output after a SIGKILL of each program into each kind of destination', async function () {
    this.timeout(300_000);
    const args = ['--import', 'tsx', 'benchmarks/crash.ts', '--kills', '10', '--rows', '10000'];
    const { code, stdout, stderr } = await startNode(args).ended;
    expect(code, stderr).to.equal(0);
    expect(stdout).to.match(/^In all: 10 kills mid-run .* 10 outputs equal, none different\.$/m);
  });
});
