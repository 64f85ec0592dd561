import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import ExcelJS from 'exceljs';
import { pipeline, type Row } from 'processor-thread';
import { csvDestination, csvSource } from 'processor-thread/plugins/csv';
import { partsDestination } from 'processor-thread/plugins/files';
import { jsonlDestination } from 'processor-thread/plugins/jsonl';
import { sqlSource } from 'processor-thread/plugins/sql';
import { xlsxDestination, xlsxSource } from 'processor-thread/plugins/xlsx';
import { commandHere } from '../../support/command.js';
import { DATABASE_KINDS, useDatabase } from '../../support/databases.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { writeAll } from '../../support/files.js';
import { run, runWithStops } from '../../support/pipelines.js';
import { range, useWarnings } from '../../support/runs.js';

const open = async (path: string) => (await new ExcelJS.Workbook().xlsx.readFile(path)).worksheets;
const valuesOf = (sheet: ExcelJS.Worksheet, row: number) => [...(sheet.getRow(row).values as unknown[])].slice(1);
const columnOf = (sheet: ExcelJS.Worksheet, at: number) => [...sheet.getColumn(at).values].slice(2);
const formatsOf = (sheet: ExcelJS.Worksheet, row: number) =>
  range(sheet.columnCount).map((at) => sheet.getCell(row, at + 1).numFmt?.replaceAll('\\', ''));
/** A time of day, as exceljs gives it. */
const clock = (time: string) => new Date(`1899-12-30T${time}Z`);

describe('a report', () => {
  const scratch = useScratchFolder();
  const warnings = useWarnings();

  for (const kind of DATABASE_KINDS) {
    describe(`from ${kind}`, () => {
      const database = useDatabase(kind);
      beforeEach(async () => {
        const stamp = database.pick({ sqlite: 'datetime', postgres: 'timestamp', mysql: 'datetime(6)' });
        await database.run(
          `CREATE TABLE sales (id int PRIMARY KEY, zip varchar(9), total decimal(12,2), day date, sold ${stamp},
             opens time, paid boolean, big bigint)`,
          `INSERT INTO sales VALUES
             (1, '10001', 1234.50, '2024-02-29', '2024-02-29 13:14:15.25', '08:30:00', true, 9007199254740993),
             (2, '00501', -0.10, '1899-01-01', NULL, NULL, false, 123456789012)`,
        );
      });
      const first = [1, '10001', 1234.5, new Date('2024-02-29'), new Date('2024-02-29T13:14:15.25Z'), clock('08:30')];

      it('has typed cells in two sheets, from two queries', async () => {
        const path = scratch('report.xlsx');
        const job = pipeline('report')
          .source(sqlSource<Row>(database.url, { query: 'SELECT * FROM sales ORDER BY id' }))
          .source(
            sqlSource<Row>(database.url, { query: 'SELECT max(day) AS latest, sum(total) AS revenue FROM sales' }),
          )
          .destination(xlsxDestination(path, { sheet: 'Sales' }), (row) => ('id' in row ? row : null))
          .destination(
            xlsxDestination(path, {
              sheet: "Ann's sum",
              titles: { revenue: 'Revenue' },
              numberFormats: { revenue: '"€"0.00' },
            }),
            (row) => ('revenue' in row ? row : null),
          );
        expect((await run(job)).result?.files).to.eql([path]);
        const [sales, sum] = await open(path);
        expect(valuesOf(sales, 2)).to.eql([...first, true, '9007199254740993']);
        expect(valuesOf(sales, 3)).to.eql([2, '00501', -0.1, '1899-01-01', undefined, undefined, false, 123456789012]);
        expect(formatsOf(sales, 2).slice(2, 6)).to.eql(['#,##0.00', 'yyyy-mm-dd', 'yyyy-mm-dd hh:mm:ss', 'hh:mm:ss']);
        expect(sales.getCell('H3').numFmt).to.equal('0');
        expect([sum.name, valuesOf(sum, 1)]).to.eql(["Ann's sum", ['latest', 'Revenue']]);
        expect([valuesOf(sum, 2), formatsOf(sum, 2)]).to.eql([
          [first[3], 1234.4],
          ['yyyy-mm-dd', '"€"0.00'],
        ]);
        expect([await warnings(), readdirSync(scratch(''))]).to.eql([[], ['report.xlsx']]);
      });

      it('has typed cells when a table is copied, and when that workbook is', async () => {
        await commandHere(['copy', database.url, scratch('a.xlsx'), '--table', 'sales']);
        await commandHere(['copy', scratch('a.xlsx'), scratch('b.xlsx')]);
        const [sheet] = await open(scratch('b.xlsx'));
        expect(valuesOf(sheet, 2)).to.eql([...first, true, '9007199254740993']);
        expect(readFileSync(scratch('b.xlsx'))).to.eql(readFileSync(scratch('a.xlsx')));
      });

      if (kind === 'postgres') {
        it('takes money and zones, and says when a decimal has to stay text', async () => {
          const query = `SELECT (-1234.5)::money AS a, '2024-01-01 02:00+05:30'::timestamptz AS b, 1 / 3.0 AS c,
            1 / 3.0 AS d, 'NaN'::numeric AS e, 'infinity'::date AS f`;
          const destination = xlsxDestination(scratch('a.xlsx'), { numberFormats: { d: '0.0%' } });
          await run(pipeline().source(sqlSource<Row>(database.url, { query })).destination(destination));
          const third = '0.33333333333333333333';
          const values = [-1234.5, new Date('2023-12-31T20:30Z'), third, 1 / 3, 'NaN', 'infinity'];
          expect(valuesOf((await open(scratch('a.xlsx')))[0], 2)).to.eql(values);
          expect((await warnings()).join()).to.match(
            /^[^']*'0.3+' in the column 'c' has over 15 digits.*"numberFormats"\.$/,
          );
        });
      } else {
        it('gives numbers for a boolean column that holds other numbers', async () => {
          await database.run('INSERT INTO sales (id, paid) VALUES (3, 5)');
          await commandHere(['copy', database.url, scratch('a.xlsx'), '--table', 'sales']);
          expect(columnOf((await open(scratch('a.xlsx')))[0], 7)).to.eql([1, 0, 5]);
        });
      }
    });
  }

  it('keeps the type and format of each cell of another workbook, through a transform', async () => {
    const book = new ExcelJS.Workbook();
    const cells: [unknown, string?][] = [
      [0.15, '0%'],
      ['123'],
      [5011234, '00000-0000'],
      [null],
      [0.1 + 0.2],
      [true],
      ['true'],
      ['2024-01-01'],
      [new Date('2024-01-01'), 'd mmm yy'],
      [12.5, '0.00 "USD"'],
    ];
    const sheet = book.addWorksheet('S');
    sheet.addRows([['id', 'the value'], ...cells.map(([value], id) => [id, value])]);
    for (const [at, [, format]] of cells.entries()) if (format) sheet.getCell(at + 2, 2).numFmt = format;
    await book.xlsx.writeFile(scratch('in.xlsx'));
    const renamed = pipeline()
      .source(xlsxSource(scratch('in.xlsx')))
      .transform((row) => ({ id: row.id, TheValue: row['the value'] }));
    await run(renamed.destination(xlsxDestination(scratch('out.xlsx'))));
    const [copy] = await open(scratch('out.xlsx'));
    const found = cells
      .map((_, at) => copy.getCell(at + 2, 2))
      .map(({ value, numFmt }) => (numFmt ? [value, numFmt] : [value]));
    expect(found).to.eql(cells);
  });

  it('has a frozen header with a filter, and widths that fit, unless told otherwise', async () => {
    const rows = [{ n: 1, text: 'x'.repeat(30), long: 'x'.repeat(500), price: 1234567.5 }];
    await writeAll(xlsxDestination(scratch('a.xlsx'), { numberFormats: { price: '#,##0.00 "USD"' } }), rows);
    const [sheet] = await open(scratch('a.xlsx'));
    expect([sheet.views[0].state, sheet.autoFilter]).to.eql(['frozen', 'A1:D2']);
    const [n, text, long, price] = sheet.columns.map(({ width }) => width);
    expect(n).to.be.below(9);
    expect(text).to.be.within(30, 36);
    expect(long).to.equal(60);
    expect(price).to.be.within('1,234,567.50 USD'.length, 24);

    const options = { freezeHeader: false, filter: false, widths: { n: 12 }, titles: { nn: 'N' } };
    const written = await writeAll(xlsxDestination(scratch('b.xlsx'), options), rows);
    const [plain] = await open(scratch('b.xlsx'));
    expect([plain.views[0].state, plain.autoFilter, plain.columns[0].width]).to.eql(['normal', undefined, 12]);
    expect(written.warnings.join()).to.match(/no column 'nn'.*"titles"/);
    expect(() => xlsxDestination('a.xlsx', { numberFormats: { n: '0 "kg' } })).to.throw(/numberFormats/);
  });

  it('makes numbers and dates of text only in a column that has a format', async () => {
    const rows = ['1.50', '007', '', 'n/a', '2024-02-30', '2024-02-29'].map((a) => ({ a, number: a, day: a }));
    await writeAll(xlsxDestination(scratch('a.xlsx'), { numberFormats: { number: '0.00', day: 'd/m/yy' } }), rows);
    const [sheet] = await open(scratch('a.xlsx'));
    expect(columnOf(sheet, 1).filter(Boolean)).to.eql(['1.50', '007', 'n/a', '2024-02-30', '2024-02-29']);
    expect(columnOf(sheet, 2)).to.eql([1.5, '007', undefined, 'n/a', '2024-02-30', '2024-02-29']);
    expect(columnOf(sheet, 3)).to.eql(['1.50', '007', undefined, 'n/a', '2024-02-30', new Date('2024-02-29')]);
  });

  it('resumes with several sheets, to the same bytes', async () => {
    writeFileSync(
      scratch('in.csv'),
      `id,price\n${range(60)
        .map((id) => `${id},${id ** 3}.25\n`)
        .join('')}`,
    );
    const job = (path: string) =>
      pipeline('report')
        .source(csvSource(scratch('in.csv')))
        .transform((row) => (row.id === '33' ? JSON.parse('{') : row) as Row)
        .destination(xlsxDestination(path, { sheet: 'All', numberFormats: { price: '0.0' } }), { batchSize: 7 })
        .destination(xlsxDestination(path, { sheet: 'Late', numberFormats: { id: '000', price: '0.0' } }), (row) =>
          Number(row.id) >= 40 ? row : null,
        )
        .rejects(xlsxDestination(path, { sheet: 'Rejects' }), ({ line }) => ({ line }));
    await run(job(scratch('whole.xlsx')));
    await runWithStops(() => job(scratch('resumed.xlsx')), scratch('runs.db'), [10, 45]);
    expect(readFileSync(scratch('resumed.xlsx'))).to.eql(readFileSync(scratch('whole.xlsx')));
    const sheets = await open(scratch('resumed.xlsx'));
    expect(sheets.map(({ name, rowCount }) => [name, rowCount])).to.eql([
      ['All', 60],
      ['Late', 21],
      ['Rejects', 2],
    ]);
    expect(formatsOf(sheets[1], 2)).to.eql(['000', '0.0']);
    expect(readdirSync(scratch('')).filter((name) => name.startsWith('.'))).to.eql([]);
  });

  it('goes on with text in a spool of the first release, so that no column is half numbers', async () => {
    const spooled = '<row r="2"><c r="A2" t="inlineStr"><is><t>1.50</t></is></c><c r="B2" s="2"><v>45351</v></c></row>';
    writeFileSync(scratch('.a.xlsx.run-0.spool'), spooled);
    const state = { length: spooled.length, rows: 1, encoder: { names: ['price', 'day'], lastRow: 2 } };
    const schema = { columns: [{ name: 'price', type: 'decimal', nullable: true }], primaryKey: [] } as const;
    await writeAll(xlsxDestination(scratch('a.xlsx')), [{ price: '2.50' }], {
      schema,
      journal: { key: 'run-0', state },
    });
    const [sheet] = await open(scratch('a.xlsx'));
    expect([columnOf(sheet, 1), columnOf(sheet, 2)]).to.eql([['1.50', '2.50'], [new Date('2024-02-29')]]);
  });

  it('refuses any other two destinations on one path, however it is spelt, before it writes', async () => {
    symlinkSync(scratch(''), scratch('link'));
    const pairs = [
      [csvDestination(scratch('a')), jsonlDestination(`${scratch('link')}/./a`)],
      [xlsxDestination(scratch('a'), { sheet: 'one' }), xlsxDestination(scratch('a'), { sheet: 'ONE' })],
      [xlsxDestination(scratch('a')), csvDestination(scratch('a'))],
      [partsDestination(scratch('a')), partsDestination(scratch('a'), { format: 'jsonl' })],
    ];
    for (const [one, other] of pairs) {
      const job = pipeline()
        .source([{ id: 1 }])
        .destination(one);
      for (const both of [job.destination(other), job.rejects(other)]) {
        expect((await rejection(run(both))).message).to.match(/destination 1 .* and the .* both write .*one file/);
      }
    }
    expect(readdirSync(scratch(''))).to.eql(['link']);
  });
});
