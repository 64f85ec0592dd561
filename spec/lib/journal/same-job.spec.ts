import { randomUUID } from 'node:crypto';
import { appendFileSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import pg from 'pg';
import { CsvProcessor, NullProcessor, pipeline, workflow, type Processor } from 'processor-thread';
import { sqlDestination, sqlSource } from 'processor-thread/plugins/sql';
import { commandHere, startNode, writeProject } from '../../support/command.js';
import { DATABASE_KINDS, useDatabase } from '../../support/databases.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { numbered } from '../../support/pipelines.js';
import { useWarnings } from '../../support/runs.js';
import { runAndStop, runToEnd, upTo } from './support.js';

class Numbers extends NullProcessor<number> {
  constructor(fields: object = {}) {
    super();
    Object.assign(this, fields);
  }

  override records() {
    return upTo(10);
  }
}

describe('a resume', () => {
  const scratch = useScratchFolder();
  const warnings = useWarnings();
  const options = () => ({ journal: scratch('journal.db') });
  const refusal = async (running: Promise<unknown>) => {
    const error = await rejection(running);
    expect(error.code, error.message).to.equal('ERR_CANNOT_RESUME');
    return error.message as string;
  };

  for (const kind of DATABASE_KINDS) {
    describe(`in another ${kind} database`, () => {
      const [staging, production] = [useDatabase(kind), useDatabase(kind)];
      const nameOf = ({ url }: { url: string }) => /spec_\w+|processor-thread-\w+/.exec(url)![0];
      beforeEach(() =>
        Promise.all([staging, production].map((db) => db.write({ table: 't', upsert: 'id' }, [numbered(10)]))),
      );

      it('is refused for a source, naming both places, unless resumeAnyway says that it has moved', async () => {
        const seen: unknown[] = [];
        const backfill = (url: string): Processor => ({
          records: () => sqlSource(url, { table: 't' }),
          process: (row) => seen.push(row),
        });
        await runAndStop(backfill(staging.url), 6, options());
        const message = await refusal(runToEnd(backfill(production.url), options()));
        expect(message)
          .to.contain(nameOf(staging))
          .and.to.contain(nameOf(production))
          .and.to.contain('--resume-anyway');
        expect(seen).to.have.length(6);
        const report = await runToEnd(backfill(production.url), { ...options(), resumeAnyway: true });
        expect(report).to.include({ resumedAt: 6, processed: 10 });
      });

      it("is refused for a destination and for a pipeline's later source", async () => {
        const copy = (from: string, to: string) =>
          pipeline('copy')
            .source([{ id: -1 }])
            .source(() => sqlSource(from, { table: 't' }))
            .destination(sqlDestination(to, { table: 'u' }));
        await runAndStop(copy(staging.url, staging.url), 5, options());
        expect(await refusal(runToEnd(copy(production.url, staging.url), options()))).to.contain('source 2 was');
        expect(await refusal(runToEnd(copy(staging.url, production.url), options()))).to.contain('destination 1 was');
        await runToEnd(copy(staging.url, staging.url), options());
        expect(await staging.read('u')).to.have.length(11);
      });

      it("is refused for a workflow's slices, though those that began have all completed", async () => {
        const flow = (url: string, failing: boolean) =>
          workflow('flow', { concurrency: 1 }).slices(
            'all',
            sqlSource(url, { table: 't' }),
            (records, _, { index }) =>
              failing && index > 0 ? expect.fail('stop') : { records: () => records, process() {} },
            { ratios: { 0: 5 } },
          );
        await rejection(runToEnd(flow(staging.url, true), options()));
        expect((await rejection(runToEnd(flow(production.url, false), options()))).message).to.contain(
          nameOf(production),
        );
      });
    });
  }

  it('is refused for other fields of the same class on the same file, and names them', async () => {
    class Load extends CsvProcessor {
      constructor(readonly region: string) {
        super(scratch('in.csv'));
      }
    }
    writeFileSync(scratch('in.csv'), `n\n${upTo(10).join('\n')}\n`);
    await runAndStop(new Load('north'), 4, options());
    expect(await refusal(runToEnd(new Load('south'), options()))).to.contain('this.region');
    expect(await runToEnd(new Load('north'), options())).to.include({ resumedAt: 4 });
  });

  const pool = (host: string) => new pg.Pool({ host });
  const differing = {
    'this.settings.year': [{ settings: { year: 2024 } }, { settings: { year: 2025 } }],
    'this.settings.only': [{ settings: {} }, { settings: { only: 'new' } }],
    'this.ids': [{ ids: [1, 2] }, { ids: [1, 3] }],
    'this.url': [{ url: 'https://x.test/?key=a' }, { url: 'https://x.test/?key=b' }],
    'this.pool': [{ pool: pool('staging') }, { pool: pool('production') }],
  };
  for (const [label, [first, second]] of Object.entries(differing)) {
    it(`is refused when ${label} differs`, async () => {
      await runAndStop(new Numbers(first), 4, options());
      expect(await refusal(runToEnd(new Numbers(second), options()))).to.contain(label);
    });
  }

  it('only warns of fields that are new at each start', async () => {
    const fresh = (ago: number) => ({
      at: new Date(ago),
      since: Date.now() - ago,
      timer: performance.now() + Math.random(),
      id: randomUUID(),
      file: `report-${new Date(Date.now() - ago).toISOString()}.csv`,
    });
    await runAndStop(new Numbers(fresh(5000)), 4, options());
    expect(await runToEnd(new Numbers(fresh(0)), options())).to.include({ resumedAt: 4 });
    expect((await warnings()).join()).to.match(/this\.at.*this\.since.*this\.timer.*this\.id.*this\.file/);
  });

  it('takes no notice of a new password, of tuning, or of what the job itself did to its fields', async () => {
    const seen: number[] = [];
    const job = (password: string, batchSize: number) =>
      new Numbers({
        seen,
        password,
        batchSize,
        url: `postgres://ann:${password}@db/app`,
        snapshot() {},
        process: (n: number) => seen.push(n),
      });
    await runAndStop(job('old', 5), 4, options());
    expect(await runToEnd(job('new', 50), options())).to.include({ resumedAt: 4 });
    expect(await warnings()).to.eql([]);
  });

  it('is refused for params that differ only in the key of a URL', async () => {
    const withKey = (key: string) => ({ ...options(), params: { feed: `https://x.test/feed?key=${key}` } });
    await runAndStop(new Numbers(), 4, withKey('north-key'));
    expect(await refusal(runToEnd(new Numbers(), withKey('south-key'))))
      .to.contain('the param feed')
      .and.not.to.contain('-key');
  });

  it('is refused for another first context of a workflow', async () => {
    const flow = (month: string) =>
      workflow('flow', { context: { month } })
        .step('a', () => {})
        .step('b', () => expect.fail('stop'));
    await rejection(runToEnd(flow('may'), options()));
    expect(await refusal(runToEnd(flow('june'), options()))).to.contain('context.month');
  });

  it('and a retry are refused when DATABASE_URL has changed, and show no password', async () => {
    const job = () => new Numbers({ process: (n: number) => n === 7 && expect.fail('no') });
    const at = async <T>(host: string, action: () => Promise<T>) => {
      const { env } = process;
      process.env = { ...env, DATABASE_URL: `postgres://ann:hunter2@${host}/app` };
      return action().finally(() => (process.env = env));
    };
    await at('staging', () => runAndStop(job(), 4, options()));
    const message = await at('production', () => refusal(runToEnd(job(), options())));
    expect(message).to.contain('was postgres://staging/app, and is now postgres://production/app');
    const { runId } = await at('staging', () => runToEnd(job(), options()));
    await at('production', () => refusal(runToEnd(job(), { ...options(), retryOf: runId })));
  });

  it('is not refused when nothing was done before', async () => {
    const failing = new Numbers({ region: 'nroth', process: () => expect.fail('no') });
    await rejection(runToEnd(failing, { ...options(), maxFailures: 0 }));
    expect(await runToEnd(new Numbers({ region: 'north' }), options())).to.include({ processed: 10 });
  });

  describe('by a script', () => {
    const script = (job: string) => `
      import { ProcessorThread } from 'processor-thread';
      const stop = (n) => process.argv[2] && n === 4 && thread.cancel({ drain: true });
      const thread = new ProcessorThread(${job});
      console.log((await thread.runSuccessive({ journal: 'runs.db' })).resumedAt);`;
    const jobs = {
      'an unnamed object': '{ records: () => [1, 2, 3, 4, 5, 6], process: stop }',
      'a class of the same name':
        'new (class Migration { records() { return [1, 2, 3, 4, 5, 6] } process(n) { stop(n) } })()',
    };
    const node = (folder: string, ...args: string[]) => startNode(args, { cwd: scratch(folder) }).ended;

    for (const [name, job] of Object.entries(jobs)) {
      it(`is refused for ${name} in another script, and says when its own was edited`, async () => {
        writeProject(scratch('app'), { 'north.js': script(job), 'south.js': script(job) });
        await node('app', 'north.js', 'stop');
        expect((await node('app', 'south.js')).stderr).to.match(
          /cannot be resumed: .*north\.js, and is now .*south\.js/,
        );
        appendFileSync(scratch('app', 'north.js'), '// edited');
        const { stdout, stderr } = await node('app', 'north.js');
        expect(stdout).to.equal('4\n');
        expect(stderr).to.match(/north\.js has been edited .*--restart/);
      });
    }
  });

  it('goes on when a project moves with its journal and its SQLite file, and takes --resume-anyway', async () => {
    const job = `
      import { sqliteSource } from 'processor-thread/plugins/sqlite';
      export default {
        records: () => sqliteSource(process.env.APP_FILE, { table: 't' }),
        process: ({ id }) => { if (id === process.env.FAIL_AT) throw new Error('no'); },
      };`;
    mkdirSync(scratch('old'));
    writeProject(scratch('old'), { 'job.js': job, 't.csv': 'id\n1\n2\n3\n' });
    const run = (folder: string, env: object, ...flags: string[]) =>
      commandHere(['run', 'job.js', '--max-failures', '0', ...flags], { cwd: scratch(folder), env });
    for (const file of ['a.db', 'b.db'])
      await commandHere(['copy', 't.csv', file, '--table', 't'], { cwd: scratch('old') });
    await run('old', { APP_FILE: 'a.db', FAIL_AT: '2' });
    renameSync(scratch('old'), scratch('new'));
    expect((await run('new', { APP_FILE: 'a.db', FAIL_AT: '3' })).stderr).to.contain('Record 2 failed');
    expect((await run('new', { APP_FILE: 'b.db' })).stderr).to.contain('cannot be resumed');
    expect(await run('new', { APP_FILE: 'b.db' }, '--resume-anyway')).to.include({ code: 0 });
  });
});
