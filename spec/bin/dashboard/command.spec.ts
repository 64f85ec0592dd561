import { expect } from 'chai';
import { readdirSync, writeFileSync } from 'node:fs';
import { command, startCommand } from '../../support/command.js';
import { useScratchFolder } from '../../support/environment.js';
import { runOf, useServers, visit } from './support.js';

describe('processor dashboard', () => {
  const serve = useServers();
  const scratch = useScratchFolder();
  let started: ReturnType<typeof startCommand> | undefined;
  afterEach(() => started?.child.kill('SIGKILL'));

  async function start(args: string[], env = {}) {
    started = startCommand(['dashboard', '--port', '0', ...args], { cwd: scratch(), env: { ...process.env, ...env } });
    await started.prints('/\n');
    return { ...started, url: started.output.stdout.trim() };
  }

  it('serves on loopback, makes no journal, and stops on Ctrl-C', async () => {
    const { url, child, ended } = await start([]);
    expect(url).to.match(/^http:\/\/127\.0\.0\.1:\d+\/$/);
    expect((await visit(url)).body).to.include('No runs yet');
    expect(readdirSync(scratch())).to.deep.equal([]);

    await runOf({ name: 'payroll', records: () => [1], process() {} }, { journal: scratch('.processor/journal.db') });
    expect((await visit(url)).body).to.include('payroll');
    expect(await visit(`${url}other`)).to.include({ status: 404 });
    child.kill('SIGINT');
    expect(await ended).to.include({ code: 0 });
  });

  it('takes its token from the environment, and never prints it', async () => {
    const token = 'correct-horse-battery';
    const { url, output } = await start(['--allowed-hosts', 'a.example,ops.example.com'], {
      PROCESSOR_DASHBOARD_TOKEN: token,
    });

    expect(await visit(url)).to.include({ status: 401 });
    expect(await visit(url, { host: 'ops.example.com', authorization: `Bearer ${token}` })).to.include({ status: 200 });
    expect(output.stdout + output.stderr).not.to.include(token);
  });

  it('refuses another address with no token, a port that is taken, and a file that is no journal', async () => {
    const { port } = new URL(await serve(() => {}));
    writeFileSync(scratch('notes.txt'), 'These are my notes, and no database.');
    const refusals = [
      [['--host', '0.0.0.0'], 2, 'needs a token'],
      [['--port', port], 1, 'Name another --port'],
      [['--journal', 'notes.txt'], 1, 'is not a journal'],
    ] as const;
    for (const [args, code, words] of refusals) {
      const ended = await command(['dashboard', ...args], { cwd: scratch(), timeout: 30_000 });
      expect(ended).to.include({ code, stdout: '' });
      expect(ended.stderr).to.include(words).and.not.include('    at ');
    }
  });
});
