import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import ExcelJS from 'exceljs';
import fc from 'fast-check';
import { fileSource, inspectFile } from 'processor-thread/plugins/files';
import { xlsxDestination, xlsxSource } from 'processor-thread/plugins/xlsx';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { inPieces, readAll, seeded, writeAll } from '../../support/files.js';

describe('workbooks', () => {
  const scratch = useScratchFolder();

  async function save(sheets: Record<string, unknown[][]>, adjust?: (book: ExcelJS.Workbook) => void) {
    const book = new ExcelJS.Workbook();
    for (const [name, rows] of Object.entries(sheets)) book.addWorksheet(name).addRows(rows);
    adjust?.(book);
    await book.xlsx.writeFile(scratch('in.xlsx'));
    return scratch('in.xlsx');
  }

  describe('xlsxSource', () => {
    for (const date1904 of [false, true]) {
      it(`gives each kind of cell as text, with dates from ${date1904 ? 1904 : 1900}`, async () => {
        const cells: Record<string, [value: unknown, text: string, format?: string]> = {
          text: ['00501', '00501'],
          rich: [{ richText: [{ text: 'a ' }, { text: '<b>', font: { bold: true } }] }, 'a <b>'],
          money: [1234.5, '1234.5', '#,##0.00 "days";[Red]-0'],
          small: [1e-7, '0.0000001'],
          zip: [501, '00501', '00000'],
          yes: [true, 'true'],
          day: [new Date('2024-02-29'), '2024-02-29'],
          at: [new Date('2024-02-29T13:14:15.678Z'), '2024-02-29T13:14:15.678', 'dd/mm/yyyy hh:mm'],
          time: [0.5, '12:00:00', 'h:mm'],
          span: [1.5, '36:00:00', '[h]:mm:ss'],
          sum: [{ formula: '1+1', result: 2 }, '2'],
          error: [{ error: '#N/A' }, '#N/A'],
          none: [null, ''],
        };
        const all = Object.values(cells);
        const path = await save({ S: [Object.keys(cells), all.map(([value]) => value)] }, (book) => {
          book.properties.date1904 = date1904;
          all.forEach(([, , format], index) => format && (book.worksheets[0].getCell(2, index + 1).numFmt = format));
        });
        expect((await readAll(xlsxSource(path))).rows.map(Object.values)).to.eql([all.map(([, text]) => text)]);
      });
    }

    it('finds the table under a title, from a stream too, and resumes at any row', async () => {
      const path = await save({ S: [[null, 'Stock'], [], [null, ' SKU ', 'qty'], [null, 'a', 1], [], [null, 'b', 2]] });
      const source = xlsxSource(path, { columns: ['sku'] });
      const { rows, lines, cursors } = await readAll(source);
      expect([rows.map(({ sku }) => sku), lines, await source.total?.()]).to.eql([['a', 'b'], [4, 6], 2]);
      expect((await readAll(source, cursors[0])).rows).to.eql([{ sku: 'b', qty: '2' }]);
      expect((await readAll(fileSource(inPieces(readFileSync(path), 1, 100)))).rows[0]).to.eql({ SKU: 'a', qty: '1' });
      expect(await inspectFile(path)).to.include({ format: 'xlsx', sheet: 'S', headerLine: 3, rows: 2 });
    });

    it('never leaves a sheet out in silence', async () => {
      const table = (name: string) => [
        [name, 'n'],
        ['x', 1],
      ];
      const path = await save({ Notes: [['Read me']], A: table('a'), B: table('b') });
      expect((await rejection(readAll(xlsxSource(path)))).message).to.match(/'A', 'B'.*"sheet"/);
      for (const options of [{ sheet: 'b' }, { sheet: 3 }, { columns: ['b'] }]) {
        expect((await readAll(xlsxSource(path, options))).rows).to.eql([{ b: 'x', n: '1' }]);
      }
      expect((await rejection(readAll(xlsxSource(path, { sheet: 'C' })))).code).to.equal('ERR_SHEET');
      const { rows, warnings } = await readAll(xlsxSource(await save({ Notes: [['Read me']], A: table('a') })));
      expect(rows).to.have.length(1);
      expect(warnings[0]).to.include("not 'Notes'");
    });

    it('fails a row with a stray cell or a formula that has no result', async () => {
      const path = await save({
        S: [
          ['a', 'b'],
          [1, 2],
          [1, 2, 3],
          [1, { formula: 'A1' }],
        ],
      });
      expect((await readAll(xlsxSource(path))).errors.map(({ code }) => code)).to.eql([
        'ERR_EXTRA_CELLS',
        'ERR_FORMULA',
      ]);
    });

    it('gives the right rows or an error, whichever byte is damaged', async () => {
      await writeAll(xlsxDestination(scratch('out.xlsx')), [{ a: 'x', b: 1 }]);
      const bytes = readFileSync(scratch('out.xlsx'));
      for (let offset = 0; offset < bytes.length; offset += 23) {
        writeFileSync(scratch('bad.xlsx'), bytes.with(offset, bytes[offset] ^ 4));
        await readAll(xlsxSource(scratch('bad.xlsx'))).then(
          ({ rows }) => expect(rows).to.eql([{ a: 'x', b: '1' }]),
          (error) => expect(error.name).to.equal('ProcessorError'),
        );
      }
      expect((await rejection(readAll(xlsxSource(inPieces(bytes.subarray(0, 900)))))).message).to.include('cut short');
    });
  });

  describe('xlsxDestination', () => {
    it('writes what another library reads, with text always as text', async () => {
      const at = new Date('2024-02-29T13:14:15Z');
      const rows = [{ formula: '=1+1', zip: '00501', n: -5.5, yes: true, at, id: 2n ** 60n + 1n }, { late: ' <&> ' }];
      await writeAll(xlsxDestination(scratch('out.xlsx'), { sheet: 'R&D' }), rows);
      const book = await new ExcelJS.Workbook().xlsx.readFile(scratch('out.xlsx'));
      const [, , first, second] = book.getWorksheet('R&D')?.getSheetValues() as unknown[][];
      expect(first.slice(1)).to.eql(['=1+1', '00501', -5.5, true, at, '1152921504606846977']);
      expect([second[7], book.worksheets[0].getCell('G1').value]).to.eql([' <&> ', 'late']);
    });

    it('refuses text that no cell can hold', async () => {
      const { refusals } = await writeAll(xlsxDestination(scratch('out.xlsx')), [{ a: 'x'.repeat(32_768) }]);
      expect(refusals[0].error.message).to.include('32767');
    });

    it('keeps any text, and rows of nothing', async () => {
      const text = fc.string({
        unit: fc.constantFrom('_x0041', '_', '\0', '\r', '\n', ' ', '<', '&', '🙂', '\uffff', '\ud800'),
      });
      const table = fc.array(fc.record({ a: text, b: text }, { noNullPrototype: true }), { minLength: 1 });
      const property = fc.asyncProperty(table, async (rows) => {
        await writeAll(xlsxDestination(scratch('out.xlsx')), [...rows, { a: null }]);
        expect((await readAll(xlsxSource(scratch('out.xlsx')))).rows).to.eql([...rows, { a: '', b: '' }]);
      });
      await fc.assert(property, { ...seeded, numRuns: 30 });
    });
  });
});
