import { expect } from 'chai';
import { writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { defineSource, workflow, type Source } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { jsonlSource } from 'processor-thread/plugins/jsonl';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { range } from '../../support/runs.js';
import { fail, run } from './support.js';

type Row = Record<string, unknown>;

describe('slices of a file', () => {
  const path = useScratchFolder();
  const csv = (count: number) =>
    `id,note\n${range(count)
      .map((id) => `${id},"é\n${id}"\n`)
      .join('')}`;
  const flowOf = (source: Source<Row>, size: number, process: (id: number) => unknown) =>
    workflow('flow', { concurrency: 1 }).slices(
      'rows',
      source,
      (rows) => ({ records: () => rows, process: ({ id }: Row) => process(Number(id)) }),
      { ratios: { 0: size }, maxFailures: 0 },
    );

  for (const [kind, name, content, sourceOf] of [
    ['CSV', 'in.csv', csv(25), csvSource],
    ['gzipped CSV', 'in.csv.gz', gzipSync(csv(25)), csvSource],
    [
      'JSON Lines',
      'in.jsonl',
      range(25)
        .map((id) => `{"id":${id}}\n`)
        .join(''),
      jsonlSource,
    ],
  ] as const) {
    it(`give each record of ${kind} once, through a resume inside a slice`, async () => {
      writeFileSync(path(name), content);
      const [seen, options] = [[] as number[], { journal: path('runs.db') }];
      const source = sourceOf(path(name)) as Source<Row>;
      await rejection(
        run(
          flowOf(source, 10, (id) => (id === 14 ? fail('no') : seen.push(id))),
          options,
        ),
      );
      expect(
        await run(
          flowOf(source, 10, (id) => seen.push(id)),
          options,
        ),
      ).to.include({ status: 'completed' });
      expect(seen).to.have.members(range(25)).and.length(25);
    });
  }

  for (const hasCursors of [true, false]) {
    it(hasCursors ? 'begin at their cursors' : 'pass over what is before them, with no cursors', async () => {
      let [read, completed] = [0, 0];
      const source = defineSource<Row>({
        name: 'thirty',
        total: async () => 30,
        fingerprint: async () => 'same',
        completed: async () => void completed++,
        async *batches({ cursor = 0 }) {
          for (let id = cursor as number; id < 30; id++, read++) {
            yield { records: [{ id }], ...(hasCursors && { cursorAfter: () => id + 1 }) };
          }
        },
      });
      const seen: number[] = [];
      await run(flowOf(source, 5, (id) => seen.push(id)));
      expect([seen, completed]).to.eql([range(30), 1]);
      expect(read <= 60).to.equal(hasCursors);
    });
  }

  it('refuse a file that has changed, during the run and on a resume', async () => {
    writeFileSync(path('in.csv'), csv(20));
    const seen: number[] = [];
    const flow = flowOf(
      csvSource(path('in.csv')),
      10,
      (id) => seen.push(id) === 10 && writeFileSync(path('in.csv'), csv(21)),
    );
    const attempt = async () => (await rejection(run(flow, { journal: path('runs.db') }))).message;
    expect([await attempt(), await attempt()].join()).to.match(/(in\.csv has changed since it was cut.*){2}/);
    writeFileSync(path('in.csv'), csv(20));
    await run(flow, { journal: path('runs.db') });
    expect(seen).to.eql(range(20));
  });

  it('refuse what can be read only once', async () => {
    const { message } = await rejection(run(flowOf(csvSource(Readable.from(csv(2))), 1, () => {})));
    expect(message).to.include('split()');
  });
});
