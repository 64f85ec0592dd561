import { writeFileSync } from 'node:fs';
import { expect } from 'chai';
import iconv from 'iconv-lite';
import { csvSource, type CsvSourceOptions } from 'processor-thread/plugins/csv';
import { fileSource } from 'processor-thread/plugins/files';
import { givingLines, isLine } from '#internal/lib/contracts/text-line.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { inPieces, readAll } from '../../support/files.js';

const ann = { id: '1', name: 'Ann' };
const bob = { id: '2', name: 'Bob' };

describe('a CSV that is not just a header and records', () => {
  const scratch = useScratchFolder();
  const file = (content: string | Buffer, name = 'in.csv') => (writeFileSync(scratch(name), content), scratch(name));
  const read = (content: string | Buffer, options?: CsvSourceOptions) => readAll(csvSource(file(content), options));

  /** However it is read: whole, counted, as lines for a table, byte by byte, and from each cursor. Gives the warnings. */
  async function expectRows(text: string, options: CsvSourceOptions, rows: object[]) {
    const source = csvSource(file(text), options);
    const whole = await readAll(source);
    expect(whole).to.deep.include({ rows, errors: [] });
    expect(await source.total?.()).to.equal(rows.length);
    const lines = (await readAll(givingLines(source))).rows;
    expect(lines.map((row) => (isLine(row) ? row.build() : row))).to.eql(rows);
    const byteByByte = await readAll(csvSource(inPieces(text, ...Buffer.from(text).keys()), options));
    expect(byteByByte).to.deep.include({ rows, lines: whole.lines });
    for (const [index, cursor] of whole.cursors.entries()) {
      expect((await readAll(source, cursor)).rows).to.eql(rows.slice(index + 1));
    }
    return whole.warnings;
  }

  const doubtful: Record<string, [text: string, warning: RegExp, advice: CsvSourceOptions, rows: object[]]> = {
    'stray quotes': [
      'id\tname\n1\t"Ann\n2\tBob"\n',
      /line 2: .*whole rows.*"quote" to false/,
      { quote: false },
      [
        { ...ann, name: '"Ann' },
        { ...bob, name: 'Bob"' },
      ],
    ],
    'a comment on top': [
      '# of 5 March, nightly\nid,name\nx,Ann\n',
      /line 1: .*"comment" to "#"/,
      { comment: '#' },
      [{ ...ann, id: 'x' }],
    ],
    'a comment among the rows': [
      'id,name\n1,Ann\n// fine, I think\n2,Bob\n',
      /line 3: .*"comment" to "\/\/"/,
      { comment: '//' },
      [ann, bob],
    ],
    'a record that is commented out': [
      'id,name\n1,Ann\n#7,Cy\n2,Bob\n',
      /line 3: .*"comment"/,
      { comment: '#' },
      [ann, bob],
    ],
    'a header of two rows': [
      'Name,Travel,,Sum\n,Air,Rail,\nAnn,1,2,3\n',
      /line 2 .*"headerRows" to 2/,
      { headerRows: 2 },
      [{ Name: 'Ann', 'Travel Air': '1', 'Travel Rail': '2', Sum: '3' }],
    ],
    'a rule under the header': [
      'id,name\n--,----\n1,Ann\n\n(1 rows affected)\n',
      /"headerRows" to 2/,
      { headerRows: 2 },
      [ann],
    ],
    carets: ['id^name\n1^Ann\n2^Bob\n', /"delimiter" to "\^"/, { delimiter: '^' }, [ann, bob]],
    'a longer delimiter': ['id~|~name\n1~|~Ann\n', /"delimiter" to "~\|~"/, { delimiter: '~|~' }, [ann]],
    spaces: ['id name\n1 Ann\n2 Bob\n', /"delimiter" to " "/, { delimiter: ' ' }, [ann, bob]],
    "PostgreSQL's escapes": [
      'id\tname\n1\t"a"\\nb\\\\n\\tc\n2\t\\N\n3\t\\\\N\n\\.\n',
      /line 3: .*"escape" to true/,
      { escape: true },
      [
        { ...ann, name: '"a"\nb\\n\tc' },
        { ...bob, name: null },
        { id: '3', name: '\\N' },
      ],
    ],
    'escapes with no null': [
      'id\tname\n1\ta\\nb\n',
      /line 2: .*"escape"/,
      { escape: true },
      [{ ...ann, name: 'a\nb' }],
    ],
    "MySQL's escapes": [
      'id,name\n1,"a \\"b\\" c\\\\"\n2,x\\,y\\\nz\n',
      /line 2: .*"escape"/,
      { escape: true },
      [
        { ...ann, name: 'a "b" c\\' },
        { ...bob, name: 'x,y\nz' },
      ],
    ],
    'a repeated header': [
      'id,name\n1,Ann\n\ufeff"ID",Name\n2,Bob\n',
      /line 3: .*skipped.*"repeatedHeaders"/,
      { repeatedHeaders: 'skip' },
      [ann, bob],
    ],
    'a header in another order': [
      'id,name\n1,Ann\nname,id\nBob,2\nid,name\n1,Ann\n',
      /line 3: .*another order/,
      { repeatedHeaders: 'skip' },
      [ann, bob, ann],
    ],
    'the repeated header of one column': [
      'name\nAnn\nname\nBob\n',
      /line 3: .*read as a record/,
      { repeatedHeaders: 'skip' },
      [{ name: 'Ann' }, { name: 'Bob' }],
    ],
    'names of rows': [
      'a\tb\nx\t1\t2\ny\t3\t4\n',
      /"rowNames"/,
      { rowNames: true },
      [
        { column_1: 'x', a: '1', b: '2' },
        { column_1: 'y', a: '3', b: '4' },
      ],
    ],
  };
  for (const [name, [text, warning, advice, rows]] of Object.entries(doubtful)) {
    it(`warns of ${name}, with advice that gives the right rows`, async () => {
      expect((await read(text)).warnings.join('\n')).to.match(warning);
      expect(await expectRows(text, advice, rows)).to.eql([]);
    });
  }

  it('skips a repeated header unless told to keep it, and says when one has other columns', async () => {
    const text = 'id,name\n1,Ann\nname,id\nBob,2\n';
    expect(await expectRows(text, {}, [ann, bob])).to.have.length(1);
    expect((await read(text, { repeatedHeaders: 'keep' })).rows).to.have.length(3);
    const { warnings } = await read('id,name,city\n1,Ann,Oslo\nid,town,name\n2,Rome,Bob\n');
    expect(warnings.join()).to.match(/line 3: .*another header/);
  });

  it('goes on as the first release did from a cursor of that release', async () => {
    const dialect = { delimiter: ',', quote: '"', spaceAfterDelimiter: false };
    const state = { dialect, layout: { headerLine: 1, names: ['id', 'name'] } };
    const cursor = { file: 0, position: { offset: 14, line: 3, encoding: {}, state } };
    const { rows } = await readAll(csvSource(file('id,name\n1,Ann\nid,name\n2,Bob\n')), cursor);
    expect(rows).to.eql([{ id: 'id', name: 'name' }, bob]);
  });

  it('passes over a count of rows', async () => {
    for (const footer of ['(2 rows)', '(2 rows)|', '2 rows selected.']) {
      expect(await expectRows(`id|name\n1|Ann\n2|Bob\n${footer}\n`, {}, [ann, bob])).to.eql([]);
    }
    expect(await expectRows('id\n1\n(1 row)\n', {}, [{ id: '1' }])).to.have.length(1);
  });

  it('reads what R writes', async () => {
    for (const text of ['"name";"qty"\n"1";"Ann";5\n', '"name" "qty"\n"1" "Ann" 5\n']) {
      expect(await expectRows(text, {}, [{ column_1: '1', name: 'Ann', qty: '5' }])).to.eql([]);
    }
    expect((await read('"id","name"\n"1","Ann","x"\n"2","Bob","y"\n')).errors).to.have.length(2);
  });

  it('reads a note beside the table, however late, but not a row whose values have moved', async () => {
    await expectRows('id,name,,\n1,Ann,,\n2,Bob,,check\n', {}, [
      { ...ann, column_4: '' },
      { ...bob, column_4: 'check' },
    ]);
    const late = await read(`id,name,\n${'1,Ann,\n'.repeat(200)}2,Bob,check\n3,Berg, Cy,\n`);
    expect([late.rows[200], late.errors.length]).to.eql([{ ...bob, column_3: 'check' }, 1]);
    expect(late.warnings.join()).to.match(/line 202: column 3 has values/);
  });

  it('has no doubt about clean files that come close', async () => {
    const clean = [
      'id,address\n1,"12 Main St\nOslo, Norway"\n',
      'colour,name\n#ff0000,red\nblue,blue\nnone,none\n',
      '#,name\n1,Ann\n',
      '# of items,name\n3,Ann\n',
      'n,name\n1,a\n#N/A,b\n2,c\n',
      'full name\nAnn Berg\nBob Reed\n',
      'hh:mm\n12:30\n',
      'id\tpath\n1\tC:\\new\\table\n2\t\\\\server\\share\n',
      'id,json\n1,"{""a"":""x\\n\\""y\\""""}"\n',
      'name,type,note\nname,text,Their name\n',
      '<DATE>,<OPEN>\n20240101,5\n',
    ];
    for (const text of clean) expect(await read(text), text).to.deep.include({ warnings: [], errors: [] });
  });

  it('gives the advice that works for a first row of repeated values', async () => {
    expect((await rejection(read('0,0\n1,5\n'))).message)
      .to.include('"headers"')
      .and.not.include('duplicateHeaders');
  });

  it('shows a word that is wrong if the guess at the encoding is, however late it comes', async () => {
    const text = `id;name\n1;Józef\n${'2;Ann\n'.repeat(12_000)}3;Łukasz\n`;
    const { warnings } = await read(iconv.encode(text, 'windows-1250'));
    expect(warnings).to.have.length(1);
    expect(warnings[0]).to.match(/'£ukasz'.*'Łukasz'/);
  });

  it('refuses HTML under any name', async () => {
    const pages = [
      '<table><tr><td>id</td></tr>\n',
      '\ufeff\r\n <HTML>',
      iconv.encode('\ufeff<meta charset=x>', 'utf-16le'),
    ];
    for (const page of pages) {
      for (const name of ['a.xls', 'a.xlsx', 'a.csv']) {
        expect((await rejection(readAll(fileSource(file(page, name))))).message).to.include('is HTML');
      }
    }
  });
});
