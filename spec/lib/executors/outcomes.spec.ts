import { expect } from 'chai';
import { loadJob, Logger, ProcessorThread, taskRuns, type Observer, type TaskChain } from 'processor-thread';
import { useDatabase } from '../../support/databases.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { modes } from '../../support/modes.js';
import { range, recorder, useWarnings } from '../../support/runs.js';

const JOB = new URL('../../fixtures/runtime/writers.mjs', import.meta.url);

for (const mode of modes.filter(({ name }) => name === 'threads' || name === 'queue')) {
  describe(`Writes of workers in ${mode.name} mode`, () => {
    mode.prepare?.([JOB]);
    const database = useDatabase('postgres');
    const scratch = useScratchFolder();
    const warnings = useWarnings();
    const written = async () => (await database.knex('written').orderBy('n')).map(({ n }) => n);
    const thread = async (params: object, ...observers: Observer[]) =>
      new ProcessorThread(await loadJob(JOB, { url: database.url, ...params }), ...observers);
    beforeEach(() => database.run('CREATE TABLE written (n integer)'));

    it("succeed under observers, which get the result's fields", async () => {
      const seen = recorder('afterProcess');
      const logger = new Logger({ debug() {}, info() {}, warn() {}, error() {}, fatal() {} });
      const report = await mode.run(await thread({ kind: 'returns' }, logger, seen));
      expect(report).to.include({ mode: mode.name, status: 'completed', processed: 3 });
      expect(seen.of('afterProcess').map(({ value }) => Object(value).rowCount)).to.eql([1, 1, 1]);
    });

    it('are never retried when collect needs a value that cannot cross', async () => {
      const journal = scratch('runs.db');
      const { runId, ...report } = await mode.run(await thread({ kind: 'collects' }), { journal });
      expect(report).to.include({ failed: 3, retries: 0 });
      await (await thread({ kind: 'collects' })).runSuccessive({ journal, retryOf: runId });
      expect(await written()).to.eql(range(3));
      expect((await warnings()).join()).to.include('3 failed records were not retried. For each, its work was done');
    });

    it("are not repeated by 'redo'", async () => {
      expect(await mode.run(await thread({ kind: 'redoes' }))).to.include({ failed: 3 });
      expect([await written(), await warnings()]).to.eql([range(3), []]);
    });

    it('are all made though process does not await them', async () => {
      const report = await mode.run(await thread({ kind: 'forgets', count: 300 }));
      expect(report).to.include({ mode: mode.name, status: 'completed' });
      expect([await written(), await warnings()]).to.eql([range(300), []]);
    });

    it('fail the run if one that was not awaited is rejected, and none is repeated', async () => {
      const error = await rejection(mode.run(await thread({ kind: 'rejects', count: 2 })));
      expect(error).to.include({ code: 'ERR_UNHANDLED_REJECTION' });
      expect(error.message).to.include('invalid input syntax');
      expect(await written()).to.eql(range(2));
    });

    if (mode.name === 'queue') return;

    it("succeed when process returns the driver's result and nothing reads it", async () => {
      const report = await mode.run(await thread({ kind: 'counts' }));
      expect(report).to.include({ mode: mode.name, status: 'completed', processed: 3 });
      expect([await written(), await warnings()]).to.eql([range(3), []]);
    });

    it('are waited for on a timer, and what is too far off is said', async () => {
      await mode.run(await thread({ kind: 'postpones' }));
      expect(await written()).to.eql([1, 2]);
      expect((await warnings()).join()).to.match(/work unfinished \(timers: 1\).*5000 ms/);
    });

    it('of a task are stored as done, and not made again, whatever the task hands on', async () => {
      const journal = scratch('runs.db');
      const chain = await loadJob<TaskChain>(JOB, { url: database.url, kind: 'chain' });
      const report = await mode.run(new ProcessorThread(chain.for([1])), { journal });
      expect(String(report.failures[0]?.error)).to.include('result.carried.report.result is an instance of Result');
      await new ProcessorThread(chain.for([1])).runSuccessive({ journal });
      const runs = await taskRuns(journal).all();
      expect(runs.map(({ task, status }) => `${task} ${status}`)).to.have.members([
        'value finished_ok',
        'report finished_ok',
      ]);
      expect(await written()).to.eql([1, 11]);
    });
  });
}
