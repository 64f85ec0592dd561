import { expect } from 'chai';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { command } from '../support/command.js';
import { useDatabase } from '../support/databases.js';
import { useScratchFolder } from '../support/environment.js';
import { range } from '../support/runs.js';

const JOB = fileURLToPath(new URL('../fixtures/runtime/credit-workflow.mjs', import.meta.url));

describe('a workflow of throttled transactions in batches', () => {
  const database = useDatabase('postgres');
  const scratch = useScratchFolder();
  const ids = range(42).map((n) => n + 1);
  const balances = () => database.knex('users').orderBy('id').pluck('balance');

  /** The job kills itself once in its step and once in a slice, with transactions past the checkpoint. */
  async function throughKills(...args: string[]) {
    const start = () => command([...args, '--param', `url=${database.url}`, '--json'], { cwd: scratch() });
    expect([(await start()).signal, (await start()).signal]).to.eql(['SIGKILL', 'SIGKILL']);
    return JSON.parse((await start()).stdout);
  }

  it('writes each record once, through kills of the run and of its retry', async () => {
    await database.run('CREATE TABLE users (id INTEGER PRIMARY KEY, balance INTEGER NOT NULL DEFAULT 0)');
    await database.knex('users').insert(ids.map((id) => ({ id })));

    const report = await throughKills('run', JOB);
    expect(report).to.include({ status: 'completed_with_failures', failed: 2, failedRecords: 12 });
    expect(await balances()).to.eql(ids.map((id) => (id % 7 === 0 ? 0 : 11)));

    writeFileSync(scratch('mended'), '');
    expect(await throughKills('retry', report.runId)).to.include({ status: 'completed', failedRecords: 0 });
    expect(await balances()).to.eql(ids.map(() => 11));
  });
});
