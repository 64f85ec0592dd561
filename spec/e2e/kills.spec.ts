import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { startCommand, startNode } from '../support/command.js';
import { eventually, root, useScratchFolder } from '../support/environment.js';
import { openSqlite, querySqlite } from '../support/sqlite.js';
import { fixture, lastRun, numbersIn, sorted, STORES, upTo, useJournalLocation } from '../lib/journal/support.js';

const MODES = { successive: [], concurrent: ['--concurrency', '4'], threads: ['--threads', '4'] };

describe('a real process that is stopped and run again', () => {
  const scratch = useScratchFolder();
  const logged = () => numbersIn(scratch('log'));
  const argumentsFor = (journal: string, count: number) => {
    const params = ['--param', `log=${scratch('log')}`, '--param', `count=${count}`];
    return ['run', fixture('numbers.mjs'), '--journal', journal, ...params];
  };
  const start = (journal: string, count: number, env = {}, flags: string[] = []) =>
    startCommand([...argumentsFor(journal, count), ...flags], { env: { ...process.env, ...env } });

  for (const kind of STORES) {
    describe(`with a journal in ${kind}`, () => {
      const journal = useJournalLocation(kind);

      for (const [mode, flags] of Object.entries(MODES)) {
        if (kind === 'postgres' && mode !== 'threads') continue;

        it(`leaves no gap after SIGKILL, and adds each record up once (${mode})`, async () => {
          const killed = await start(journal(), 200, { AT: 120, PACE: 2 }, flags).ended;
          expect(killed.signal).to.equal('SIGKILL');
          const before = logged();
          await eventually(async () => (await lastRun(journal())).status === 'interrupted');
          const { code, stdout, stderr } = await start(journal(), 200, {}, [...flags, '--json']).ended;
          const report = JSON.parse(stdout);
          expect(code).to.equal(0);
          expect(stderr).to.contain(`Resuming run ${report.runId} of numbers after ${report.resumedAt} records`);
          expect(report).to.include({ result: 20_100, processed: 200, mode });
          expect(before).to.include.members(upTo(report.resumedAt));
          expect(sorted(logged().slice(before.length))).to.eql(upTo(200, report.resumedAt + 1));
        });

        it(`repeats nothing after SIGTERM (${mode})`, async () => {
          expect(await start(journal(), 200, { AT: 20, SIGNAL: 'SIGTERM', PACE: 20 }, flags).ended).to.include({
            code: 130,
          });
          expect(await start(journal(), 200, {}, flags).ended).to.include({ code: 0, stdout: '20100\n' });
          expect(sorted(logged())).to.eql(upTo(200));
        });
      }

      it('lets exactly one of two resumes at the same moment take over', async () => {
        await start(journal(), 20, { AT: 5 }).ended;
        const rivals = [1, 2].map(() => start(journal(), 20, { GATE: 10 }).ended);
        const loser = await Promise.race(rivals);
        expect(loser.code).to.equal(1);
        expect(loser.stderr).to.contain('numbers is already running');
        writeFileSync(scratch('log.open'), '');
        expect((await Promise.all(rivals)).map(({ code }) => code)).to.have.members([0, 1]);
        expect(logged().filter((number) => number > 5)).to.eql(upTo(20, 6));
      });
    });
  }

  describe('with the default kind of journal', () => {
    const journal = useJournalLocation();

    it('runs a record that hung while later ones finished', async () => {
      const { child, ended } = start(journal(), 6, { HANG: 2 }, MODES.concurrent);
      await eventually(async () => logged().length === 5 && (await lastRun(journal())).processed === 5);
      child.kill('SIGKILL');
      await ended;
      expect(await start(journal(), 6).ended).to.include({ code: 0, stdout: '21\n' });
      expect(logged().slice(5)).to.include(2);
    });

    const paged = (env: object, ...flags: string[]) =>
      startCommand(['run', fixture('paged.mjs'), '--journal', journal(), `--param=log=${scratch('log')}`, ...flags], {
        env: { ...process.env, ...env },
      }).ended;

    it('goes on with record 31 when it was stopped with batches of 5 and resumes with batches of 15', async () => {
      expect(await paged({ BATCH_SIZE: 5, AT: 30, SIGNAL: 'SIGINT' })).to.include({ code: 130 });
      expect(logged()).to.eql(upTo(30));
      expect(await paged({ BATCH_SIZE: 15 })).to.include({ code: 0 });
      expect(logged()).to.eql(upTo(60));
    });

    it('backfills each row once, through tied ranks, ids past 2^60, SIGTERM, SIGKILL and three modes', async () => {
      const database = openSqlite(scratch('items.db'));
      await database.exec('CREATE TABLE items (id INTEGER PRIMARY KEY, rank INTEGER, done INTEGER DEFAULT 0)');
      for (const n of upTo(12))
        await database.exec(`INSERT INTO items (id, rank) VALUES ((1 << 60) + ${n}, ${n < 9 ? 7 : 8})`);
      const table = `--param=table=${scratch('items.db')}`;
      expect(await paged({ AT: 2, SIGNAL: 'SIGTERM' }, table)).to.include({ code: 130 });
      expect(await paged({ AT: 7, SIGNAL: 'SIGKILL' }, table, ...MODES.concurrent)).to.include({ signal: 'SIGKILL' });
      expect(await paged({}, table, ...MODES.threads)).to.include({ code: 0 });
      // The kill may fall between another lane's update and its line in the log, so the table is the judge.
      expect(logged()).to.eql([...new Set(logged())]);
      expect(await database.all('SELECT done FROM items')).to.eql(Array(12).fill({ done: 1 }));
      await database.close();
    });

    it('saves a checkpoint even when each record blocks the event loop for long', async () => {
      // A save takes more turns of the event loop than there are records, so it ends only if the run waits for it.
      await start(journal(), 10, { AT: 10, BUSY: 300 }).ended;
      const { stdout } = await start(journal(), 10, {}, ['--json']).ended;
      expect(JSON.parse(stdout).resumedAt).to.be.above(0);
    });

    it('waits while another process holds the write lock for two seconds, and runs no record again', async () => {
      const { ended } = start(journal(), 200, { GATE: 50 });
      await eventually(() => logged().length === 49);
      const other = openSqlite(journal());
      await other.exec('BEGIN IMMEDIATE');
      writeFileSync(scratch('log.open'), '');
      await sleep(2000);
      await other.exec('COMMIT');
      await other.close();
      expect(await ended).to.include({ code: 0, stdout: '20100\n' });
      expect(logged()).to.eql(upTo(200));
    });

    it('stops with a clear error when the journal can grow no more, and resumes once it can', async () => {
      // A limit on the size of files fails writes as a full disk does. Node ignores the signal that comes with it.
      const args = [process.execPath, `${root}/dist/bin/processor.js`, ...argumentsFor(journal(), 3000)];
      const env = {
        ...process.env,
        PACE: '1',
        BAD: upTo(600)
          .map((n) => n * 5)
          .join(),
      };
      const full = spawnSync('bash', ['-c', 'ulimit -f 400; exec "$@"', 'bash', ...args], { env, encoding: 'utf8' });
      expect(full.status).to.equal(1);
      expect(full.stderr).to.match(/Error: The journal could not be written: .* run again to resume/);
      expect(full.stderr).not.to.contain('    at ');
      const { stdout } = await start(journal(), 3000, { BAD: env.BAD }, ['--json']).ended;
      expect(JSON.parse(stdout)).to.include({ processed: 2400, failed: 600, result: 3_600_000 });
      expect(JSON.parse(stdout)).to.have.property('resumedAt');
    });

    it('drains on a signal from code only when asked to', async () => {
      const script = (handleSignals: boolean) => `
        import { loadJob, ProcessorThread } from 'processor-thread';
        const job = await loadJob(${JSON.stringify(fixture('numbers.mjs'))}, { log: process.env.LOG, count: 500 });
        const { status } = await new ProcessorThread(job).runSuccessive({ handleSignals: ${handleSignals} });
        console.log(status, process.listenerCount('SIGINT'));`;
      const env = { ...process.env, LOG: scratch('log'), AT: '3', SIGNAL: 'SIGINT', PACE: '5' };
      const run = (asked: boolean) => startNode(['--input-type=module', '-e', script(asked)], { env }).ended;
      expect(await run(false)).to.include({ signal: 'SIGINT', stdout: '' });
      expect(await run(true)).to.include({ code: 0, stdout: 'cancelled 0\n' });
    });

    it('gives an export byte for byte, though killed midway and again once it was in place', async () => {
      writeFileSync(
        scratch('in.csv'),
        `id,text\n${upTo(2000)
          .map((id) => `${id},"é\n${id}"\n`)
          .join('')}`,
      );
      mkdirSync(scratch('out'));
      const params = { from: scratch('in.csv'), to: scratch('out/rows.csv'), database: scratch('rows.db') };
      const flags = Object.entries(params).flatMap((pair) => ['--param', pair.join('=')]);
      const run = (env: object) =>
        startCommand(['run', fixture('export.mjs'), '--journal', journal(), '--threads', '2', ...flags], {
          env: { ...process.env, ...env },
        }).ended;
      expect(await run({ JOURNAL: journal(), KILL_AT: 1500 })).to.include({ signal: 'SIGKILL' });
      expect(readdirSync(scratch('out'))).not.to.include('rows.csv');
      const resumed = await run({ KILL_AT: 'end' });
      expect(resumed).to.include({ signal: 'SIGKILL' });
      expect(resumed.stderr).to.match(/Resuming run .* after [1-9]/);
      expect(await run({})).to.include({ code: 0 });

      const expected = `id,text,double\n${upTo(2000)
        .map((id) => `${id},"é\n${id}",${id * 2}\n`)
        .join('')}`;
      expect(readFileSync(params.to, 'utf8')).to.equal(expected);
      expect(readdirSync(scratch('out'))).to.eql(['rows.csv']);
      const rows = await querySqlite(params.database, 'SELECT id FROM rows');
      expect(rows.map(({ id }) => Number(id))).to.eql(upTo(2000));
      expect(await querySqlite(params.database, 'SELECT name FROM sqlite_schema')).to.eql([{ name: 'rows' }]);
    });
  });
});
