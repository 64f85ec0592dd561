import { expect } from 'chai';
import { ArrayProcessor, NullObserver, ProcessorThread, type RunEvent } from 'processor-thread';
import { lastValueFrom, map, toArray } from 'rxjs';
import { eventually, rejection } from '../../support/environment.js';
import { range, recorder, turns, useWarnings } from '../../support/runs.js';

const fail = (): never => {
  throw new Error('It broke.');
};

describe('The observers of a run', () => {
  const warnings = useWarnings();

  it('hear of every step, with no after-event for a call that threw', async () => {
    const seen = recorder();
    const processor = {
      retry: { attempts: 2, interval: 0 },
      records: () => ['good', 'bad'],
      recordId: (record: string) => record.toUpperCase(),
      process: (record: string) => (record === 'bad' ? fail() : 7),
    };
    const report = await new ProcessorThread(processor, seen).runSuccessive();
    expect(seen.types().join(' ')).to.equal(
      'beforeStart afterStart beforeProcess afterProcess beforeProcess retry beforeProcess beforeRecordError ' +
        'afterRecordError recordFailed beforeFinish afterFinish beforeFinalize afterFinalize end',
    );
    expect(seen.of('afterProcess')[0]).to.include({ name: 'processor', index: 0, id: 'GOOD', attempt: 1, value: 7 });
    expect(seen.of('recordFailed')[0]).to.include({ index: 1, record: 'bad', attempt: 2 });
    expect(seen.of('progress').at(-1)).to.include({ processed: 1, failed: 1, total: 2, fraction: 1, etaMs: 0 });
    expect(seen.of('end')[0]?.report).to.equal(report);
  });

  it('hear of a fatal error, with the partial report', async () => {
    const seen = recorder();
    await rejection(new ProcessorThread({ records: () => [1], process() {}, finish: fail }, seen).runSuccessive());
    expect(seen.types().slice(4).join(' ')).to.equal(
      'beforeFinish beforeError afterError beforeFinalize afterFinalize failure',
    );
    expect(seen.of('failure')[0]?.report).to.include({ status: 'failed', processed: 1 });
  });

  it('are called in order', async () => {
    const calls: string[] = [];
    const named = (name: string) => ({ update: ({ type }: RunEvent) => type === 'end' && calls.push(name) });
    await new ProcessorThread(new ArrayProcessor([]), named('a'), named('b'), named('c')).runSuccessive();
    expect(calls).to.eql(['a', 'b', 'c']);
  });

  it('may override hooks of NullObserver, and events that nobody hears are never made', async () => {
    const heard: unknown[] = [];
    class Ending extends NullObserver {
      override end = ({ report }: RunEvent<'end'>) => heard.push(report.processed);
    }
    const processor = { records: () => range(5), process() {}, recordId: () => heard.push('an event was made') };
    await new ProcessorThread(processor, new Ending()).runSuccessive();
    expect(heard).to.eql([5]);
  });

  it('are reported once each when they throw or reject, and fail neither a record nor the run', async () => {
    const seen = recorder('afterProcess');
    const observers = [{ update: fail }, { update: async () => fail() }, seen];
    const report = await new ProcessorThread(new ArrayProcessor(range(3)), ...observers).runConcurrently(2);
    expect(report).to.include({ status: 'completed', processed: 3 });
    expect(seen.events).to.have.length(3);
    expect(await warnings()).to.have.length(2);
    expect((await warnings())[0]).to.include('at position 1 threw on "beforeStart": It broke.');
  });

  it('are flushed before the run resolves or rejects', async () => {
    const types: string[] = [];
    const slow = { update: ({ type }: RunEvent) => turns(5).then(() => types.push(type)) };
    await new ProcessorThread(new ArrayProcessor([1]), slow).runSuccessive();
    expect(types.at(-1)).to.equal('end');
    await rejection(new ProcessorThread({ records: fail, process() {} }, slow).runSuccessive());
    expect(types.at(-1)).to.equal('failure');
  });

  it('hold the run back when they are 10,000 calls behind', async () => {
    let release = () => {};
    let calls = 0;
    const released = new Promise<void>((resolve) => (release = resolve));
    const behind = { listensTo: (type: string) => type === 'afterProcess', update: () => (calls++, released) };
    const ended = new ProcessorThread(new ArrayProcessor(range(12_000)), behind).runConcurrently(3);
    await eventually(() => calls >= 10_000);
    await turns(10);
    expect(calls).to.be.below(10_010);
    release();
    expect(await ended).to.include({ processed: 12_000 });
  });

  it('are mirrored by events$, which completes with each run', async () => {
    const seen = recorder();
    const thread = new ProcessorThread(new ArrayProcessor([1]), seen);
    for (const start of [() => thread.runSuccessive(), () => thread.runConcurrently(2)]) {
      const types = lastValueFrom(
        thread.events$.pipe(
          map(({ type }) => type),
          toArray(),
        ),
      );
      await start();
      expect(await types).to.eql(seen.events.splice(0).map(({ type }) => type));
    }
  });

  it('hear of a pause and a resume once each', async () => {
    const seen = recorder('paused', 'resumed');
    const thread = new ProcessorThread(new ArrayProcessor([1]), seen);
    const ended = thread.runSuccessive();
    for (const action of ['pause', 'pause', 'resume', 'resume'] as const) thread[action]();
    await ended;
    expect(seen.types()).to.eql(['paused', 'resumed']);
  });
});
