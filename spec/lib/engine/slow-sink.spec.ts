import { expect } from 'chai';
import { ProcessorThread } from 'processor-thread';

describe('a run whose collect waits for its source to end', () => {
  it('reads on as far as its window allows', async () => {
    let release = () => {};
    const released = new Promise<void>((resolve) => (release = resolve));
    const collected: number[] = [];
    const report = await new ProcessorThread({
      async *records() {
        for (let id = 0; id < 6000; id++) yield id;
        release();
      },
      process: (id: number) => id,
      async collect(id: number) {
        await released;
        collected.push(id);
      },
    }).runConcurrently(4);
    expect(report).to.include({ status: 'completed', processed: 6000 });
    expect(collected).to.eql([...Array(6000).keys()]);
  });
});
