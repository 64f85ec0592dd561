import { expect } from 'chai';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { loadJob, ProcessorThread } from 'processor-thread';
import { ask, runAndStop } from '../../lib/journal/support.js';
import { commandHere } from '../../support/command.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';
import { openSqlite } from '../../support/sqlite.js';

describe('processor resume, of a run that has stopped', () => {
  const scratch = useScratchFolder();
  const warnings = useWarnings();
  const journal = () => scratch('runs.db');
  const processor = (line: string, cwd = scratch()) =>
    commandHere([...line.split(' '), '--journal', journal()], { cwd });
  const fail = (flags = '') => processor(`run job.mjs --param to=done.txt --max-failures 0 ${flags}`.trim());
  const mend = () => writeFileSync(scratch('mended'), '');
  const delivered = () => readFileSync(scratch('done.txt'), 'utf8').replaceAll('\n', '');
  const details = () => ask(journal(), (it) => it.run('deliver'));
  const change = async (sql: string) => {
    const { all, close } = openSqlite(journal());
    await all(sql).finally(() => close());
  };
  beforeEach(() => copyFileSync(new URL('../dashboard/fixtures/deliver.mjs', import.meta.url), scratch('job.mjs')));

  it('is advised last by a run that fails, and goes on with the mode and the limits that it had', async () => {
    const failed = await fail('--concurrency 1 --rate-limit 500 --limit 5');
    const { id } = await details();
    expect(failed.code).to.equal(1);
    expect(failed.stderr.trimEnd().split('\n').at(-1)).to.include(`processor resume ${id} --journal`);

    mend();
    const { code, stderr } = await processor('resume deliver --timeout 9000');
    expect([code, delivered(), await warnings()]).to.eql([0, '12345', []]);
    expect(stderr).to.include('Running with --concurrency 1 --rate-limit 500 --timeout 9000 --max-failures 0.');
    expect(await details()).to.include({ id, status: 'completed', mode: 'concurrent', resumes: 1 });
    expect((await processor(`resume ${id}`)).stderr).to.include('is not running: its status is completed');
  });

  it('says what a rerun drops', async () => {
    await fail('--concurrency 1 --rate-limit 500');
    await fail();
    expect(await warnings()).to.have.length(1);
    expect((await warnings())[0]).to.include('with --concurrency 1 and --rate-limit 500, and now goes on without them');
  });

  it('reads the same files of variables, in the same folder', async () => {
    writeFileSync(scratch('.env'), 'WORD=here');
    writeFileSync(
      scratch('job.mjs'),
      `export default {
      name: 'deliver', records: () => [1], process() {}, finish() { throw new Error('word ' + process.env.WORD); } };`,
    );
    await fail('--env-file .env');
    mkdirSync(scratch('other'));
    expect((await processor('resume deliver', scratch('other'))).stderr).to.include('Resume it there');
    expect((await processor('resume deliver')).stderr).to.include('word here');
  });

  it('never begins another run, as with a secret param that is given wrongly', async () => {
    await fail('--param token=right');
    mend();
    expect((await processor('resume deliver')).stderr).to.include('give these again: --param token=');
    expect((await processor('resume deliver --param token=wrong')).stderr).to.include('was not resumed');
    expect(delivered()).to.equal('12');
    await processor('resume deliver --param token=right');
    expect(delivered()).to.equal('123456');
  });

  it('stores no password of a queue, and asks for it again', async () => {
    const job = await loadJob(scratch('job.mjs'));
    job.start = () => Promise.reject(new Error('Before any connection is made'));
    await rejection(new ProcessorThread(job).runOnQueue('redis://ann:hunter2@127.0.0.1', { journal: journal() }));
    expect(readFileSync(journal(), 'latin1')).to.include('redis://ann:').and.not.include('hunter2');
    const { code, stderr } = await processor('resume deliver');
    expect(code).to.equal(2);
    expect(stderr).to.include('give this again: --queue redis://ann:***@127.0.0.1');
  });

  it('resumes a retry', async () => {
    await processor('run job.mjs --param to=done.txt');
    const { runId } = JSON.parse((await processor('retry deliver --max-failures 0 --json')).stdout);
    mend();
    expect((await processor(`resume ${runId}`)).code).to.equal(0);
    expect([delivered(), (await details()).status]).to.eql(['124536', 'completed']);
  });

  it('says what to do instead with a run of the first release, or one from code', async () => {
    await fail();
    await change('DELETE FROM processor_settings');
    await runAndStop({ name: 'inline', records: () => [1, 2], process() {} }, 1, { journal: journal() });
    expect((await processor('resume deliver')).stderr).to.include('an earlier release, which did not store its mode');
    expect((await processor('resume inline')).stderr).to.include('was not started by "processor run"');
  });

  it('finds such runs by their status', async () => {
    await fail();
    await fail('--limit 1');
    await fail('--limit 4');
    await change("UPDATE processor_runs SET status = 'running' WHERE number = 3");
    const listed = async (statuses: string) =>
      JSON.parse((await processor(`runs --json --status ${statuses}`)).stdout).map(({ status }: never) => status);
    expect(await listed('failed,interrupted')).to.eql(['interrupted', 'failed']);
    expect(await listed('running')).to.eql([]);
    expect(await processor('runs --status broken')).to.include({ code: 2 });
  });
});
