import { expect } from 'chai';
import { readFileSync, writeFileSync } from 'node:fs';
import { pipeline, type Pipeline, type Row } from 'processor-thread';
import { csvDestination, csvSource } from 'processor-thread/plugins/csv';
import { fileDestination, inspectFile } from 'processor-thread/plugins/files';
import { sqliteDestination, sqliteSource } from 'processor-thread/plugins/sqlite';
import { drop, rename } from 'processor-thread/plugins/transforms';
import { xlsxSource } from 'processor-thread/plugins/xlsx';
import { command } from '../../support/command.js';
import { useScratchFolder } from '../../support/environment.js';
import { run, runWithStops } from '../../support/pipelines.js';

const HEADER = 'name,2024,2023,total\n';
const YEARS = `${HEADER}a,1,2,3\nb,4,5,9\n`;

describe("a source's columns", () => {
  const path = useScratchFolder();
  const text = (name: string) => readFileSync(path(name), 'utf8');
  const from = (csv: string): Pipeline<Row> => {
    writeFileSync(path('in.csv'), csv);
    return pipeline().source(csvSource(path('in.csv')));
  };

  for (const [what, csv] of Object.entries({ 'whose names are numbers': YEARS, 'with no row under them': HEADER })) {
    it(`${what} keep their order through a workbook and a table`, async () => {
      const table = [path('a.db'), { table: 't' }] as const;
      await run(from(csv).destination(fileDestination(path('a.xlsx'))));
      await run(
        pipeline()
          .source(xlsxSource(path('a.xlsx')))
          .destination(sqliteDestination(...table)),
      );
      await run(
        pipeline()
          .source(sqliteSource(...table))
          .destination(csvDestination(path('out.csv'))),
      );
      expect(text('out.csv')).to.equal(csv);
    });
  }

  it('keep their order and their values from a CSV straight into a table', async () => {
    await run(from(YEARS).destination(sqliteDestination(path('a.db'), { table: 't' })));
    await run(
      pipeline()
        .source(sqliteSource(path('a.db'), { table: 't' }))
        .destination(csvDestination(path('out.csv'))),
    );
    expect(text('out.csv')).to.equal(YEARS);
  });

  it('keep their order in JSON, and when a run resumes', async () => {
    const job = from(YEARS);
    await runWithStops(() => job.destination(fileDestination(path('out.jsonl'))), path('runs.db'), [0]);
    expect(text('out.jsonl')).to.equal(
      '{"name":"a","2024":"1","2023":"2","total":"3"}\n{"name":"b","2024":"4","2023":"5","total":"9"}\n',
    );
  });

  it('stay beside their neighbours when a transform changes others', async () => {
    const headerOf = async (job: Pipeline<object>) => {
      await run(job.destination(csvDestination(path('out.csv'))));
      return (await inspectFile(path('out.csv'))).headers.join();
    };
    expect(await headerOf(from(YEARS).transform(rename({ name: 'city' })))).to.equal('city,2024,2023,total');
    expect(await headerOf(from(YEARS).transform(drop(['name', '2023'])))).to.equal('2024,total');
    expect(await headerOf(from('a,1\nx,y\n').transform(rename({ a: 'b' })))).to.equal('b,1');
    expect(await headerOf(from('1,a\nx,y\n').transform(rename({ a: 'b' })))).to.equal('1,b');
  });

  it('head no rejects file, nor rows that a transform might have changed', async () => {
    const job = from(HEADER).transform(drop('total'));
    await run(job.destination(csvDestination(path('out.csv'))).rejects(csvDestination(path('bad.csv'))));
    expect([text('out.csv'), text('bad.csv')]).to.eql(['', '']);
  });

  it('head an empty copy, with --null too', async () => {
    writeFileSync(path('in.csv'), HEADER);
    const { stdout } = await command(['copy', path('in.csv'), '-', '--to', 'csv', '--null', 'NA']);
    expect(stdout).to.equal(HEADER);
  });
});
