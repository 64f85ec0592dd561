import { createWriteStream, readdirSync, readFileSync, statSync } from 'node:fs';
import { pipeline as pipe } from 'node:stream/promises';
import { expect } from 'chai';
import fc from 'fast-check';
import { BatchProcessor, defineSource, pipeline, ProcessorThread, type Reject } from 'processor-thread';
import { maskSecrets } from '#internal/lib/support/secrets.js';
import { ask, runAndStop, runToEnd, sorted, untilAborted, upTo } from '../journal/support.js';
import { command, commandHere, startNode, writeProject } from '../../support/command.js';
import { readAll } from '../../support/databases.js';
import { eventually, rejection, useScratchFolder } from '../../support/environment.js';
import { numbered, run } from '../../support/pipelines.js';
import { useWarnings } from '../../support/runs.js';
import { querySqlite } from '../../support/sqlite.js';

describe('a run that could end with a wrong result', () => {
  const scratch = useScratchFolder();
  const warnings = useWarnings();

  it('does each record of a source with keys and no cursor once, wherever it stopped', async () => {
    let journals = 0;
    const property = fc.asyncProperty(
      fc.integer({ min: 2, max: 9 }),
      fc.integer({ min: 1, max: 12 }),
      async (size, slow) => {
        const done: number[] = [];
        const job = (hangs: boolean) => ({
          records: () =>
            defineSource({
              name: 'keyed',
              async *batches() {
                for (let first = 1; first <= 20; first += size) {
                  const records = upTo(Math.min(first + size - 1, 20), first);
                  yield { records, keyOf: (offset: number) => records[offset] };
                }
              },
            }),
          process: (n: number, { signal }: { signal: AbortSignal }) =>
            hangs && n === slow ? untilAborted(signal) : done.push(n),
        });
        const options = { journal: scratch(`${journals++}.db`) };
        await runAndStop(job(true), slow + 1, options, { lanes: 2 });
        await runToEnd(job(false), options);
        expect(sorted(done)).to.eql(upTo(20));
      },
    );
    await fc.assert(property, { seed: 12, numRuns: 8 });
  });

  it('refuses a Date cursor that has lost its microseconds, before any record runs twice', async () => {
    const rows = upTo(9).map((id) => ({ id, micros: id * 1000 + 456 }));
    const done: number[] = [];
    const job = Object.assign(new BatchProcessor<(typeof rows)[0]>(), {
      cursor: ({ micros }: (typeof rows)[0]) => new Date(micros / 1000),
      fetchBatch: (after?: Date) => rows.filter(({ micros }) => micros > Number(after ?? 0) * 1000).slice(0, 3),
      process: ({ id }: (typeof rows)[0]) => done.push(id),
    });
    expect((await rejection(runToEnd(job, {}))).message).to.contain('microseconds');
    expect(done).to.eql([1, 2, 3]);
  });

  const error = new Error('no');
  const answers = {
    'an offset past the batch': [0, 3].map((offset) => ({ offset, error })),
    'a negative offset': [{ offset: -1, error }],
    'one offset twice': [1, 1].map((offset) => ({ offset, error })),
    'an error with no offset': [{ index: 1, error }],
    'the error of a client that does not throw': { data: null, error },
  };
  for (const [name, answer] of Object.entries(answers)) {
    it(`fails when write() gives ${name}`, async () => {
      const job = pipeline()
        .source(numbered(3))
        .destination({ write: () => answer });
      expect(await rejection(run(job, { maxFailures: 9 }))).to.include({ code: 'ERR_DESTINATION' });
    });
  }

  it('takes the refusals of a write() that gives something for each row', async () => {
    const write = (rows: { id: number }[]) => rows.map(({ id }, offset) => (id === 1 ? { offset, error } : undefined));
    const { result } = await run(pipeline().source(numbered(3)).destination({ write }), { maxFailures: 9 });
    expect(result).to.include({ written: 2, rejected: 1 });
  });

  describe('when a nested field is changed before the failure', () => {
    const records = () => [{ address: { city: 'Oslo' } }];
    const spoil = (row: ReturnType<typeof records>[0]) => {
      row.address.city = 'changed';
      throw error;
    };

    it('rejects the record as it was read', async () => {
      const rejects: Reject[] = [];
      await run(pipeline().source(records()).transform(spoil).rejects(rejects));
      expect(rejects.map(({ record }) => record)).to.eql(records());
    });

    const jobs = {
      'a processor': () => ({ records, process: spoil }),
      'a transform': () => pipeline().source(records()).transform(spoil),
      'a parallel transform': () => pipeline().source(records()).transform(spoil, { parallel: true }),
      'a destination': () => pipeline().source(records()).destination(spoil),
    };
    for (const [name, job] of Object.entries(jobs)) {
      it(`stores the record that failed in ${name} as it was read`, async () => {
        const journal = scratch('journal.db');
        const { runId } = await runToEnd(job() as never, { journal, maxFailures: 9 });
        const failures = await ask(journal, (runs) => readAll(runs.eachFailure(runId!)));
        expect(failures.map(({ record }) => record)).to.eql(records());
      });
    }
  });

  it('keeps dryRun, resumed and signal in a copy of the context of start()', async () => {
    const copies: object[] = [];
    const inner = pipeline()
      .source(numbered(3))
      .destination(() => expect.fail('It wrote.'));
    const start = inner.start.bind(inner);
    const job = Object.assign(inner, {
      start: (context: never) => (copies.push({ ...(context as object) }), start({ ...(context as object) } as never)),
    });
    expect((await run(job, { dryRun: true })).result).to.include({ read: 3 });
    expect(copies[0]).to.include({ dryRun: true, resumed: false }).and.property('signal').instanceOf(AbortSignal);
  });

  it('shows the error while every record is still being retried', async () => {
    const job = { retry: true, records: () => upTo(500), process: () => expect.fail('password authentication failed') };
    const thread = new ProcessorThread(job);
    const running = thread.runConcurrently(10);
    await eventually(async () => (await warnings()).join().includes('password authentication failed'));
    thread.cancel();
    expect(await running).to.include({ failed: 0 });
  });

  it('says when the source ends short of its total', async () => {
    const pending = new Set(upTo(20));
    let offset = 0;
    const job = Object.assign(new BatchProcessor<number>(), {
      totalRecords: () => pending.size,
      fetchBatch: () => [...pending].slice(offset, (offset += 5)),
      process: (n: number) => pending.delete(n),
    });
    await runToEnd(job, {});
    expect((await warnings()).join()).to.contain('after 10 of its 20 records');
  });

  it('copies 300 rows of 1 MB from a file to a table and back, in a heap of 128 MB', async () => {
    const text = 'x'.repeat(1_000_000);
    await pipe(
      function* () {
        for (const id of upTo(300)) yield `${JSON.stringify({ id, text })}\n`;
      },
      createWriteStream(scratch('in.jsonl')),
    );
    const env = { ...process.env, NODE_OPTIONS: '--max-old-space-size=128' };
    const copy = async (...args: string[]) => {
      const { code, stderr } = await command(['copy', ...args], { cwd: scratch(), env });
      expect(code, stderr).to.equal(0);
    };
    await copy('in.jsonl', 'out.db', '--table', 't');
    expect(await querySqlite(scratch('out.db'), 'SELECT count(*) AS n, min(length(text)) AS least FROM t')).to.eql([
      { n: 300, least: text.length },
    ]);
    await copy('out.db', 'out.csv', '--table', 't');
    expect(statSync(scratch('out.csv')).size).to.equal(
      upTo(300).reduce((size, id) => size + `${id},\n`.length + text.length, 8),
    );
  });

  it('holds large records and large values behind a slow one in a heap of 128 MB', async () => {
    const script = `
      import { ProcessorThread } from 'processor-thread';
      const large = () => Buffer.alloc(500_000, 'x').toString();
      for (const [record, value] of [[large, () => 1], [() => 1, large]]) {
        let started = 0;
        const standstill = async (before) => started === before || new Promise((go) => setTimeout(go, 50, started)).then(standstill);
        const { processed } = await new ProcessorThread({
          *records() { for (let n = 0; n < 1000; n++) yield record(); },
          process: async (_, { index }) => (started++, index === 0 ? standstill() : new Promise(setImmediate).then(value)),
          collect() {},
        }).runConcurrently(4);
        console.log(processed);
      }`;
    const { stdout, stderr } = await startNode(['--max-old-space-size=128', '--input-type=module', '-e', script]).ended;
    expect(stdout, stderr).to.equal('1000\n1000\n');
  });
});

describe('a password', () => {
  const scratch = useScratchFolder();
  const secrets = [
    'postgres://ann:hunter 2@db/app',
    'postgres://ann:2024 hunter@db:5432',
    'redis://:a@b hunter@cache',
    'host=db password=hunter2 user=ann',
    "host=db password='a hunter' user=ann",
    'Server=db;Pwd=a hunter;User=ann',
  ];

  it('is masked in each form, and what only looks like one is left', () => {
    for (const text of secrets)
      expect(maskSecrets(`Cannot reach ${text}`))
        .to.contain('***')
        .and.not.to.contain('hunter');
    for (const text of ['See http://localhost:3000 or ask ann@x.test', 'https://x.test/a b@c/d']) {
      expect(maskSecrets(text)).to.equal(text);
    }
  });

  it('is in neither the journal nor the output, whether in a param, a result, a failed record or a wrong flag', async () => {
    const job = `export default ({ dsn }) => ({ records: () => dsn.map((url) => ({ url })), process() { throw new Error('no'); }, finish: () => ({ dsn }) })`;
    writeProject(scratch(), { 'job.js': job });
    const params = secrets.flatMap((secret) => ['--param', `dsn=${secret}`]);
    const outputs = [
      await commandHere(['run', 'job.js', ...params, '--json', '--log', 'log'], { cwd: scratch() }),
      await commandHere(['run', 'job.js', ...params], { cwd: scratch() }),
      await commandHere(['run', 'job.js', `--jornal=${secrets[0]}`], { cwd: scratch() }),
      await commandHere(['run', 'job.js', '--param', secrets[0]], { cwd: scratch() }),
    ];
    expect(outputs.map(({ code }) => code)).to.eql([3, 3, 2, 2]);
    const [log] = readdirSync(scratch('log'));
    const written = [scratch('.processor/journal.db'), scratch('log', log)].map((path) => readFileSync(path, 'latin1'));
    expect(JSON.stringify([outputs, written]))
      .to.contain('***')
      .and.not.to.contain('hunter');
  });
});
