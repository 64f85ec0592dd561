import { expect } from 'chai';
import { ArrayProcessor, ProcessorThread, ProgressBar, type RunEvent } from 'processor-thread';

const HALFWAY = {
  processed: 1498,
  failed: 2,
  retries: 0,
  repeated: 0,
  total: 3000,
  fraction: 0.5,
  rate: 25,
  etaMs: 60_000,
};
const progress = (figures: object = {}) =>
  ({ type: 'progress', name: 'users', elapsedMs: 1, ...HALFWAY, ...figures }) as RunEvent;

function barOn(stream: { isTTY?: boolean; columns?: number }) {
  const written: string[] = [];
  return { written, bar: new ProgressBar({ stream: { ...stream, write: (text) => written.push(text) } }) };
}

describe('ProgressBar', () => {
  const { TERM } = process.env;
  before(() => delete process.env.TERM);
  after(() => void (TERM && (process.env.TERM = TERM)));

  it('draws count, failures, rate and time left over one line of a terminal', () => {
    const { bar, written } = barOn({ isTTY: true, columns: 65 });
    bar.update(progress());
    expect(written).to.eql([
      '\r\x1b[Kusers ██████░░░░░ 1,500/3,000 (50%), 2 failed, 25/s, ETA 1m 00s'.replace('█░', '█░░'),
    ]);
  });

  it('never wraps, and shows a count alone when there is no total', () => {
    const { bar, written } = barOn({ isTTY: true, columns: 30 });
    bar.update(progress());
    bar.update(progress({ total: undefined, fraction: undefined, etaMs: undefined }));
    expect(written[0]?.replace('\r\x1b[K', '')).to.have.length(29);
    expect(written[1]).to.equal('\r\x1b[Kusers 1,500, 2 failed, 25/s');
  });

  it('gets out of the way of a warning and of finish, and says when the run is paused', () => {
    const { bar, written } = barOn({ isTTY: true });
    for (const type of ['paused', 'warning', 'beforeFinish']) {
      bar.update({ type, name: 'users' } as RunEvent);
      bar.update(progress());
    }
    expect(written.map((text) => text.endsWith('paused') || text)).to.eql([true, '\r\x1b[K', true, '\r\x1b[K']);
  });

  it('says why a run is held back, on one line that keeps the count', () => {
    const { bar, written } = barOn({ isTTY: true, columns: 61 });
    bar.update(progress({ heldBack: 'lag is\n9s' }));
    bar.update(progress({ heldBack: `the replica \x1b${'is far behind '.repeat(9)}` }));
    expect(written).to.eql([
      '\r\x1b[Kusers 1,500/3,000 (50%), 2 failed, held back: lag is 9s',
      '\r\x1b[K1,500/3,000 (50%), 2 failed, held back: the replica \\x1bis f',
    ]);
  });

  it('prints a plain line every ten seconds where there is no terminal', () => {
    const { bar, written } = barOn({});
    for (const elapsedMs of [100, 9000, 10_000, 15_000, 20_000]) bar.update(progress({ elapsedMs }));
    expect(written).to.eql(Array(2).fill('users: 1,500/3,000 (50%), 2 failed, 25/s, ETA 1m 00s\n'));
  });

  it('shows 29 of 100 as 29%', () => {
    const { bar, written } = barOn({ isTTY: true });
    bar.update(progress({ processed: 29, failed: 0, total: 100, fraction: 29 / 100 }));
    expect(written.join()).to.include('29/100 (29%)');
  });

  it('gives the rate of a resumed run by what it added', () => {
    const { bar, written } = barOn({});
    const report = { ...HALFWAY, status: 'cancelled', elapsedMs: 1000, resumedAt: 1400 };
    bar.update({ type: 'end', name: 'users', report } as never);
    expect(written).to.eql(['users cancelled: 1,500/3,000, 2 failed, 100/s, 1.0s\n']);
  });

  it('ends with one line of totals, in which the name cannot steer the terminal', async () => {
    const { bar, written } = barOn({});
    await new ProcessorThread(Object.assign(new ArrayProcessor([1, 2]), { name: 'a\x1b[2J' }), bar).runSuccessive();
    expect(written.at(-1)).to.match(/^a\\x1b\[2J completed: 2\/2, 0 failed, [\d,.]+\/s, [\d.]+s\n$/);
  });
});
