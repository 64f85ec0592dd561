import { expect } from 'chai';
import { ArrayProcessor, Count, defineDecorator, ProcessorThread } from 'processor-thread';

describe('defineDecorator', () => {
  it('makes a decorator that hears a run, and stacks with the stock ones', async () => {
    const Log = defineDecorator(() => {
      const heard: unknown[] = [];
      const hooks = { begin: (total: () => unknown) => heard.push(total()), succeeded: () => heard.push('ok') };
      return { members: { heard }, hooks };
    });
    const processor = new Count(new Log(new ArrayProcessor(['a', 'b'])));
    await new ProcessorThread(processor).runConcurrently(2);
    expect(processor.heard).to.deep.equal([2, 'ok', 'ok']);
    expect(processor.processedRecordsCount).to.equal(2);
  });

  it('leaves its members alone, so that processors can share them', () => {
    const members = Object.freeze({ team: 'billing' });
    const Owned = defineDecorator(() => ({ members }));
    const both = [[1], [2]].map((records) => new Owned(new ArrayProcessor(records)));
    expect(both.map(({ team }) => team)).to.deep.equal(['billing', 'billing']);
  });

  it('refuses a member that a run would pass over', () => {
    for (const name of ['process', 'records', 'finish', 'retry']) {
      const Replacing = defineDecorator(() => ({ members: { [name]: () => {} } }));
      expect(() => new Replacing(new ArrayProcessor([]))).to.throw(`cannot replace "${name}"`);
    }
  });
});
