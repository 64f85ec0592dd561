import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { rejection } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';
import { runAndStop, runToEnd, upTo, useJournalLocation } from './support.js';

describe('resuming a processor that adds up in process()', () => {
  const location = useJournalLocation();
  const warnings = useWarnings();
  let journal: string;
  beforeEach(() => void (journal = location()));

  class Counting {
    name = 'sums';
    sum = 0;
    label = 'same';
    byParity = new Map([0, 1].map((parity) => [parity, { count: 0 }]));
    records = () => upTo(40);
    async process(n: number) {
      this.sum += n;
      this.byParity.get(n % 2)!.count++;
      await sleep(10);
    }
  }

  class Summing extends Counting {
    finish = () => this.sum;
  }

  class Saving extends Summing {
    snapshot = () => this.sum;
    restore = (sum: number) => (this.sum = sum);
  }

  it('refuses to hand finish() half a sum, and names the fields that changed', async () => {
    await runAndStop(new Summing(), 2, { journal });
    const error = await rejection(runToEnd(new Summing(), { journal }));
    expect(error.code).to.equal('ERR_CANNOT_RESUME');
    expect(error.message).to.contain(': this.sum, this.byParity had changed');
    expect((await runToEnd(new Summing(), { journal, restart: true }, 20)).result).to.equal(820);
  });

  it('still refuses when a snapshot has come too late, and goes on when an empty one says that nothing matters', async () => {
    await runAndStop(new Summing(), 2, { journal });
    expect(await rejection(runToEnd(new Saving(), { journal }))).to.include({ code: 'ERR_CANNOT_RESUME' });
    const waiving = Object.assign(new Summing(), { snapshot() {} });
    expect(await runToEnd(waiving, { journal }, 20)).to.include({ resumedAt: 2, processed: 40 });
  });

  it('only warns when there is no finish() to mislead', async () => {
    await runAndStop(new Counting(), 2, { journal });
    expect(await runToEnd(new Counting(), { journal }, 20)).to.include({ resumedAt: 2 });
    expect((await warnings())[0]).to.match(/^this\.sum, this\.byParity had changed .* begins afresh/);
  });

  it('has the exact sum after a crash of a successive run with a snapshot', async () => {
    await runAndStop(new Saving(), 35, { journal }, { crash: true });
    const { result, resumedAt } = await runToEnd(new Saving(), { journal });
    expect(resumedAt).to.be.above(0);
    expect(result).to.equal(820);
  });

  it('refuses a snapshot that was taken while other records were under way', async () => {
    await runAndStop(new Saving(), 35, { journal }, { crash: true, lanes: 2 });
    expect((await rejection(runToEnd(new Saving(), { journal }))).message).to.contain('were under way');
  });

  it('has the exact sum after a concurrent run has stopped in good order', async () => {
    await runAndStop(new Saving(), 20, { journal }, { lanes: 4 });
    expect((await runToEnd(new Saving(), { journal }, 4)).result).to.equal(820);
  });
});
