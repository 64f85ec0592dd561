import { expect } from 'chai';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { commandHere, startCommand, writeProject } from '../support/command.js';
import { useDatabase } from '../support/databases.js';
import { eventually, useScratchFolder } from '../support/environment.js';

/** Nothing closes this pool, and its connections never time out. */
const POOL = `import pg from ${JSON.stringify(createRequire(import.meta.url).resolve('pg'))};
export const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, idleTimeoutMillis: 0 });
await pool.query('SELECT 1');`;

/** The first process that gets to record 5 of the second migration hangs there, with its row not committed. */
const migration = (step: number) => `import { existsSync, writeFileSync } from 'node:fs';
import { Transactional } from 'processor-thread';
import { pool } from '../pool.js';

class Backfill {
  records() { return [1, 2, 3, 4, 5, 6, 7, 8].map((id) => ({ id })); }
  async process({ id }, { tx }) {
    await tx.query('INSERT INTO done (step, id) VALUES (${step}, $1)', [id]);
    if (${step} !== 2 || id !== 5 || existsSync('hung')) return;
    writeFileSync('hung', '');
    await new Promise(() => {});
  }
}
export default new Transactional(new Backfill(), pool);`;

describe('a release step with a journal in PostgreSQL', () => {
  const database = useDatabase('postgres');
  const scratch = useScratchFolder();
  const started: ReturnType<typeof startCommand>[] = [];
  afterEach(() => started.splice(0).forEach(({ child }) => child.kill('SIGKILL')));
  const variables = () => ({ DATABASE_URL: database.url, PROCESSOR_JOURNAL: database.url });
  const start = (...args: string[]) => {
    started.push(startCommand(args, { cwd: scratch(), env: { ...process.env, ...variables() } }));
    return started.at(-1)!;
  };
  const rows = async () => (await database.knex('done').orderBy('number')).map(({ step, id }) => `${step}.${id}`);
  const rowsOf = (step: number) => [1, 2, 3, 4, 5, 6, 7, 8].map((id) => `${step}.${id}`);

  beforeEach(async () => {
    await database.run('CREATE TABLE done (number serial, step int, id int)');
    writeProject(scratch(), { 'pool.js': POOL });
    mkdirSync(scratch('migrations'));
    for (const step of [1, 2, 3]) writeFileSync(scratch(`migrations/00${step}.js`), migration(step));
  });

  it('runs each of three migrations to its end once, on three machines of which one is killed', async () => {
    const machines = [1, 2, 3].map(() => start('migrate', 'migrations'));
    const waiting = () => machines.filter(({ output }) => output.stderr.includes('Waiting for it'));
    await eventually(() => existsSync(scratch('hung')) && waiting().length === 2);
    const survivors = waiting();
    machines.find((machine) => !survivors.includes(machine))!.child.kill('SIGKILL');

    for (const { code, stderr } of await Promise.all(survivors.map(({ ended }) => ended))) {
      expect(code, stderr).to.equal(0);
      expect(stderr).to.include('3 migrations done, none pending.');
    }
    expect(await rows()).to.eql([1, 2, 3].flatMap(rowsOf));
    const { stdout } = await commandHere(['runs', '--json'], { env: variables() });
    const runs: Record<string, unknown>[] = JSON.parse(stdout);
    expect(runs.map(({ name, status, resumes }) => `${name} ${status} ${resumes}`)).to.eql([
      '003 completed 0',
      '002 completed 1',
      '001 completed 0',
    ]);
  });

  it('does the work of "run --once" in one of two processes, and both exit with 0', async () => {
    const endings = await Promise.all([1, 2].map(() => start('run', 'migrations/001.js', '--once').ended));
    expect(endings.map(({ code }) => code)).to.eql([0, 0]);
    expect(endings.filter(({ stderr }) => /Nothing to do: backfill completed at 20/.test(stderr))).to.have.length(1);
    expect(await rows()).to.eql(rowsOf(1));
  });
});
