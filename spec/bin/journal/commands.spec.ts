import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { loadJob } from 'processor-thread';
import { commandHere, startCommand, writeProject } from '../../support/command.js';
import { eventually, useScratchFolder } from '../../support/environment.js';
import {
  ask,
  fixture,
  lastRun,
  numbersIn,
  runAndStop,
  runToEnd,
  STORES,
  upTo,
  useJournalLocation,
} from '../../lib/journal/support.js';

describe('the commands of the journal', () => {
  const scratch = useScratchFolder();
  const start = (args: string[], env = {}) => startCommand(args, { cwd: scratch(), env: { ...process.env, ...env } });
  const processor = (...args: string[]) => commandHere(args, { cwd: scratch() });
  const inProcessOfItsOwn = (...args: string[]) => start(args).ended;
  const logged = () => readFileSync(scratch('log'), 'utf8').split(';').slice(0, -1);
  const journal = () => scratch('.processor/journal.db');
  const orders = (params = {}) => loadJob(fixture('orders.mjs'), { log: scratch('log'), ...params });
  const runOrders = async (params = {}) => (await runToEnd(await orders(params), { journal: journal() })).runId!;

  it('keeps a run by default, and lists, shows and retries it', async () => {
    const run = await start(['run', fixture('orders.mjs'), '--param', 'log=log'], { FAILS: 'down' }).ended;
    const { id } = await lastRun(journal());
    expect(run.code).to.equal(3);
    expect(run.stderr).to.contain(`processor failures ${id}\n`);

    const [runs, show] = await Promise.all([inProcessOfItsOwn('runs'), inProcessOfItsOwn('show', id.slice(0, 4))]);
    expect(runs.stdout).to.match(
      new RegExp(`^ID .*\n${id} +orders +completed with failures +4/4 \\(100%\\) +3 .*log=log\n$`),
    );
    expect(show.stdout).to.match(/^Succeeded +1\nFailed +3$/m);
    expect(show.stdout).to.match(/^Last error .* RangeError: "" is not a quantity\nResult +2$/m);
    expect(show.stdout).to.match(/ 2 +RangeError: … is not a quantity\n\w+ +1 +Error: the service is down\n$/);

    const retry = await inProcessOfItsOwn('retry', id);
    expect(retry).to.include({ code: 3, stdout: '6\n' });
    expect(retry.stderr).to.contain(`Run ${id} has 2 failed records left.`);
    expect(logged().map((line) => line[0])).to.eql(['1', '3']);
  });

  it('prints runs and failures as JSON, and failures as a table', async () => {
    const id = await runOrders();
    const [runs, show, json, table] = [
      await processor('runs', '--json'),
      await processor('show', id, '--json'),
      await processor('failures', id, '--json'),
      await processor('failures', id, '--limit', '1'),
    ];
    expect(JSON.parse(runs.stdout)[0]).to.include({ id, processed: 2, failed: 2, total: 4 });
    expect(JSON.parse(show.stdout)).to.nested.include({ id, result: 6, 'causes[0].count': 2 });
    expect(JSON.parse(json.stdout)).to.have.length(2);
    expect(JSON.parse(json.stdout)[0]).to.nested.include({
      index: 1,
      attempts: 1,
      'record.big': '1152921504606846977',
    });
    expect(table.stdout).to.match(/^INDEX .*\n1 +order-2 +1 +RangeError: "two" is not a quantity +\{"id":2,.*\n$/);
    expect(table.stderr).to.contain('2 failed in all');
  });

  it('takes a fixed CSV back, changing only the cells that were edited, and runs each record once', async () => {
    await processor('run', fixture('orders.mjs'), '--param=log=log');
    const { id } = await lastRun(journal());
    const { stdout: csv } = await inProcessOfItsOwn('failures', id, '--csv');
    expect(csv)
      .to.contain('_failure,_error,id,qty,note,big,at\n')
      .and.to.contain(",2,two,'=1+1,")
      .and.to.contain(',-5,');
    const retry = (text: string) => (
      writeFileSync(scratch('fixes.csv'), text),
      processor('retry', id, '--fixes', 'fixes.csv')
    );
    const fixed = csv.replace(',2,two,', ',2,20,').replace(',4,,', ',4,40,');

    const refused = await retry(fixed.replace(',-5,', ',1E+18,'));
    expect(refused.code).to.equal(2);
    expect(refused.stderr).to.contain('"big" must be a whole number').and.to.contain('Nothing was changed');
    expect((await ask(journal(), (it) => it.failures(id))).items[0]?.record).to.include({ qty: 'two' });

    expect(await retry(fixed)).to.include({ code: 0, stdout: '66\n' });
    expect((await retry(fixed)).stderr).to.contain('has no failed records left');
    expect(logged().slice(2)).to.eql([
      '2|20|=1+1|1152921504606846977|1970-01-01T00:00:00.000Z|',
      '4|40|a, "b"\nc|-5|1970-01-01T00:00:00.002Z|',
    ]);
    expect(await ask(journal(), (it) => it.run(id))).to.include({ status: 'completed', processed: 4, failed: 0 });
  });

  it('refuses an edit to JSON that shows a number as text', async () => {
    const job = "{ records: () => [{ range: { from: 1, to: Infinity } }], process() { throw new Error('No.'); } }";
    writeFileSync(scratch('job.mjs'), `export default ${job};`);
    await processor('run', 'job.mjs');
    const { id } = await lastRun(journal());
    const { stdout: csv } = await inProcessOfItsOwn('failures', id, '--csv');
    writeFileSync(scratch('fixes.csv'), csv.replace('""from"":1', '""from"":2'));

    const { code, stderr } = await processor('retry', id, '--fixes', 'fixes.csv');
    expect(code).to.equal(2);
    expect(stderr).to.contain('"range" must be left as it was');
  });

  it("retries all of a pipeline's failed rows, though an earlier one fails again", async () => {
    writeProject(scratch(), {
      'job.js': `import { existsSync } from 'node:fs';
        import { pipeline } from 'processor-thread';
        export default () => pipeline().source([{ id: 1 }, { id: 2 }]).destination({ write() {} }, (row) => {
          if (row.id === 1 || !existsSync('mended')) throw new Error('Not now.');
          return row;
        });`,
    });
    await processor('run', 'job.js', '--max-failures', '2');
    const { id } = await lastRun(journal());
    writeFileSync(scratch('mended'), '');

    const { code, stderr } = await processor('retry', id);
    expect(code, stderr).to.equal(3);
    expect(stderr).to.contain('has 1 failed record left');
    expect(await processor('retry', id, '--max-failures', '0')).to.include({ code: 1 });
  });

  it('asks for a masked param again, rather than retry with the mask', async () => {
    const args = ['run', fixture('orders.mjs'), '--param=log=log', '--param=apiToken=t0p'];
    await commandHere(args, { cwd: scratch(), env: { FAILS: 'down' } });
    const { id } = await lastRun(journal());
    const refused = await processor('retry', id);
    expect(refused.code).to.equal(2);
    expect(refused.stderr).to.contain('--param apiToken=');
    await processor('retry', id, '--param', 'apiToken=t0p');
    expect(logged()[1]).to.match(/^3\|.*\|t0p$/);
  });

  it('says what is wrong when there is no journal, no such run, or the run is not in a state for it', async () => {
    const missing = await processor('runs');
    expect(missing.stderr).to.contain('There is no journal at .processor/journal.db');
    expect(existsSync(scratch('.processor'))).to.equal(false);
    const id = (await runAndStop(await orders(), 1, { journal: journal() })).runId!;
    const answers = [await processor('show', 'nope'), await processor('pause', id), await processor('retry', id)];
    expect([missing, ...answers].map(({ code }) => code)).to.eql([1, 1, 1, 2]);
    expect(answers[0].stderr).to.contain('has no run nope');
    expect(answers[1].stderr).to.contain('is not running').and.not.to.contain('    at ');
    expect(answers[2].stderr).to.contain('Run the job again to complete it');
  });

  it('does not retry a run from another folder, where its relative paths would lead elsewhere', async () => {
    const { code, stderr } = await processor('retry', await runOrders());
    expect(code).to.equal(2);
    expect(stderr).to.contain(`began in ${process.cwd()}`);
  });

  it('prunes old runs, and only tells in a dry run', async () => {
    const ids = [await runOrders(), await runOrders()];
    const [young, dry] = [await processor('prune'), await processor('prune', '--keep', '0', '--dry-run')];
    expect(young).to.include({ code: 0, stdout: '' });
    expect(dry.stdout).to.equal(`${ids.join('\n')}\n`);
    expect((await processor('prune', '--keep', '1')).stdout).to.equal(`${ids[0]}\n`);
    expect((await ask(journal(), (it) => it.runs())).items.map(({ id }) => id)).to.eql([ids[1]]);
  });

  for (const kind of STORES) {
    describe(`with a journal in ${kind}`, () => {
      const location = useJournalLocation(kind);

      it('pauses, resumes and cancels a run in another process, which then resumes with no repeat', async () => {
        const args = ['run', fixture('numbers.mjs'), '--param=log=log', '--param=count=1000'];
        const env = { PROCESSOR_JOURNAL: location() };
        const done = () => numbersIn(scratch('log')).length;
        const running = start(args, { ...env, PACE: '50' });
        try {
          await eventually(done);
          const { id } = await lastRun(location());
          const steer = async (request: string, status: string) => {
            expect((await commandHere([request, id], { env })).code).to.equal(0);
            await eventually(async () => (await lastRun(location())).status === status);
          };
          await steer('pause', 'paused');
          const atPause = done();
          // A paused run goes on saving its figures, and several records would fit between two saves.
          const saves = new Set<number>();
          await eventually(async () => saves.add((await lastRun(location())).updatedAt.getTime()).size > 2);
          expect(done()).to.be.at.most(atPause + 1);
          await steer('resume', 'running');
          await eventually(() => done() > atPause + 1);
          await steer('cancel', 'cancelled');
          expect((await running.ended).code).to.equal(130);
        } finally {
          running.child.kill('SIGKILL');
        }
        expect((await start(args, env).ended).code).to.equal(0);
        expect(numbersIn(scratch('log'))).to.eql(upTo(1000));
      });
    });
  }
});
