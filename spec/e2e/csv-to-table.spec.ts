import { expect } from 'chai';
import fc from 'fast-check';
import { writeFileSync } from 'node:fs';
import { defineSource, pipeline, ProcessorThread, type Reject, type Row, type Source } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { sqlDestination } from 'processor-thread/plugins/sql';
import { DATABASE_KINDS, readAll, useDatabase } from '../support/databases.js';
import { useScratchFolder } from '../support/environment.js';
import { useWarnings } from '../support/runs.js';

const cell = fc.constantFrom(
  '',
  ' ',
  'a',
  '007',
  "it's",
  'a\\n',
  '\\N',
  'a\tb',
  'é🙂',
  '5" nail',
  '"x;""y"""',
  '{"m":',
);
const number = fc.constantFrom('1', '-20', '3', '1.5', 'x', '');
const line = fc.tuple(
  number,
  fc.array(cell, { minLength: 1, maxLength: 3 }),
  fc.constantFrom('\n', '\r\n', '\r', '\n\n'),
);

for (const kind of DATABASE_KINDS) {
  describe(`a CSV that goes into ${kind} with no transform`, () => {
    const db = useDatabase(kind);
    const path = useScratchFolder();
    useWarnings();

    async function load(source: Source<Row>, { transformed = false } = {}) {
      await db.run('DROP TABLE IF EXISTS t', 'CREATE TABLE t (id integer PRIMARY KEY, n integer, a text, b text)');
      const rejects: Partial<Reject>[] = [];
      const read = pipeline('load').source(source);
      const job = (transformed ? read.transform((row) => row) : read)
        .destination(sqlDestination(db.url, { table: 't', batchSize: 25 }))
        .rejects(rejects, ({ line, record }) => ({ line, record }));
      const { failures } = await new ProcessorThread(job).runSuccessive();
      return { rows: await db.read('t'), rejects, failed: failures.map(({ record }) => record) };
    }

    it('gives the same rows and rejects as one that passes through a transform', async () => {
      const property = fc.asyncProperty(fc.array(line, { minLength: 60, maxLength: 90 }), async (lines) => {
        const body = lines.map(([n, cells, end], index) => [index % 55, n, ...cells].join(';') + end);
        writeFileSync(path('in.csv'), `id;n;a;b\n${body.join('')}99;1;last;unended`);
        const source = csvSource(path('in.csv'), { delimiter: ';', headerLine: 1, shortRows: 'pad' });

        const loaded = await load(source);

        expect(loaded).to.eql(await load(source, { transformed: true }));
        expect(loaded.rows.length + loaded.rejects.length).to.equal(lines.length + 1);
      });
      await fc.assert(property, { seed: 3, numRuns: 4 });
    });

    it('gives the rows that the reader gives, in a table of text alone', async () => {
      const usual = fc.constantFrom('', ' a ', '007', "it's", '\\N', 'é🙂', '""', '"x,;\t|""y"""', '" "');
      const rare = fc.constantFrom('\\.', '"\\."', '"two\r\nlines"', '5" nail', '"a" ', '\u00a0', '\ufeff');
      const cells = fc.array(fc.oneof({ weight: 150, arbitrary: usual }, rare), { minLength: 2, maxLength: 2 });
      const lines = fc.array(fc.tuple(cells, fc.constantFrom('\n', '\n', '\r\n', '\r', '\n\n', '\n \n')), {
        minLength: 150,
        maxLength: 200,
      });
      const dialect = fc.record({
        delimiter: fc.constantFrom(',', ';', '\t', '|'),
        quote: fc.constantFrom('"', '"', '"', "'"),
      });
      const property = fc.asyncProperty(lines, dialect, async (given, { delimiter, quote }) => {
        await db.run('DROP TABLE IF EXISTS t', 'CREATE TABLE t (a text, b text)');
        const body = given.map(([row, end]) => row.join(delimiter).replaceAll('"', quote) + end);
        writeFileSync(path('in.csv'), `a${delimiter}b\n${body.join('')}`);
        const source = csvSource(path('in.csv'), { delimiter, quote, headerLine: 1 });
        const job = pipeline('load')
          .source(source)
          .destination(sqlDestination(db.url, { table: 't', batchSize: 25 }));

        await new ProcessorThread(job).runSuccessive();

        expect(await db.knex('t').select()).to.eql(await readAll(source));
      });
      await fc.assert(property, { seed: 5, numRuns: 12 });
    });

    it('gives whole rows to a source that wraps it', async () => {
      writeFileSync(path('in.csv'), 'id,a\n1,x\n2,y\n');
      const inner = csvSource(path('in.csv'));
      const shouting = defineSource<Row>({
        ...inner,
        async *batches(context) {
          for await (const batch of inner.batches(context)) {
            yield { ...batch, records: batch.records.map((row) => ({ ...row, a: row.a.toUpperCase() })) };
          }
        },
      });
      expect((await load(shouting)).rows.map(({ a }) => a)).to.eql(['X', 'Y']);
    });
  });
}
