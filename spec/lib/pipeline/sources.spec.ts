import { expect } from 'chai';
import { readFileSync, writeFileSync } from 'node:fs';
import { defineSource, pipeline } from 'processor-thread';
import { csvDestination, csvSource } from 'processor-thread/plugins/csv';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { numbered, run, runWithStops } from '../../support/pipelines.js';

describe("a pipeline's several sources", () => {
  const path = useScratchFolder();
  const csvOf = (rows: { id: number }[]) => `id\n${rows.map(({ id }) => `${id}\n`).join('')}`;

  it('resume anywhere, whether or not each has a cursor', async () => {
    writeFileSync(path('a.csv'), csvOf(numbered(3)));
    writeFileSync(path('c.csv'), csvOf(numbered(3, 6)));
    const job = () =>
      pipeline()
        .source(csvSource(path('a.csv')))
        .source(numbered(3, 3))
        .source(() => csvSource(path('c.csv')))
        .destination(csvDestination(path('out.csv')));

    await runWithStops(job, path('runs.db'), [1, 2, 4, 5, 7]);

    expect(readFileSync(path('out.csv'), 'utf8')).to.equal(csvOf(numbered(9)));
  });

  it('refuse to resume in a file that a function gives, if it has changed', async () => {
    let life = 0;
    const job = () => {
      writeFileSync(path('b.csv'), csvOf(numbered(5, life++ * 1000)));
      return pipeline()
        .source(numbered(1))
        .source(() => csvSource(path('b.csv')))
        .destination(csvDestination(path('out.csv')));
    };

    expect((await rejection(runWithStops(job, path('runs.db'), [2]))).code).to.equal('ERR_CANNOT_RESUME');
  });

  it('are each told that the run has completed', async () => {
    const told: string[] = [];
    const source = (name: string) =>
      defineSource({
        name,
        async *batches() {
          yield { records: [name] };
        },
        completed: async () => void told.push(name),
      });

    await run(
      pipeline()
        .source(source('a'))
        .source(() => source('b')),
    );

    expect(told).to.eql(['a', 'b']);
  });
});
