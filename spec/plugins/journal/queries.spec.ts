import { expect } from 'chai';
import { ProcessorThread, type Processor } from 'processor-thread';
import { useDatabase } from '../../support/databases.js';
import { eventually, rejection } from '../../support/environment.js';
import { ask, lastRun, runAndStop, runToEnd, STORES, untilAborted, upTo } from '../../lib/journal/support.js';

const numbers = (count: number, more: Partial<Processor<number>> = {}): Processor<number> => {
  return { name: 'numbers', records: () => upTo(count), process() {}, ...more };
};

const failing = (isBad: (n: number) => boolean) => (n: number) => {
  if (isBad(n)) throw n % 3 === 0 ? new TypeError(`"${n}" is\0 no name`) : new Error(`row ${n} is late`);
};

for (const kind of STORES) {
  describe(`a journal in ${kind}`, () => {
    const database = useDatabase(kind);
    let journal: string;
    beforeEach(() => void (journal = database.url));

    async function everything() {
      const tables = ['runs', 'checkpoints', 'failures', 'causes', 'samples', 'increments', 'settings', 'journal'];
      const rows = await Promise.all(tables.map((table) => database.knex(`processor_${table}`)));
      return rows
        .flat()
        .flatMap((row) => Object.values(row).map(String))
        .join('\n');
    }

    it('gives the figures of a run while it goes on, refuses to start it twice, and never prunes it', async () => {
      const job = numbers(10, {
        process: (n, { signal }) => (n === 6 ? untilAborted(signal) : failing((m) => m === 2)(n)),
      });
      await runToEnd(numbers(0), { journal });
      const thread = new ProcessorThread(job, { update() {} });
      const running = thread.runSuccessive({ journal });
      try {
        const run = await eventually(() =>
          lastRun(journal).then((run) => run.processed === 4 && run.processingMs > 0 && run),
        );
        expect(run).to.include({ status: 'running', failed: 1, total: 10, fraction: 0.5, endedAt: undefined });
        expect(run).to.nested.include({ mode: 'successive', pid: process.pid, 'lastError.message': 'row 2 is late' });
        expect(run.lastError?.at).to.be.within(run.startedAt, new Date());
        expect(run.elapsedMs).to.be.above(0);
        await eventually(async () => (await ask(journal, (it) => it.failures(run.id))).items.length === 1);
        expect(await rejection(runToEnd(job, { journal, restart: true }))).to.include({ code: 'ERR_RUN_LIVE' });
        expect(await ask(journal, (it) => it.prune({ keep: 0, unfinished: true })))
          .to.have.length(1)
          .and.not.include(run.id);
      } finally {
        thread.cancel();
        await running;
      }
      expect(await lastRun(journal))
        .to.include({ status: 'cancelled' })
        .and.property('endedAt')
        .instanceOf(Date);
    });

    it('keeps every failure with its attempts, in pages and by cause', async () => {
      const job = numbers(1500, {
        process: failing((n) => n > 300),
        retry: { attempts: 2, interval: 0 },
        finish: () => ({ n: 5n }),
      });
      const { runId, failures } = await runToEnd(job, { journal }, 50);
      expect(failures).to.have.length(100);
      await ask(journal, async (it) => {
        expect(await it.run(runId!)).to.deep.include({
          status: 'completed_with_failures',
          retries: 1200,
          result: { n: '5' },
        });
        const all = [];
        for await (const { record, attempts } of it.eachFailure(runId!)) all.push([record, attempts]);
        expect(all).to.eql(upTo(1500, 301).map((n) => [n, 2]));
        const causes = await it.causes(runId!);
        expect(causes.map(({ count }) => count)).to.eql([800, 400]);
        const first = await it.failures(runId!, { cause: causes[1]?.id, limit: 2 });
        const second = await it.failures(runId!, { cause: causes[1]?.id, limit: 2, after: first.next });
        expect([...first.items, ...second.items].map(({ record }) => record)).to.eql([303, 306, 309, 312]);
        expect(first.items[0]?.error).to.include({ name: 'TypeError', message: '"303" is\0 no name' });
        expect((await it.throughput(runId!)).at(-1)).to.include({ processed: 300, failed: 1200 });
        expect((await rejection(it.failures(runId!, { limit: 1001 }))).code).to.equal('ERR_USAGE');
      });
    });

    it('lists runs newest first, by name and in pages, and finds the latest by its params', async () => {
      const ids: unknown[] = [];
      for (const year of [1, 2, 3]) ids.unshift((await runToEnd(numbers(1), { journal, params: { year } })).runId);
      await runToEnd(numbers(1, { name: "o'ther?" }), { journal });
      await ask(journal, async (it) => {
        const first = await it.runs({ name: 'numbers', limit: 2 });
        const second = await it.runs({ name: 'numbers', after: first.next });
        expect([...first.items, ...second.items].map(({ id }) => id)).to.eql(ids);
        expect(second.next).to.equal(undefined);
        expect((await it.runs({ name: "o'ther?" })).items).to.have.length(1);
        expect(await it.latest('numbers', { year: 2 })).to.deep.include({ id: ids[1], params: { year: 2 } });
        expect(await it.latest('numbers', { year: 4 })).to.equal(undefined);
        expect(await rejection(it.run('%'))).to.include({ code: 'ERR_NO_RUN' });
      });
    });

    it('retries each failed record once, though the retry is stopped and resumed', async () => {
      const { runId } = await runToEnd(numbers(10, { process: failing((n) => n % 2 === 0) }), { journal });
      const seen: number[] = [];
      const job = numbers(10, { process: (n) => (seen.push(n), failing((m) => m === 8)(n)) });
      await runAndStop(job, 2, { journal, retryOf: runId });
      await runToEnd(job, { journal, retryOf: runId });
      await runToEnd(job, { journal, retryOf: runId });
      expect(seen).to.eql([2, 4, 6, 8, 10, 8]);
      expect(await ask(journal, (it) => it.run(runId!))).to.include({ processed: 9, failed: 1 });
      expect((await rejection(runToEnd({ ...job, name: 'other' }, { journal, retryOf: runId }))).code).to.equal(
        'ERR_USAGE',
      );
    });

    it('prunes a run with all that is its own, and one that could resume only when told to', async () => {
      const { runId: done } = await runToEnd(numbers(3, { process: failing(() => true) }), { journal });
      await runToEnd(numbers(3, { process: failing((n) => n === 1) }), { journal, retryOf: done });
      const { runId: stopped } = await runAndStop(numbers(3), 1, { journal });
      await ask(journal, async (it) => {
        expect(await it.prune({ olderThanMs: 3_600_000 })).to.eql([]);
        expect(await it.prune({ keep: 0 })).to.eql([done]);
        expect(await it.prune({ keep: 0, unfinished: true })).to.eql([stopped]);
      });
      expect(await everything()).to.equal('2');
    });

    it('stores no password or token, and resumes though the password has changed', async () => {
      const url = (password: string) => `postgres://ann:${password}@db.example/shop`;
      const params = (password: string) => ({
        from: url(password),
        apiKey: 'hunter2',
        auth: { password: 'hunter2' },
        year: 1,
      });
      const job: Processor<{ url: string }> = {
        name: `copy of ${url('hunter2')}`,
        records: () => [{ url: url('hunter2') }, { url: '' }],
        recordId: (record) => record.url,
        process: (record) => Promise.reject(new Error(`no ${record.url}`, { cause: new Error(url('hunter2')) })),
        finish: () => ({ wrote: url('hunter2') }),
      };
      await runAndStop(job, 1, { journal, params: params('hunter2') });
      expect(await everything()).not.to.contain('hunter');
      const { resumedAt, runId } = await runToEnd(job, { journal, params: params('hunter3') });
      expect(resumedAt).to.equal(1);
      expect(await everything()).not.to.contain('hunter');
      expect((await lastRun(journal)).params).to.eql({
        from: url('***'),
        apiKey: '***',
        auth: { password: '***' },
        year: 1,
      });
      const { items } = await ask(journal, (it) => it.failures(runId!));
      expect(items[0]?.unretriable).to.equal('a password in it was masked');
    });

    it('is refused, and left as it is, if a newer version wrote it', async () => {
      await runAndStop(numbers(3), 1, { journal });
      await database.run('UPDATE processor_journal SET version = 999');
      const before = await everything();
      for (const use of [() => runToEnd(numbers(3), { journal }), () => lastRun(journal)]) {
        const error = await rejection(use());
        expect(error.code).to.equal('ERR_JOURNAL_VERSION');
        expect(error.message).to.contain('has format 999').and.to.contain('Upgrade');
      }
      expect(await everything()).to.equal(before);
    });

    it('is created once by runs that begin at the same moment', async () => {
      await Promise.all(upTo(4).map((n) => runToEnd(numbers(2), { journal, params: { n } })));
      expect((await ask(journal, (it) => it.runs())).items.map(({ status }) => status)).to.eql(
        Array(4).fill('completed'),
      );
    });

    it('stops a run when it refuses a write, and lets it resume afterwards', async () => {
      const seen: number[] = [];
      const rename = (from: string, to: string) =>
        database.run(`ALTER TABLE processor_${from} RENAME TO processor_${to}`);
      const job = numbers(50, {
        process: (n) => seen.push(n) === 20 && rename('checkpoints', 'gone'),
      });
      const error = await rejection(runToEnd(job, { journal, window: 5 }));
      expect(error.code).to.equal('ERR_JOURNAL');
      expect(error.message).to.contain('run again to resume');
      expect(seen.length).to.be.at.most(26);
      await rename('gone', 'checkpoints');
      expect(await runToEnd(job, { journal })).to.include({ processed: 50 });
      expect([...new Set(seen)]).to.eql(upTo(50));
      expect(seen.length).to.be.at.most(56);
    });

    if (kind === 'postgres') {
      it('stops a run that was taken over while its connection, and so its lock, was lost', async () => {
        const name = new URL(journal).searchParams.get('options')!.split('=')[1];
        const named = `${journal}&application_name=${name}`;
        const takeOver = `UPDATE processor_runs SET owner = 'another'`;
        const cut = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = '${name}'`;
        const job = numbers(3, {
          process: async (n, { signal }) => n === 2 && database.run(takeOver, cut).then(() => untilAborted(signal)),
        });
        expect(await rejection(runToEnd(job, { journal: named }))).to.include({ code: 'ERR_TAKEN_OVER' });
        expect(await lastRun(journal)).to.include({ status: 'interrupted' });
        expect(await runToEnd(numbers(3), { journal }))
          .to.include({ processed: 3 })
          .and.property('resumedAt');
      });
    }
  });
}
