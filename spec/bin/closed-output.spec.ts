import { expect } from 'chai';
import type { ChildProcess } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { commandHere, startCommand, startNode, writeProject } from '../support/command.js';
import { HELD, SCRIPT, useHeld } from './support.js';

describe('when the reader of the output has gone', () => {
  const children: ChildProcess[] = [];
  afterEach(() => children.splice(0).forEach((child) => child.kill('SIGKILL')));
  const { path, notes, begun, release } = useHeld();

  function start(args: string[], starter = startCommand) {
    const started = starter(args, { cwd: path() });
    children.push(started.child);
    return started;
  }

  async function expectToGoOn({ child, ended }: ReturnType<typeof start>) {
    await begun();
    child.stdout?.destroy();
    child.stderr?.destroy();
    release();
    expect(await ended).to.include({ code: 0 });
    expect(notes().match(/done/g)).to.have.length(4);
  }

  for (const flag of ['--concurrency', '--threads']) {
    it(`"processor run" goes on under ${flag}`, () => expectToGoOn(start(['run', HELD, flag, '2', '--log', 'log'])));
  }

  it('a script with a ProgressBar and a Logger goes on, on threads', async () => {
    await expectToGoOn(start([SCRIPT, 'runInThreads', 'observers'], startNode));
    expect(notes()).to.include('completed threads');
  });

  it('a script with no observer goes on', () => expectToGoOn(start([SCRIPT, 'runConcurrently'], startNode)));

  it('a run whose rows go to stdout fails', async () => {
    const job = `import { pipeline } from 'processor-thread';
      import { csvDestination } from 'processor-thread/plugins/csv';
      export default pipeline('export').source([{ a: 1 }]).destination(csvDestination('-'));`;
    writeProject(path(), { 'export.js': job });
    const { child, ended } = start(['run', 'export.js']);
    child.stdout?.destroy();
    const { code, stderr } = await ended;
    expect(code).to.equal(1);
    expect(stderr).to.include('export failed').and.include('stdout');
  });

  it('a copy to stdout is not completed, and listings end quietly', async () => {
    writeFileSync(path('in.csv'), 'a\n1\n');
    writeFileSync(path('fail'), '');
    const { runId } = JSON.parse((await commandHere(['run', HELD, '--json'], { cwd: path() })).stdout);
    const commands = [['copy', 'in.csv', '-'], ['runs'], ['failures', runId, '--json'], ['failures', runId, '--csv']];
    const [copy, ...listings] = await Promise.all(
      commands.map((args) => {
        const { child, ended } = start(args);
        child.stdout?.destroy();
        return ended;
      }),
    );
    expect(copy.stderr)
      .to.include('copy failed')
      .and.not.match(/completed|Copied/);
    for (const listing of listings) expect(listing).to.include({ code: 0, stderr: '' });
  });

  it("a copy to stdout does not take its source's broken pipe for that", async () => {
    const error = "Object.assign(new Error('write EPIPE'), { code: 'EPIPE' })";
    const plugin = `import { registerKind } from 'processor-thread/plugins/locations';
      registerKind('broken', { source: () => async function* () { yield { a: 1 }; throw ${error}; } });`;
    writeProject(path(), { 'plugin.js': plugin });
    const { code, stderr } = await start(['copy', 'any', '-', '--from', 'broken', '--plugin', 'plugin.js']).ended;
    expect([code, stderr.includes('EPIPE')], stderr).to.eql([1, true]);
  });
});
