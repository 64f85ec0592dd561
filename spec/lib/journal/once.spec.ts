import { expect } from 'chai';
import { ProcessorThread, type Processor } from 'processor-thread';
import { eventually, rejection } from '../../support/environment.js';
import { recorder, useWarnings } from '../../support/runs.js';
import { ask, runAndStop, runToEnd, STORES, upTo, useJournalLocation } from './support.js';

for (const kind of STORES) {
  describe(`once, with a journal in ${kind}`, () => {
    const location = useJournalLocation(kind);
    const warnings = useWarnings();
    const once = () => ({ journal: location(), once: true });
    let calls: unknown[];
    beforeEach(() => void (calls = []));

    function job(more: Partial<Processor<number>> = {}): Processor<number> {
      const hooks = ['start', 'setup', 'finish', 'error', 'teardown', 'finalize'];
      const noted = Object.fromEntries(hooks.map((hook) => [hook, () => void calls.push(hook)]));
      return { name: 'credit', ...noted, records: () => upTo(3), process: (n) => void calls.push(n), ...more };
    }
    const numbers = () => calls.filter(Number.isInteger);
    const failsAtTwo = () => job({ process: (n) => n === 2 && Promise.reject(new Error('no 2')) });

    it('resumes an unfinished run, and then calls no hook, also after a prune', async () => {
      await runAndStop(job(), 1, once());
      const first = await runToEnd(job(), once());
      expect(numbers()).to.eql([1, 2, 3]);
      expect(first.skipped).to.equal(undefined);
      const { endedAt } = await ask(location(), (journal) => journal.run('credit'));

      for (const runsLeft of [1, 0]) {
        calls = [];
        const heard = recorder();
        const report = await new ProcessorThread(job(), heard).runConcurrently(2, { ...once(), restart: true });
        const earlier = { status: 'completed', runId: first.runId, processed: 3, completedAt: endedAt };
        expect(report).to.deep.include({ ...earlier, skipped: true, failures: [] });
        expect([calls, heard.types()]).to.eql([[], ['alreadyCompleted']]);
        expect(await ask(location(), (journal) => journal.prune({ keep: 0 }))).to.have.length(runsLeft);
      }
      expect((await runToEnd(job(), { ...once(), params: { year: 2 } })).skipped).to.equal(undefined);
    });

    it('reports the failed records that are left, which a prune spares until a retry has put them right', async () => {
      const { runId } = await runToEnd(failsAtTwo(), once());
      expect(await ask(location(), (journal) => journal.prune({ keep: 0 }))).to.eql([]);
      const report = await runToEnd(job(), once());
      expect(report).to.include({ skipped: true, status: 'completed_with_failures', failed: 1 });
      expect(report.failures[0]).to.include({ record: 2 });

      await runToEnd(job(), { journal: location(), retryOf: runId });
      expect(await ask(location(), (journal) => journal.prune({ keep: 0 }))).to.eql([runId]);
      expect(await runToEnd(job(), once())).to.include({ skipped: true, status: 'completed', failed: 0 });
      expect(numbers()).to.eql([2]);
    });

    it('remembers that a pruned run had failed records', async () => {
      await runToEnd(failsAtTwo(), once());
      await ask(location(), (journal) => journal.prune({ keep: 0, unfinished: true }));
      const report = await runToEnd(job(), once());
      expect(report).to.deep.include({ skipped: true, status: 'completed_with_failures', failed: 1, failures: [] });
    });

    it('lets one of several starts work, while the others wait or are cancelled', async () => {
      let release = () => {};
      const held = new Promise<void>((resolve) => (release = resolve));
      const starts = upTo(3).map(() => runToEnd(job({ start: () => held }), once()));
      await eventually(async () => (await warnings()).length === 2);
      const impatient = new ProcessorThread(job(), { update: ({ type }) => type === 'warning' && impatient.cancel() });
      expect(await impatient.runSuccessive(once())).to.include({ status: 'cancelled' });
      release();

      const reports = await Promise.all(starts);
      expect(reports.filter(({ skipped }) => skipped)).to.have.length(2);
      expect(numbers()).to.eql([1, 2, 3]);
      expect(await warnings()).to.eql(Array(3).fill('credit is already running. Waiting for it to end.'));
    });

    it('warns of a repeat, also after a prune, unless it is false', async () => {
      const { runId } = await runToEnd(job(), { journal: location() });
      await ask(location(), (journal) => journal.prune({ keep: 0 }));
      await runToEnd(job(), { journal: location() });
      await runToEnd(job(), { journal: location(), once: false });
      expect(numbers()).to.have.length(9);
      expect(await warnings()).to.have.length(1);
      expect((await warnings())[0]).to.include(`credit has completed before, as run ${runId} at 20`);
    });
  });
}

describe('once', () => {
  it('is refused with no journal', async () => {
    const error = await rejection(runToEnd({ records: () => [], process() {} }, { once: true }));
    expect(error.message).to.include('"once" needs "journal"');
  });
});
