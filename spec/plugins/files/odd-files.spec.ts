import { readFileSync, writeFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import ExcelJS from 'exceljs';
import yazl from 'yazl';
import { fileSource, type FileSourceOptions } from 'processor-thread/plugins/files';
import { commandHere } from '../../support/command.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { inPieces, readAll } from '../../support/files.js';

describe('fileSource', () => {
  const scratch = useScratchFolder();
  const file = (name: string, content: string | Buffer) => (writeFileSync(scratch(name), content), scratch(name));
  const read = (path: string, options?: FileSourceOptions) => readAll(fileSource(path, options));

  async function zip(name: string, files: Record<string, string>) {
    const archive = new yazl.ZipFile();
    for (const [inner, text] of Object.entries(files)) archive.addBuffer(Buffer.from(text), inner, { compress: false });
    archive.end();
    return file(name, await buffer(archive.outputStream));
  }

  describe('on a zip', () => {
    it('reads its one file, from a stream too, and resumes', async () => {
      const path = await zip('a.zip', { '__MACOSX/._a.tsv': 'junk', 'in/a.tsv': 'a,b\tc\n1,2\t3\n4,5\t6\n' });
      const { rows, cursors } = await read(path);
      expect(rows.map(({ c }) => c)).to.eql(['3', '6']);
      expect((await readAll(fileSource(path), cursors[0])).rows).to.eql(rows.slice(1));
      expect((await readAll(fileSource(inPieces(readFileSync(path), 2, 50)))).rows).to.eql(rows);
    });

    it('refuses several files, and one that is damaged', async () => {
      const several = await zip('a.zip', { 'a.csv': 'a\n1\n', 'b.csv': 'a\n2\n' });
      expect((await rejection(read(several))).message).to.include("2 files, such as 'a.csv', 'b.csv'");
      const bytes = readFileSync(await zip('a.zip', { 'a.csv': 'name\nAnn\n' }));
      bytes.write('E', bytes.indexOf('Ann'));
      expect((await rejection(read(file('a.zip', bytes)))).message).to.include('checksum');
    });
  });

  describe('on JSON', () => {
    const rows = [{ id: 1, note: '}]"' }, { id: 2 }];
    const wrapped = { count: 2, meta: { users: [] }, body: { users: rows, next: null }, last: true };

    async function expectRows(text: string, options: FileSourceOptions, expected: object[]) {
      const source = fileSource(file('a.json', text), options);
      const whole = await readAll(source);
      expect(whole).to.deep.include({ rows: expected, warnings: [], errors: [] });
      expect(await source.total?.()).to.equal(expected.length);
      const byteByByte = await readAll(fileSource(inPieces(text, ...Buffer.from(text).keys()), options));
      expect(byteByByte).to.deep.include({ rows: expected, lines: whole.lines });
      for (const [index, cursor] of whole.cursors.entries()) {
        const rest = { rows: expected.slice(index + 1), lines: whole.lines.slice(index + 1) };
        expect(await readAll(source, cursor)).to.deep.include(rest);
      }
    }

    it('names the list inside an object, and reads it when told to', async () => {
      const [line, pretty] = [JSON.stringify(wrapped), JSON.stringify(wrapped, null, 2)];
      expect((await read(file('a.json', line))).warnings.join()).to.include('"records" to "body.users"');
      expect((await rejection(read(file('a.json', pretty)))).message).to.include('"records" to "body.users"');
      await expectRows(pretty, { records: 'body.users' }, rows);
      await expectRows(`${line}\n${line}\n`, { records: 'body.users' }, [...rows, ...rows]);
      for (const text of [line, pretty]) await expectRows(text, { records: false }, [wrapped]);
    });

    it('refuses an object that lacks the list, or is cut short anywhere', async () => {
      const text = JSON.stringify(wrapped);
      expect((await rejection(read(file('a.json', text), { records: 'body.user' }))).message).to.include('no list');
      for (let length = 0; length < text.length; length++) {
        const source = fileSource(inPieces(text.slice(0, length)), { format: 'json', records: 'body.users' });
        expect((await rejection(readAll(source))).code).to.equal('ERR_JSON');
      }
    });

    it('reads objects of several lines, one after another', async () => {
      const text = rows.map((row) => JSON.stringify(row, null, 2).replaceAll('\n', '\r\n')).join('\r\n');
      await expectRows(text, {}, rows);
      expect((await rejection(read(file('a.json', text.slice(0, -1))))).message).to.match(/line 5: .*cut short/);
    });

    it('takes an order with its items for a record, and a page for a page', async () => {
      expect((await read(file('a.json', '{"data":[],"next":null}'))).warnings).to.have.length(1);
      expect((await read(file('a.jsonl', '{"id":1,"items":[{"sku":"a"}]}\n'))).warnings).to.eql([]);
      expect((await read(file('a.jsonl', '{"data":[{"id":1}]}\n'.repeat(2)))).warnings).to.have.length(1);
    });
  });

  describe('on a workbook', () => {
    async function save(fill: (sheet: ExcelJS.Worksheet, book: ExcelJS.Workbook) => void) {
      const book = new ExcelJS.Workbook();
      fill(book.addWorksheet('S'), book);
      await book.xlsx.writeFile(scratch('in.xlsx'));
      return scratch('in.xlsx');
    }

    it('reads a string that is there twice, and does without styles', async () => {
      const relation = (type: string, target: string) =>
        `<Relationship Id="${type}" Type="x/${type}" Target="${target}"/>`;
      const path = await zip('a.xlsx', {
        '_rels/.rels': `<R>${relation('officeDocument', 'xl/workbook.xml')}</R>`,
        'xl/_rels/workbook.xml.rels': `<R>${relation('worksheet', 's.xml')}${relation('styles', 'styles.xml')}</R>`,
        'xl/workbook.xml': '<workbook><sheet name="S" r:id="worksheet"/></workbook>',
        'xl/s.xml': `<s><row><c t="inlineStr"><is><t>code</t></is><v>code</v></c></row>
          <row><c t="inlineStr"><v>42</v><is><r><t>4</t></r><r><t>2</t></r></is></c></row><row><c s="1"><v>7</v></c></row></s>`,
      });
      const { rows, warnings } = await read(path);
      expect(rows).to.eql([{ code: '42' }, { code: '7' }]);
      expect(warnings.join()).to.match(/line 3: .*lost its number formats/);
    });

    it('keeps the zeros of a code, and takes no unit for a date', async () => {
      const formats: [format: string, value: number, text: string][] = [
        ['00000-0000', 5011234, '00501-1234'],
        ['000\\-00\\-0000;@', 1234567, '001-23-4567'],
        ['[<=99999]00000;00000-0000', 501, '00501'],
        ['"INV-"0000', 42, 'INV-0042'],
        ['00', 1234, '1234'],
        ['0 000', 1234, '1234'],
        ['00.00', 5, '5'],
        ['#,##0.00 USD', 12.5, '12.5'],
        ['0 hrs', 12, '12'],
        ['mm:ss.00', 0.5, '12:00:00'],
      ];
      const path = await save((sheet) => {
        sheet.addRow(['value']);
        for (const [format, value] of formats) sheet.addRow([value]).getCell(1).numFmt = format;
      });
      expect((await read(path)).rows.map(({ value }) => value)).to.eql(formats.map(([, , text]) => text));
    });

    it('says when the rows are in a hidden sheet, and not when a list is', async () => {
      const withHidden = (visible: unknown[][]) =>
        save((sheet, book) => {
          sheet.addRows(visible);
          book.addWorksheet('Orders', { state: 'hidden' }).addRows([
            ['id', 'name'],
            [1, 'Ann'],
          ]);
        });
      expect((await read(await withHidden([['Enable macros']]))).warnings.join()).to.match(/hidden 'Orders'.*"sheet"/);
      expect((await read(await withHidden([['sku'], ['a']]))).warnings).to.eql([]);
    });

    it('says when the results of formulas may be placeholders', async () => {
      const withResults = (...results: number[]) =>
        save((sheet, book) => {
          book.calcProperties.fullCalcOnLoad = true;
          sheet.addRows([['id', 'total'], ...results.map((result) => [1, { formula: 'A2*2', result }])]);
        });
      expect((await read(await withResults(0, 0))).warnings.join()).to.match(/B2 is read as 0/);
      expect((await read(await withResults(0, 2))).warnings).to.eql([]);
    });

    it('follows a repeated header, on a resume too, and reads a note that stands apart', async () => {
      const path = await save((sheet) =>
        sheet.addRows([
          ['id', 'name'],
          [1, 'Ann'],
          ['name', 'id'],
          ['Bob', 2],
          ['Cy', 3, null, 'check'],
        ]),
      );
      const { rows, cursors } = await read(path);
      expect(rows.slice(1)).to.eql([
        { id: '2', name: 'Bob' },
        { id: '3', name: 'Cy', column_4: 'check' },
      ]);
      expect((await readAll(fileSource(path), cursors[1])).rows).to.eql(rows.slice(2));
    });
  });

  it('is explained in flags under the command, and those flags mend it', async () => {
    const cases: [name: string, text: string, advice: string, flags: string[]][] = [
      ['a.csv', 'id^name\n1^Ann\n', "use --delimiter '^'", ['--delimiter', '^']],
      ['a.csv', 'id,name\n1,"a"b\n', 'use --quote none', ['--quote', 'none']],
      ['a.csv', '1,5\n2,6\n', 'use --headers.', ['--headers', 'id,n']],
      ['a.csv', 'id,name\n1,\\N\n', 'use --escape. If it is text, use --no-escape', ['--no-escape']],
      ['a.csv', 'id,name\n1,a\n2\n', 'Use --short-rows pad or --short-rows fail', ['--short-rows', 'pad']],
      ['a.json', '{\n"data": [{"id": 1}]}', 'use --records data', ['--records', 'data']],
      ['a.xlsx', 'id,name\n1,Ann\n', 'use --from csv', ['--from', 'csv']],
    ];
    for (const [name, text, advice, flags] of cases) {
      const { stderr } = await commandHere(['inspect', file(name, text)]);
      expect(stderr)
        .to.include(advice)
        .and.not.match(/option "|Source|\.js\b/);
      expect(await commandHere(['inspect', scratch(name), ...flags])).to.include({ code: 0, stderr: '' });
    }
  });
});
