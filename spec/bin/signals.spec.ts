import { expect } from 'chai';
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { commandHere, startCommand, startNode } from '../support/command.js';
import { eventually, unavailable } from '../support/environment.js';
import { useQueue } from '../support/queues.js';
import { COMMAND, HELD, SCRIPT, useHeld } from './support.js';

describe('signals', () => {
  const groups: ChildProcess[] = [];
  afterEach(() => groups.splice(0).forEach((leader) => signalGroup(leader, 'SIGKILL')));
  const { path, notes, begun, release } = useHeld();

  function signalGroup({ pid }: ChildProcess, signal: NodeJS.Signals) {
    try {
      if (pid) process.kill(-pid, signal);
    } catch {
      // It has ended.
    }
  }

  function start(args: string[], starter = startCommand) {
    const started = starter(args, { cwd: path(), detached: true });
    groups.push(started.child);
    return started;
  }

  async function sendTwice({ child }: { child: ChildProcess }, signal: NodeJS.Signals) {
    child.kill(signal);
    await sleep(10);
    child.kill(signal);
  }

  async function expectDrained(ended: Promise<unknown>, outcome: object = { code: 130 }) {
    release();
    expect(await ended).to.include(outcome);
    expect(notes())
      .to.match(/done 1\n.*finalized/s)
      .and.not.include('begun 3');
  }

  for (const signal of ['SIGTERM', 'SIGHUP'] as const) {
    it(`drain a run when ${signal} comes twice at once`, async () => {
      const run = start(['run', HELD]);
      await begun();
      await sendTwice(run, signal);
      await run.prints('Stopping');
      await expectDrained(run.ended);
    });
  }

  it('drain a run whose record keeps the thread busy between a signal and its duplicate', async () => {
    const job = `import Held from ${JSON.stringify(HELD)};
      process.once('SIGINT', () => setImmediate(() => {
        process.kill(process.pid, 'SIGINT');
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
      }));
      export default Held;`;
    writeFileSync(path('busy.mjs'), job);
    const run = start(['run', 'busy.mjs', '--no-journal']);
    await begun();
    run.child.kill('SIGINT');
    await run.prints('Stopping');
    await expectDrained(run.ended);
  });

  for (const signal of ['SIGTERM', 'SIGINT'] as const) {
    it(`drain a run when ${signal} goes to the process group of "npm run"`, async function () {
      // With exec the shell is gone, as bash is of itself, and npm forwards the signal to the run.
      writeFileSync(path('package.json'), JSON.stringify({ scripts: { job: `exec node ${COMMAND} run ${HELD}` } }));
      const npm = spawn('npm', ['run', 'job'], { cwd: path(), detached: true, stdio: ['ignore', 'ignore', 'pipe'] });
      await once(npm, 'spawn').catch(() => unavailable(this, 'npm is not on the PATH'));
      groups.push(npm);
      let said = '';
      npm.stderr.on('data', (text) => (said += text));
      const ended = once(npm, 'close').then(([code]) => ({ code }));
      await begun();
      // Two signals that are pending together count as one, so npm is held back until the run has had the first.
      npm.kill('SIGSTOP');
      signalGroup(npm, signal);
      await eventually(() => said.includes('Stopping'));
      npm.kill('SIGCONT');
      await expectDrained(ended);
    });
  }

  it('drain a retry', async () => {
    writeFileSync(path('fail'), '');
    const { runId } = JSON.parse((await commandHere(['run', HELD, '--json'], { cwd: path() })).stdout);
    for (const name of ['fail', 'notes']) rmSync(path(name));
    const retry = start(['retry', runId]);
    await begun();
    await sendTwice(retry, 'SIGTERM');
    await expectDrained(retry.ended);
  });

  it('drain a script that has handleSignals, but leave SIGHUP to a handler of its own', async () => {
    const script = start([SCRIPT, 'runConcurrently', 'own-sighup'], startNode);
    await begun();
    script.child.kill('SIGHUP');
    await eventually(() => notes().includes('reloaded'));
    release();
    expect(await script.ended).to.include({ code: 0 });
    expect(notes()).to.include('completed');

    for (const name of ['go', 'notes']) rmSync(path(name));
    const stopped = start([SCRIPT, 'runConcurrently'], startNode);
    await begun();
    await sendTwice(stopped, 'SIGTERM');
    await expectDrained(stopped.ended, { code: 0 });
  });

  it('stop the dashboard with code 0, though one comes twice', async () => {
    const dashboard = start(['dashboard', '--port', '0']);
    await dashboard.prints('/\n');
    await sendTwice(dashboard, 'SIGTERM');
    expect(await dashboard.ended).to.include({ code: 0 });
  });

  it('end a run at once when Ctrl-C is pressed again, or SIGTERM comes much later', async () => {
    const runs = (['SIGINT', 'SIGTERM'] as const).map(async (signal) => {
      const { child, ended } = start(['run', HELD, '--no-journal']);
      await eventually(() => notes().includes(`begun 1 in ${child.pid}\n`));
      const repeating = setInterval(() => child.kill(signal), 100);
      expect(await ended.finally(() => clearInterval(repeating))).to.include({ code: 130 });
    });
    await Promise.all(runs);
    expect(notes()).to.not.include('finalized');
  });

  describe('to a worker', () => {
    const queue = useQueue();

    it('let its records finish, though one comes twice', async () => {
      const worker = start(['worker', HELD, '--queue', queue.url]);
      start(['run', HELD, '--no-journal', '--queue', queue.url]);
      await begun();
      await sendTwice(worker, 'SIGTERM');
      await worker.prints('Stopping');
      release();
      expect(await worker.ended).to.include({ code: 0 });
      expect(notes()).to.include('done 1');
    });
  });
});
