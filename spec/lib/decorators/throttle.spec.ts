import { expect } from 'chai';
import { pipeline, ProcessorThread, Throttle } from 'processor-thread';
import { EventRecorder } from 'processor-thread/testing';
import { range, turns, useWarnings } from '../../support/runs.js';

describe('Throttle', () => {
  const warnings = useWarnings();

  for (const kind of ['plain', 'async']) {
    it(`starts no attempt, not even a retry, while a ${kind} condition is true`, async () => {
      const log: string[] = [];
      let holds = 0;
      const job = {
        retry: { attempts: 2, interval: 0 },
        records: () => range(3),
        process(n: number, { attempt }: { attempt: number }) {
          log.push(`${n}:${attempt}`);
          holds = 2;
          if (n === 1 && attempt === 1) throw new Error('again');
        },
      };
      const condition = () => holds > 0 && (holds--, log.push('held'), true);
      const seen = new EventRecorder();
      const throttled = new Throttle(job, kind === 'plain' ? condition : async () => condition(), { backoff: 1 });
      await new ProcessorThread(throttled, seen).runSuccessive();
      expect(log.join(' ')).to.equal('0:1 held held 1:1 held held 1:2 held held 2:1');
      expect(seen.ofType('throttleStarted')).to.have.length(3);
      expect(seen.ofType('throttleEnded')).to.have.length(3);
    });
  }

  it('holds back while the condition throws, says so once, and closes it at the end', async () => {
    let asked = 0;
    let closed = 0;
    const condition = () => (++asked < 4 ? Promise.reject(new Error('no postgres://me:secret@replica/db')) : false);
    const job = new Throttle(
      { records: () => [1], process: () => asked },
      Object.assign(condition, { close: () => closed++ }),
      { backoff: 1 },
    );
    const seen = new EventRecorder();
    await new ProcessorThread(job, seen).runConcurrently(2);
    expect(seen.ofType('afterProcess')[0]?.value).to.equal(4);
    expect(seen.ofType('throttleStarted')[0]?.reason).to.include('condition failed').and.not.include('secret');
    expect(await warnings()).to.have.length(1);
    expect(closed).to.equal(1);
  });

  it('can be cancelled while it holds back, or waits for an answer', async () => {
    for (const answer of [true, new Promise(() => {})]) {
      const condition = () => (void turns().then(() => thread.cancel({ drain: true })), answer);
      const thread = new ProcessorThread(
        new Throttle({ records: () => [1], process() {} }, condition, { backoff: 1e6 }),
      );
      expect(await thread.runConcurrently(2)).to.include({ status: 'cancelled', processed: 0 });
    }
  });

  it('needs all of several conditions to be false, and holds a pipeline and runAs too', async () => {
    const left = { first: 2, second: 2 };
    const written: unknown[] = [];
    const job = pipeline('held')
      .source([{ n: 1 }])
      .destination({ write: () => void written.push({ ...left }) });
    const holding = (name: keyof typeof left) => async () => left[name] > 0 && left[name]--;
    const both = new Throttle(new Throttle(job, holding('first'), { backoff: 1 }), holding('second'), { backoff: 1 });
    await new ProcessorThread(both).runSuccessive();
    expect(written).to.eql([{ first: 0, second: 0 }]);

    left.first = 3;
    const byHand = new Throttle({ records: () => [], process: () => left.first }, holding('first'), { backoff: 1 });
    await new ProcessorThread(byHand).runAs(async (observed) => expect(await observed.process(1 as never)).to.equal(0));
  });

  it('refuses a wrong condition or backoff', () => {
    const job = { records: () => [], process() {} };
    expect(() => new Throttle(job, true as never)).to.throw('must be a function');
    expect(() => new Throttle(job, () => false, { backoff: -1 })).to.throw('backoff');
  });
});
