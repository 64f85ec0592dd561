import { expect } from 'chai';
import { ArrayProcessor, Count, Name, NullProcessor, ProcessorThread, Recursion } from 'processor-thread';
import { rejection } from '../../support/environment.js';
import { range, recorder } from '../../support/runs.js';

class CSVImport extends ArrayProcessor<number> {
  readonly db = Object.assign(() => 'a query', { destroy: () => 'destroyed' });
  label = 'first';
  #sum = 0;

  override process(record: number) {
    if (record < 0) throw new Error('Negative.');
    return record;
  }

  override collect(value: number) {
    this.#sum += value;
  }

  override finish() {
    return this.#sum;
  }
}

describe('Decorators', () => {
  it('stack in any order', async () => {
    const make = () => new CSVImport([1, -1, 2]);
    for (const processor of [new Name(new Count(new Recursion(make()))), new Recursion(new Count(new Name(make())))]) {
      const report = await new ProcessorThread(processor, recorder()).runConcurrently(2);
      expect([processor.name, processor.processedRecordsCount, report.result]).to.eql(['csv_import', 2, 3]);
    }
  });

  it('pass everything else through, with its type', () => {
    const inner = new CSVImport();
    const processor = new Name(new Count(inner));
    processor.label = 'second';
    processor.collect(4);
    const sum: number = processor.finish();
    // @ts-expect-error A decorator adds only its own members.
    expect(processor.missing).to.equal(undefined);
    expect([inner.label, sum, processor.db.destroy()]).to.eql(['second', 4, 'destroyed']);
    expect(processor).to.be.instanceOf(CSVImport);
    expect(Object.keys(processor)).to.eql(['db', 'label']);
  });

  it('wrap a frozen plain object', async () => {
    const processor = new Count(Object.freeze({ records: () => [1], process() {} }));
    await new ProcessorThread(processor).runSuccessive();
    expect(processor.processedRecordsCount).to.equal(1);
  });

  describe('Name', () => {
    it("gives the processor's own name, or else its innermost class in snake case", () => {
      class UserV2ToS3Migration extends NullProcessor {}
      expect(new Name(new UserV2ToS3Migration()).name).to.equal('user_v2_to_s3_migration');
      expect(new Name(new Count(Object.assign(new CSVImport(), { name: 'Nightly' }))).name).to.equal('Nightly');
    });
  });

  describe('Count', () => {
    it('counts successes and what remains, during a run and anew in the next', async () => {
      const processor = new Count(new CSVImport([1, -1, 2]));
      const remaining = [processor.remainingRecordsCount];
      const watcher = {
        listensTo: (type: string) => type === 'afterProcess',
        update: () => remaining.push(processor.remainingRecordsCount),
      };
      await new ProcessorThread(processor, watcher).runSuccessive();
      await new ProcessorThread(processor, watcher).runSuccessive();
      expect(remaining).to.eql([3, 2, 1, 2, 1]);
    });

    it('never has fewer than 0 remaining', async () => {
      const processor = new Count({ records: () => range(3).values(), totalRecords: () => 1, process() {} });
      await new ProcessorThread(processor).runSuccessive();
      expect([processor.processedRecordsCount, processor.remainingRecordsCount]).to.eql([3, 0]);
    });
  });

  describe('Recursion', () => {
    const ofTotal100 = (length: number, process = (): unknown => {}) =>
      new Recursion({ records: () => range(length).values(), totalRecords: () => 100, process });

    it('allows 120 records for a total of 100', async () => {
      expect(await new ProcessorThread(ofTotal100(120)).runConcurrently(5)).to.include({ processed: 120 });
    });

    it('is fatal at the next, and counts failed records too', async () => {
      const seen = recorder('failure');
      const thread = new ProcessorThread(
        ofTotal100(121, () => Promise.reject(new Error())),
        seen,
      );
      expect(await rejection(thread.runConcurrently(5))).to.include({ code: 'ERR_RECURSION' });
      expect(seen.of('failure')[0]?.report).to.include({ failed: 120 });
    });

    it('reads the total once, so it ends an array that grows without end', async () => {
      const array = range(10);
      const processor = new Recursion(Object.assign(new ArrayProcessor(array), { process: () => array.push(0) }));
      await rejection(new ProcessorThread(processor).runSuccessive());
      expect(array).to.have.length(10 + 21);
    });

    it('requires a total', async () => {
      const processor = new Recursion({ records: () => [1].values(), process() {} });
      expect((await rejection(new ProcessorThread(processor).runSuccessive())).message).to.include('needs a total');
    });
  });
});
