import { expect } from 'chai';
import { ArrayProcessor, NullProcessor, ProcessorThread, Recursion, type Processor } from 'processor-thread';
import { eventually, rejection } from '../../support/environment.js';
import { range, recorder, turns, useWarnings } from '../../support/runs.js';

const HOOKS = 'start setup records process collect recordError teardown finish error finalize'.split(' ');

/** A processor of two records that notes each call of a hook. The hooks that are named throw. */
function noting(...broken: string[]) {
  const calls: string[] = [];
  const hook = (name: string) => async (argument: unknown) => {
    await turns();
    calls.push(name === 'error' ? `error(${(argument as Error).message})` : name);
    if (broken.includes(name)) throw new Error(name);
    return name === 'records' ? ['a', 'b'] : name;
  };
  const processor = Object.fromEntries(HOOKS.map((name) => [name, hook(name)])) as unknown as Processor;
  return { processor, calls: () => calls.join(' ') };
}

describe('The lifecycle of a run', () => {
  const warnings = useWarnings();

  it('calls the hooks in order, and settles each record before the next in runSuccessive', async () => {
    const { processor, calls } = noting();
    const report = await new ProcessorThread(processor).runSuccessive();
    expect(calls()).to.equal('start setup records process collect process collect teardown finish finalize');
    expect(report).to.include({ status: 'completed', result: 'finish', processed: 2, total: 2, mode: 'successive' });
    expect(report.elapsedMs).to.be.a('number');
  });

  it('goes on after recordError', async () => {
    const { processor, calls } = noting('process');
    await new ProcessorThread(processor).runSuccessive();
    expect(calls()).to.equal('start setup records process recordError process recordError teardown finish finalize');
  });

  for (const [broken, before] of [
    [['start'], 'start'],
    [['setup'], 'start setup'],
    [['records'], 'start setup records teardown'],
    [['collect'], 'start setup records process collect teardown'],
    [['recordError', 'process'], 'start setup records process recordError teardown'],
    [['teardown'], 'start setup records process collect process collect teardown'],
    [['finish'], 'start setup records process collect process collect teardown finish'],
  ] as const) {
    it(`calls error and finalize, and rejects, when ${broken[0]} throws`, async () => {
      const { processor, calls } = noting(...broken);
      const seen = recorder('end', 'failure');
      const error = await rejection(new ProcessorThread(processor, seen).runSuccessive());
      expect(error.message).to.equal(broken[0]);
      expect(calls()).to.equal(`${before} error(${broken[0]}) finalize`);
      expect(seen.events).to.have.length(1);
      expect(seen.of('failure')[0]).to.include({ error }).and.nested.include({ 'report.status': 'failed' });
    });
  }

  it('does not let an error in teardown, error or finalize hide the first', async () => {
    const { processor } = noting('collect', 'teardown', 'error', 'finalize');
    expect(await rejection(new ProcessorThread(processor).runSuccessive())).to.include({ message: 'collect' });
    expect((await warnings()).map((text) => text.split(': ')[1])).to.eql(['teardown', 'error', 'finalize']);
  });

  it('rejects when only finalize throws', async () => {
    const { processor } = noting('finalize');
    expect(await rejection(new ProcessorThread(processor).runSuccessive())).to.include({ message: 'finalize' });
  });

  it('is fatal when key or retry.when throws', async () => {
    const refuse = () => Promise.reject(new Error('refused'));
    const keyless = { records: () => [1], process() {}, key: () => JSON.parse('{') };
    const undecided = { records: () => [1], process: refuse, retry: { when: refuse } };
    expect(await rejection(new ProcessorThread(keyless).runSuccessive())).to.be.instanceOf(SyntaxError);
    expect(await rejection(new ProcessorThread(undecided).runSuccessive())).to.include({ message: 'refused' });
  });

  it('calls finalize, and neither finish nor error, when it is cancelled', async () => {
    const { processor, calls } = noting();
    const thread: ProcessorThread = new ProcessorThread(processor, {
      update: ({ type }) => type === 'afterProcess' && thread.cancel(),
    });
    expect(await thread.runSuccessive()).to.include({ status: 'cancelled', processed: 1 });
    expect(calls()).to.equal('start setup records process collect teardown finalize');
  });

  it('does not start under a signal that is already aborted', async () => {
    const { processor, calls } = noting();
    const report = await new ProcessorThread(processor).runSuccessive({ signal: AbortSignal.abort() });
    expect([report.status, calls()]).to.eql(['cancelled', 'finalize']);
  });

  it('does not collect a record twice when the cancel interrupts collect', async () => {
    const collected: number[] = [];
    let signal: AbortSignal;
    const thread: ProcessorThread<number> = new ProcessorThread({
      start: (run) => (signal = run.signal),
      records: () => [1, 2],
      process: (record: number) => record,
      async collect(value: number) {
        collected.push(value);
        thread.cancel();
        signal.throwIfAborted();
      },
    });
    expect(await thread.runSuccessive()).to.include({ status: 'cancelled' });
    expect(collected).to.eql([1]);
  });

  it('runs again once a run has ended, and not before', async () => {
    const thread = new ProcessorThread(new ArrayProcessor([1, 2]));
    const first = thread.runSuccessive();
    expect(await rejection(thread.runSuccessive())).to.include({ code: 'ERR_USAGE' });
    expect([(await first).processed, (await thread.runConcurrently(2)).processed]).to.eql([2, 2]);
  });

  it('warns once of failed records that nothing reported', async () => {
    class Careless extends ArrayProcessor<string> {
      recordId = (record: string) => record;
      override process = () => Promise.reject(new Error('It broke.'));
    }
    await new ProcessorThread(new Careless(['a', 'b']), recorder()).runSuccessive();
    await new ProcessorThread(noting('process').processor).runSuccessive();
    expect(await warnings()).to.eql([]);
    await new ProcessorThread(new Careless(['a', 'b'])).runSuccessive();
    expect(await warnings()).to.have.length(1);
    expect((await warnings())[0]).to.include(
      "2 records of careless failed. The first was record 0 (id 'a'): It broke.",
    );
  });

  describe('with wrong options', () => {
    for (const [options, text] of [
      [{ limit: -1 }, '"limit"'],
      [{ limit: '5' }, "it is '5'"],
      [{ maxFailures: 1.5 }, '"maxFailures"'],
      [{ timeout: 0 }, '"timeout"'],
      [{ timeout: 2 ** 31 }, '"timeout"'],
      [{ window: 0 }, '"window"'],
      [{ signal: {} }, 'an AbortSignal'],
      [{ fallback: 'no' }, '"fallback"'],
      [{ rateLimit: NaN }, '"rateLimit"'],
      [{ rateLimit: {} }, 'needs "limit", "perKey" or both'],
      [{ rateLimit: { perKey: 1 } }, 'key(record)'],
      [{ dryRun: true }, 'supportsDryRun'],
      [{ timeOut: 5 }, 'The options are: signal, limit'],
      [null, 'must be an object'],
    ] as const) {
      it(`refuses ${JSON.stringify(options)} before start`, async () => {
        const { processor, calls } = noting();
        const error = await rejection(new ProcessorThread(processor).runConcurrently(2, options as never));
        expect(error).to.include({ code: 'ERR_USAGE' });
        expect(error.message).to.include(text);
        expect(calls()).to.equal('');
      });
    }

    it('refuses a wrong retry, a wrong number of lanes, and what is no processor or no observer', async () => {
      const { processor, calls } = noting();
      for (const retry of [3, { attempts: 0 }, { interval: -1 }, { factor: 0.5 }, { retries: 3 }, { when: true }]) {
        const thread = new ProcessorThread({ ...processor, retry } as never);
        expect((await rejection(thread.runSuccessive())).message).to.include('retry');
      }
      for (const lanes of [0, 1.5, Infinity, { limit: 1 }] as number[]) {
        expect(await rejection(new ProcessorThread(processor).runConcurrently(lanes))).to.include({
          code: 'ERR_USAGE',
        });
        expect(await rejection(new ProcessorThread(processor).runInThreads(lanes))).to.include({ code: 'ERR_USAGE' });
      }
      expect(() => new ProcessorThread(NullProcessor as never)).to.throw('needs records() and process()');
      expect(() => new ProcessorThread(processor, {} as never)).to.throw('update(event)');
      expect(calls()).to.equal('');
    });
  });

  describe('under runAs', () => {
    it('lets the driver feed the observed processor inside the same lifecycle', async () => {
      const { processor, calls } = noting();
      const seen = recorder('afterProcess');
      const report = await new ProcessorThread(processor, seen).runAs(async (observed) => {
        for (const record of (await observed.records()) as string[]) await observed.process(record);
      });
      expect(calls()).to.equal('start setup records process collect process collect teardown finish finalize');
      expect(report).to.include({ mode: 'custom', processed: 2, result: 'finish' });
      expect(seen.of('afterProcess').map(({ record }) => record)).to.eql(['a', 'b']);
    });

    it('rescues no record', async () => {
      const { processor, calls } = noting('process');
      await rejection(new ProcessorThread(processor).runAs((observed) => observed.process('a')));
      expect(calls()).to.equal('start setup process teardown error(process) finalize');
    });

    it('collects in the order of calls, one at a time, and before finish even if the driver does not wait', async () => {
      const notes: number[] = [];
      const processor = {
        records: () => [],
        process: (wait: number) => turns(wait).then(() => (wait === 1 ? Promise.reject(new Error()) : wait)),
        collect: (wait: number) => (notes.push(wait), turns(2).then(() => notes.push(wait))),
        finish: () => [...notes],
      };
      const report = await new ProcessorThread(processor, recorder()).runAs((observed) => {
        for (const wait of [9, 1, 5, 2]) observed.process(wait);
      });
      expect(report).to.deep.include({ result: [9, 9, 5, 5, 2, 2], processed: 3, failed: 1 });
    });

    it('fails on an error from collect or Recursion that the driver swallows', async () => {
      const swallow = async (observed: { process(record: number): unknown }) => {
        for (const record of range(20)) await (async () => observed.process(record))().catch(() => {});
      };
      const collecting = new ProcessorThread(noting('collect').processor);
      const recursing = new ProcessorThread(new Recursion(new ArrayProcessor([1])));
      expect(await rejection(collecting.runAs(swallow))).to.include({ message: 'collect' });
      expect(await rejection(recursing.runAs(swallow))).to.include({ code: 'ERR_RECURSION' });
    });

    it('holds the driver while paused, and stops it on cancel', async () => {
      let calls = 0;
      const thread = new ProcessorThread({ records: () => [], process: () => turns().then(() => calls++) });
      thread.pause();
      const ended = thread.runAs(async (observed) => {
        for (;;) await observed.process(1 as never);
      });
      await turns(10);
      expect(calls).to.equal(0);
      thread.resume();
      await eventually(() => calls > 0);
      thread.cancel();
      expect(await ended).to.include({ status: 'cancelled', processed: calls });
    });
  });
});
