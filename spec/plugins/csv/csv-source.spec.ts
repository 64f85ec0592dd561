import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import Papa from 'papaparse';
import { csvSource, type CsvSourceOptions } from 'processor-thread/plugins/csv';
import { rejection, sharedData, useScratchFolder } from '../../support/environment.js';
import { inPieces, readAll, seeded } from '../../support/files.js';

const read = (content: string | Buffer, options?: CsvSourceOptions) => readAll(csvSource(inPieces(content), options));
const refusal = (content: string | Buffer, options?: CsvSourceOptions) => rejection(read(content, options));

describe('csvSource', () => {
  const scratch = useScratchFolder();
  const file = (content: string | Buffer) => (writeFileSync(scratch('in.csv'), content), scratch('in.csv'));

  it('reads every csv-spectrum pair', async function () {
    const folder = sharedData(this, 'csv-spectrum');
    const names = readdirSync(folder).filter((name) => name.endsWith('.csv'));
    expect(names).to.have.length(11);
    for (const name of names) {
      const expected = JSON.parse(readFileSync(join(folder, name.replace('.csv', '.json')), 'utf8'));
      expect((await readAll(csvSource(join(folder, name)))).rows, name).to.eql(expected);
    }
  });

  it('keeps the leading zeros of real zip codes', async function () {
    const source = csvSource(sharedData(this, 'zipcodes.csv'), { columns: ['Zip Code'] });
    const { rows } = await readAll(source);
    expect(rows.filter((row) => row['Zip Code'].startsWith('0'))).to.have.length(3256);
    expect([rows.length, await source.total?.()]).to.eql([42_049, 42_049]);
  });

  describe('a file as people save it', () => {
    const clean = 'sku,name,qty\n00501,José €,1\n0E8,NA,2\n1-2,x,3\n';
    const rows = [
      { sku: '00501', name: 'José €', qty: '1' },
      { sku: '0E8', name: 'NA', qty: '2' },
      { sku: '1-2', name: 'x', qty: '3' },
    ];
    const forms: Record<string, [string | Buffer, object]> = {
      clean: [clean, { format: 'csv', encoding: 'utf-8', delimiter: ',', headerLine: 1, gzip: false }],
      'with a byte-order mark': [`\ufeff${clean}`, { encoding: 'utf-8' }],
      'in UTF-16LE': [iconv.encode(`\ufeff${clean}`, 'utf-16le'), { encoding: 'utf-16le' }],
      'in UTF-16BE with no mark': [iconv.encode(clean, 'utf-16be'), { encoding: 'utf-16be' }],
      'in Windows-1252': [iconv.encode(clean, 'windows-1252'), { encoding: 'windows-1252' }],
      gzipped: [gzipSync(clean), { gzip: true }],
      'with semicolons': [clean.replaceAll(',', ';'), { delimiter: ';' }],
      'with tabs': [clean.replaceAll(',', '\t'), { delimiter: '\t' }],
      'with pipes': [clean.replaceAll(',', '|'), { delimiter: '|' }],
      'with a sep= line': [`sep=^\r\n${clean.replaceAll(',', '^')}`, { delimiter: '^', headerLine: 2 }],
      'with CR line ends': [clean.replaceAll('\n', '\r'), {}],
      'with mixed line ends and none at the end': [clean.replace('\n', '\r\n').replace('1\n', '1\r').trim(), {}],
      'with blank rows': [`\n${clean.replace('1\n', '1\n\n  \n,,\n')},,\n\n`, { headerLine: 2 }],
      'with a title': [`Stock,,\n,,\n${clean}`, { headerLine: 3 }],
      'with export details': [`# From: shop\nDate,2024-01-01\n${clean}`, { headerLine: 3 }],
      'with empty columns around': [clean.replace(/.+/g, ',$&,,'), {}],
      'with spaces around header names': [clean.replace('sku,name,qty', ' sku ,name , qty'), {}],
      'with a space after each comma': [clean.replaceAll(',', ', '), { spaceAfterDelimiter: true }],
      'with a space after each comma but before a quote': [clean.replaceAll(',', ', ').replace(' NA', '"NA"'), {}],
      'with every cell quoted': [clean.replace(/[^,\n]+/g, '"$&"'), {}],
    };
    for (const [name, [content, facts]] of Object.entries(forms)) {
      it(`gives the same rows ${name}, cut anywhere and resumed anywhere`, async () => {
        const source = csvSource(file(content));
        const whole = await readAll(source);
        expect(whole).to.deep.include({ rows, errors: [] });
        expect(whole.facts).to.include(facts);
        expect(await source.total?.()).to.equal(3);
        const byteByByte = await readAll(csvSource(inPieces(content, ...Buffer.from(content).keys())));
        expect(byteByByte).to.deep.include({ rows, lines: whole.lines });
        for (const [index, cursor] of whole.cursors.entries()) {
          const rest = { rows: rows.slice(index + 1), lines: whole.lines.slice(index + 1) };
          expect(await readAll(source, cursor)).to.deep.include(rest);
        }
      });
    }
  });

  it('keeps a last row of totals, and warns of it', async () => {
    const { rows, warnings } = await read('sku,qty\na,1\nb,2\nTotal,3\n');
    expect(rows).to.have.length(3);
    expect(warnings.join()).to.include("line 4: the row named 'Total'");
    expect((await read('kind,qty\nTotal,1\nTotal,2\n')).warnings).to.eql([]);
  });

  describe('quotes', () => {
    it('gives the same rows wherever a read ends', async () => {
      const text = 'id,t\r\n1,"up\r\n2,down"\r\n3,"€🙂 ""x"""\r\n';
      const rows = [
        { id: '1', t: 'up\r\n2,down' },
        { id: '3', t: '€🙂 "x"' },
      ];
      for (const bytes of [Buffer.from(text), iconv.encode(`\ufeff${text}`, 'utf-16le')]) {
        for (const cut of bytes.keys()) {
          const source = csvSource(inPieces(bytes, cut), { delimiter: ',', headerLine: 1 });
          expect(await readAll(source)).to.deep.include({ rows, lines: [2, 4] });
        }
      }
      expect(await csvSource(file(text)).total?.()).to.equal(2);
    });

    it('takes a quote inside a cell as text', async () => {
      expect((await read('id,t\n1,5" nail\n2,nut\n3,bolt')).rows.map(({ t }) => t)).to.eql(['5" nail', 'nut', 'bolt']);
    });

    it('names the line of a quote that never closes', async () => {
      expect((await refusal('id,t\n1,a\n2,"b\n3,c\n')).message).to.match(/line 3: a quote opens/);
      expect((await refusal('id,t\n1,"a\n2,b\n3,"c"\n')).message).to.match(/line 2: a quote opens/);
      expect((await refusal('id,"t\n1,a\n')).message).to.match(/line 1: a quote opens/);
    });

    it('gives up on an open quote without reading an endless file', async () => {
      const endless = Readable.from(
        (function* () {
          yield 'id,t\n1,a\n2,"b\n';
          for (;;) yield '3,c\n'.repeat(20_000);
        })(),
      );
      const error = await rejection(readAll(csvSource(endless)));
      expect(error.message).to.match(/line 3: a quote opens.*maxRowSize/);
      expect(endless.destroyed).to.equal(true);
    });

    it('fails a row with text after a closing quote, unless quotes are off', async () => {
      const text = 'id,t\n1,"5" nail\n2,nut\n';
      expect((await read(text)).errors.map(({ code }) => code)).to.eql(['ERR_CSV_QUOTE']);
      expect(await read(text, { quote: false })).to.deep.nested.include({ 'rows[0].t': '"5" nail', errors: [] });
    });
  });

  describe('headers', () => {
    it('refuses a repeated header, or renames it', async () => {
      expect((await refusal('qty,sku,qty\n1,2,3')).message).to.match(/'qty'.*duplicateHeaders/);
      const { rows } = await read('qty,qty,qty_2\n1,2,3', { duplicateHeaders: 'rename' });
      expect(rows).to.eql([{ qty: '1', qty_3: '2', qty_2: '3' }]);
    });

    it('takes any name as an ordinary column', async () => {
      const { rows } = await read('__proto__,a"b; drop table t,constructor\n1,2,3');
      expect(JSON.stringify(rows)).to.equal('[{"__proto__":"1","a\\"b; drop table t":"2","constructor":"3"}]');
    });

    it("gives named columns the job's spelling, and names all that are missing", async () => {
      expect((await read('ZIP code,x\n1,2', { columns: ['zip_code'] })).rows).to.eql([{ zip_code: '1', x: '2' }]);
      expect((await refusal('a,b\n1,2', { columns: ['c', 'd'] })).message).to.match(/no column 'c', 'd'.*'a', 'b'/);
      expect((await refusal('Id,ID\n1,2', { columns: ['id'] })).code).to.equal('ERR_AMBIGUOUS');
      expect((await refusal('key,value\na,b\nemail,x', { columns: ['email'] })).code).to.equal('ERR_MISSING_COLUMN');
    });

    it('names a column that has values but no header', async () => {
      for (const options of [{}, { delimiter: ',', headerLine: 1 }]) {
        expect((await read(',a\n0,x\n', options)).rows).to.eql([{ column_1: '0', a: 'x' }]);
      }
    });

    it('warns when the first row may be a record or a title, and drops nothing', async () => {
      const doubts = {
        '1,Bob,2024-01-02\n2,Al,2024-01-03\n': /line 1 .* like a record.*"headers"/,
        'Sales, March\nid,name\n1,a\n2,b\n': /line 2 .* like a header.*"headerLine"/,
        'Customers\n\nemail\na@example.com\n': /line 3 .* like a header/,
        'name,2023,2024\na,1,2\nb,3,4\n': /^$/,
        'name,qty\na,\nb,1\nc,2\n': /^$/,
        'name,city\n\na,b\n\nc,d\n': /^$/,
      };
      for (const [text, doubt] of Object.entries(doubts)) {
        const { rows, warnings } = await read(text);
        expect(warnings.join(), text).to.match(doubt);
        expect(rows).to.have.length(text.trim().split(/\n+/).length - 1);
        expect((await read(text, { headerLine: 1 })).warnings).to.eql([]);
      }
    });

    it('matches a name that has an invisible space in it', async () => {
      expect((await read('sku\u200b\n1\n', { columns: ['sku'] })).rows).to.eql([{ sku: '1' }]);
    });

    it('reads a file with no header', async () => {
      expect((await read('1;2\n3;4', { headers: ['a', 'b'] })).rows.map(({ a }) => a)).to.eql(['1', '3']);
    });

    it('says what is ambiguous, and which option settles it', async () => {
      expect((await refusal('a,b;c\n1,2;3')).message).to.include('"delimiter"');
      const names = 'name\nSmith, John\nDoe, Jane';
      expect((await refusal(names)).message).to.include('"headerLine" to 1 or 2');
      expect((await read(names, { headerLine: 1, delimiter: '\t' })).rows).to.have.length(2);
      expect((await read('a "b\nx,y\n1,2', { headerLine: 2 })).rows).to.eql([{ x: '1', y: '2' }]);
    });

    it('warns of an empty file, and refuses one that is not text', async () => {
      expect((await read('')).warnings[0]).to.include('is empty');
      expect((await refusal('', { columns: ['a'] })).code).to.equal('ERR_MISSING_COLUMN');
      expect((await refusal('PK\x03\x04....')).message).to.include('xlsxSource');
      expect((await refusal('<!DOCTYPE html>')).message).to.include('web page');
    });
  });

  describe('rows of the wrong length', () => {
    it('fails one with extra cells, with its line', async () => {
      const { rows, errors } = await read('a,b\n1,2,\n3,4,5\n6,7');
      expect(rows).to.have.length(3);
      expect(errors).to.have.length(1);
      expect(errors[0].message).to.match(/line 3: cell 3 holds '5'/);
    });

    it('sees a value however far out it is, and limits the columns', async () => {
      expect((await read(`a,b\n1,2\n3,4${','.repeat(20_000)}x,\n`)).errors).to.have.length(1);
      expect((await refusal('a,'.repeat(20_000))).message).to.include('more than 16384 columns');
    });

    it('does not take a short header for a title', async () => {
      expect((await read('a,b\n1,2,3\n4,5,6')).errors).to.have.length(2);
    });

    it('pads a short one with one warning, or fails it', async () => {
      const text = 'a,b\n1\n2,3\n4';
      const { rows, warnings } = await read(text);
      expect([rows[0], warnings.length]).to.eql([{ a: '1', b: '' }, 1]);
      expect((await read(text, { shortRows: 'fail' })).errors).to.have.length(2);
    });
  });

  describe('encodings', () => {
    const plain = `id,t\n${'1,plain text\n'.repeat(50_000)}`;

    it('reads Windows-1252 whose first odd byte comes late', async () => {
      const { rows, facts, warnings } = await readAll(csvSource(file(Buffer.from(`${plain}2,\x80\x93\n`, 'latin1'))));
      expect([rows.at(-1)?.t, facts.encoding, warnings.length]).to.eql(['€“', 'windows-1252', 1]);
    });

    it('shows what it made of another Latin code page, and names the option that reads it right', async () => {
      const polish = iconv.encode('id,city\n1,Wrocław\n', 'windows-1250');
      expect((await read(polish)).warnings.join()).to.match(/'Wroc³aw'.*"encoding".*"windows-1250"/);
      expect(await read(polish, { encoding: 'windows-1250' })).to.deep.include({
        rows: [{ id: '1', city: 'Wrocław' }],
        warnings: [],
      });
    });

    it('names the line where two encodings meet, in either order', async () => {
      const [utf8, ansi] = [Buffer.from('2,é\n'), Buffer.from('2,é\n', 'latin1')];
      for (const [first, second] of [
        [utf8, ansi],
        [ansi, utf8],
      ]) {
        const error = await refusal(Buffer.concat([Buffer.from(plain), first, Buffer.from('3,x\n'), second]));
        expect(error.message).to.match(/line 50004: .*"encoding"/);
      }
    });

    it('asks for the name of another code page, and resumes in it', async () => {
      for (const [encoding, t] of [
        ['windows-1251', 'Привет'],
        ['shift_jis', 'こんにちは表'],
      ]) {
        const path = file(iconv.encode(`id,t\n1,${t}\n2,${t}\n`, encoding));
        expect((await rejection(readAll(csvSource(path)))).code).to.equal('ERR_ENCODING');
        const { cursors } = await readAll(csvSource(path, { encoding }));
        expect((await readAll(csvSource(path, { encoding }), cursors[0])).rows).to.eql([{ id: '2', t }]);
      }
    });

    it('refuses UTF-16 that ends in half a character', async () => {
      expect((await refusal(iconv.encode('\ufeffa\n1', 'utf-16le').subarray(0, -1))).code).to.equal('ERR_ENCODING');
    });
  });

  it('resumes without reading what came before', async () => {
    const text = `id,t\n${Array.from({ length: 30_000 }, (_, id) => `${id},"é\n"\n`).join('')}`;
    const { cursors } = await readAll(csvSource(file(text)));
    const index = cursors.length - 1;
    const { rows, lines } = await readAll(csvSource(file(Buffer.from(text).fill(0xff, 0, 100_000))), cursors[index]);
    expect([rows[0].id, lines[0], rows.length]).to.eql([String(index + 1), 2 * index + 4, 29_999 - index]);
  });

  it("gives a slow stream's rows at once when nothing is left to detect", async () => {
    const stream = new PassThrough();
    stream.write('id,name\n1,x\n');
    for await (const row of csvSource(stream, { delimiter: ',', headerLine: 1 })) {
      expect(row).to.eql({ id: '1', name: 'x' });
      break;
    }
    expect(stream.destroyed).to.equal(true);
  });

  it('reads back whatever papaparse writes, in any pieces and from every cursor', async () => {
    const cell = fc.string({ unit: fc.constantFrom(...'a1 ,;"\n\r\t€🙂\ufeff'), maxLength: 6 });
    const table = fc.array(fc.record({ id: fc.constant('7'), a: cell, b: cell }), { minLength: 1, maxLength: 6 });
    const dialect = fc.record({ delimiter: fc.constantFrom(...',;\t|'), newline: fc.constantFrom('\n', '\r\n', '\r') });
    const property = fc.asyncProperty(table, dialect, fc.array(fc.nat(150)), async (rows, config, cuts) => {
      const text = Papa.unparse(rows, config);
      const { rows: found, cursors } = await readAll(csvSource(inPieces(text, ...cuts)));
      expect(found).to.eql(rows.map((row) => ({ ...row })));
      for (const [index, cursor] of cursors.entries()) {
        expect((await readAll(csvSource(inPieces(text)), cursor)).rows).to.eql(found.slice(index + 1));
      }
    });
    await fc.assert(property, seeded);
  });

  it('checks its options up front', () => {
    expect(() => csvSource('a.csv', { separator: ';' } as never)).to.throw(/Unknown option "separator"/);
    expect(() => csvSource('a.csv', { headers: ['a'], headerLine: 1 })).to.throw(/not both/);
    expect(() => csvSource(5 as never)).to.throw(/must be a path/);
  });
});
