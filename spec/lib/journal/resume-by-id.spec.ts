import { expect } from 'chai';
import fc from 'fast-check';
import { BatchProcessor, pipeline, ProcessorThread, type Processor } from 'processor-thread';
import { rejection } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';
import { ask, runAndStop, runToEnd, upTo, useJournalLocation } from './support.js';

class ObjectId {
  readonly #text: string;
  constructor(n: number) {
    this.#text = String(n).padStart(24, '0');
  }
  toString() {
    return this.#text;
  }
}

describe('Resuming by id', () => {
  const location = useJournalLocation();
  const warnings = useWarnings();
  type Row = { id: number; runs: number };
  let table: Row[];
  let journal: string;
  beforeEach(() => void ([table, journal] = [upTo(20).map((id) => ({ id, runs: 0 })), location()]));
  const select = (where = (_: Row) => true) => table.filter(where).map((row) => ({ ...row }));
  const update = ({ id }: { id: number }) => void table.find((row) => row.id === id)!.runs++;
  const job = (records: () => unknown, more: object = {}) =>
    ({ name: 'job', records, process: update, ...more }) as Processor;
  const batches = (more: object) => Object.assign(new BatchProcessor(), more).records();
  const byObjectId = () =>
    batches({
      cursor: ({ id }: Row) => new ObjectId(id),
      fetchBatch: (after?: ObjectId) => select(({ id }) => id > Number(after?.toString() ?? 0)).slice(0, 3),
    });

  const sources: Record<string, () => unknown> = {
    'rows that process changes': select,
    'rows that process moves': () => select().sort((a, b) => a.runs - b.runs),
    'rows that leave their query': () => select(({ runs }) => runs === 0),
    'a generator': () => select().values(),
    'batches that drain': () => batches({ fetchBatch: () => select(({ runs }) => runs === 0).slice(0, 3) }),
    'documents with an ObjectId': () => select().map(({ id, runs }) => ({ _id: new ObjectId(id), n: id, runs })),
    'batches whose cursor is an ObjectId': byObjectId,
  };
  for (const [name, records] of Object.entries(sources)) {
    it(`does each of ${name} once, through any stops`, async () => {
      const make = () => job(records, { process: ({ id, n }: Row & { n?: number }) => update({ id: n ?? id }) });
      const property = fc.asyncProperty(
        fc.array(fc.integer({ min: 1, max: 6 }), { minLength: 1, maxLength: 3 }),
        async (stops) => {
          for (const row of table) row.runs = 0;
          for (const after of stops) await runAndStop(make(), after, { journal, once: false });
          expect(await runToEnd(make(), { journal }, 3)).to.include({ status: 'completed', processed: 20, total: 20 });
          expect(table.map(({ runs }) => runs)).to.eql(table.map(() => 1));
        },
      );
      await fc.assert(property, { seed: 5, numRuns: 3 });
      expect(await warnings()).to.eql([]);
    });
  }

  it('skips an id only as often as it was done', async () => {
    const records = () => [1, 2, 1, 3, 1, 2].map((id) => ({ id })).values();
    await runAndStop(job(records), 3, { journal });
    await runToEnd(job(records), { journal });
    expect(table.slice(0, 3).map(({ runs }) => runs)).to.eql([3, 2, 1]);
  });

  it('refuses an array of other data under the same ids, unless told to go on', async () => {
    const month = (name: string) => job(() => select().map((row) => ({ ...row, name })));
    await runAndStop(month('May'), 5, { journal });
    expect((await rejection(runToEnd(month('June'), { journal }))).message).to.include('the source has changed');
    expect(await runToEnd(month('June'), { journal, resumeAnyway: true })).to.include({ resumedAt: 5, processed: 20 });
  });

  it('refuses an array that has lost what was pushed onto it', async () => {
    const crawler = (queue = [{ id: 1 }]) =>
      job(() => queue, { process: ({ id }: Row) => id < 9 && queue.push({ id: id + 1 }) });
    await runAndStop(crawler(), 3, { journal });
    expect(await rejection(runToEnd(crawler(), { journal }))).to.include({ code: 'ERR_CANNOT_RESUME' });
  });

  it('does not run again a record that had failed, and is still in its query', async () => {
    let tries = 0;
    const make = () =>
      job(sources['batches that drain']!, {
        process: (row: Row) => (row.id === 2 ? Promise.reject(new Error(`try ${++tries}`)) : update(row)),
      });
    await runAndStop(make(), 5, { journal });
    expect(await rejection(runToEnd(make(), { journal }))).to.include({ code: 'ERR_STALLED' });
    expect([tries, select(({ runs }) => runs === 1).length]).to.eql([1, 19]);
  });

  it('resumes a pipeline whose cursor cannot be stored by reading past what is done', async () => {
    const written: number[] = [];
    const make = () =>
      pipeline('copy')
        .source(byObjectId() as AsyncIterable<Row>)
        .destination({ write: (rows) => void written.push(...rows.map(({ id }) => id)) });
    await runAndStop(make(), 5, { journal });
    await runToEnd(make(), { journal });
    expect(written).to.eql(upTo(20));
  });

  it('retries entities by finding them again, and says which it could not', async () => {
    class User {
      constructor(readonly id: number) {}
      save() {
        update(this);
      }
    }
    let broken = [3, 4, 5];
    const make = (ids: number[]) =>
      job(() => ids.map((id) => new User(id)), {
        process: (user: User) => (broken.includes(user.id) ? Promise.reject(new Error('no')) : user.save()),
      });
    const { runId } = await runToEnd(make(upTo(6)), { journal });
    const { items } = await ask(journal, (opened) => opened.failures(runId!));
    expect(items[0]).to.deep.include({ recordId: '3', record: { id: 3 }, unretriable: undefined });
    broken = [];
    expect(await runToEnd(make([1, 5, 3, 5]), { journal, retryOf: runId })).to.include({ processed: 1 });
    expect(table.slice(0, 6).map(({ runs }) => runs)).to.eql([1, 1, 1, 0, 0, 1]);
    expect((await warnings()).join()).to.match(/no longer gives its id.*gives its id twice/);
  });
});

describe('A job that could not resume', () => {
  const journal = useJournalLocation();
  const base = { name: 'job', records: () => [1, 2, 3], process() {} };
  class Numbering {
    process(row: object) {
      return row;
    }
  }
  const jobs: [fix: string, make: () => object][] = [
    ['Add them, or an empty snapshot() {}', () => ({ ...base, collect() {} })],
    ['no restore(state)', () => ({ ...base, snapshot: () => 0 })],
    [
      'this.sum changes as it runs',
      () => ({
        ...base,
        sum: 0,
        process(n: number) {
          this.sum += n;
        },
        finish() {},
      }),
    ],
    [
      'snapshot() {} and restore() {}',
      () =>
        pipeline('job')
          .source([{}, {}])
          .transform(new Numbering())
          .destination({ write() {} }),
    ],
  ];
  useWarnings();

  for (const [fix, make] of jobs) {
    it(`is told so once, before its first record: ${fix}`, async () => {
      const said: string[] = [];
      const update = (event: { type: string; message?: string }) => {
        if (event.type === 'warning' || event.type === 'beforeProcess') said.push(event.message ?? 'record');
      };
      await new ProcessorThread(make() as Processor, { update }).runSuccessive({ journal: journal() });
      expect(said[0]).to.include('cannot be resumed').and.include(fix);
      expect(new Set(said.slice(1))).to.eql(new Set(['record']));
    });
  }
});
