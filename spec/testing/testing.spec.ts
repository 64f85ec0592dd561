import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { pipeline, ProcessorThread } from 'processor-thread';
import { csvDestination } from 'processor-thread/plugins/csv';
import { sqlDestination } from 'processor-thread/plugins/sql';
import { EventRecorder, runInterrupted } from 'processor-thread/testing';
import { useDatabase } from '../support/databases.js';
import { rejection, useScratchFolder } from '../support/environment.js';
import { range } from '../support/runs.js';

describe('runInterrupted', () => {
  const scratch = useScratchFolder();
  const database = useDatabase('sqlite');
  let seen: number[];
  beforeEach(() => void (seen = []));

  class Summing {
    sum = 0;
    records = () => range(20);
    process = async (n: number) => (seen.push(n), n);
    collect = (n: number) => (this.sum += n);
    snapshot = () => this.sum;
    restore = (sum: number) => (this.sum = sum);
    finish = () => this.sum;
  }

  it('stops a job at each count, and resumes a new one to the end', async () => {
    const recorder = new EventRecorder<number>();
    const report = await runInterrupted(() => new Summing(), { after: [12, 5], observers: [recorder] });
    expect(report).to.deep.include({ status: 'completed', result: 190, processed: 20, replayed: [] });
    expect(recorder.ofType('journaled').map(({ resumedAt }) => resumedAt)).to.eql([undefined, 5, 12]);
    expect(seen).to.eql(range(20));
  });

  it('runs records again after a crash, and says which', async () => {
    const { result, replayed } = await runInterrupted(() => new Summing(), { after: 10, crash: true });
    expect(result).to.equal(190);
    expect(replayed).to.include(9).and.not.include(4);
    expect(seen.filter((n, place) => seen.indexOf(n) < place)).to.eql(replayed);
  });

  it('shows up a job that forgets its sum', async () => {
    const forgetful = () => Object.assign(new Summing(), { restore() {} });
    expect((await runInterrupted(forgetful, { after: 10, crash: true })).result).to.be.below(190);
    const unsaved = () => Object.assign(new Summing(), { snapshot: undefined });
    expect(await rejection(runInterrupted(unsaved, { after: 10 }))).to.include({ code: 'ERR_CANNOT_RESUME' });
  });

  it('crashes a pipeline in the mode that it is given, which then has each row once', async () => {
    const job = () =>
      pipeline()
        .source(range(30).map((id) => ({ id })))
        .destination(csvDestination(scratch('out.csv')))
        .destination(sqlDestination(database.url, { table: 'rows', batchSize: 4 }));
    const report = await runInterrupted(job, {
      after: [8, 20],
      crash: true,
      run: (thread, options) => thread.runConcurrently(3, options),
    });
    expect(report.mode).to.equal('concurrent');
    expect(await database.knex('rows').pluck('id')).to.eql(range(30));
    expect(readFileSync(scratch('out.csv'), 'utf8')).to.equal(`id\n${range(30).join('\n')}\n`);
  });

  it('fails, rather than prove nothing, if the job was never interrupted or kept no journal', async () => {
    const make = () => new Summing();
    expect((await rejection(runInterrupted(make, { after: 21 }))).message).to.contain('Lower "after"');
    expect((await rejection(runInterrupted(make, { after: [] }))).code).to.equal('ERR_USAGE');
    const forgetful = runInterrupted(make, { after: 5, run: (thread) => thread.runSuccessive() });
    expect((await rejection(forgetful)).message).to.contain('must pass on the options');
  });
});

describe('EventRecorder', () => {
  it('keeps events in order, gives those of one type, and waits for the next', async () => {
    const recorder = new EventRecorder<number>();
    const [first, never] = [recorder.next('afterProcess'), rejection(recorder.next('recordFailed'))];
    await new ProcessorThread({ records: () => [1, 2], process: (n: number) => n * 10 }, recorder).runSuccessive();
    expect(recorder.types.slice(0, 4)).to.eql(['beforeStart', 'afterStart', 'beforeProcess', 'afterProcess']);
    expect(recorder.types.at(-1)).to.equal('end');
    expect(recorder.ofType('afterProcess').map(({ value }) => value)).to.eql([10, 20]);
    expect((await first).record).to.equal(1);
    expect((await never).message).to.equal('The run ended with no recordFailed.');
  });
});
