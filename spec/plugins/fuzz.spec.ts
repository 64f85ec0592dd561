// For a longer hunt: FUZZ_RUNS=20000 FUZZ_SEED=7 npx mocha spec/plugins/fuzz.spec.ts --timeout 0
import { writeFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import ExcelJS from 'exceljs';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import Papa from 'papaparse';
import { ProcessorError, type Row, type Source, type Transform } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { fileSource } from 'processor-thread/plugins/files';
import { jsonSource } from 'processor-thread/plugins/json';
import { parseDates, parseNumbers } from 'processor-thread/plugins/transforms';
import { xlsxSource } from 'processor-thread/plugins/xlsx';
import yauzl from 'yauzl';
import yazl from 'yazl';
import { nextInHeader } from '#internal/plugins/http/paging.js';
import { parseExact } from '#internal/plugins/json/parse-exact.js';
import { useScratchFolder } from '../support/environment.js';
import { inPieces, readAll, seeded } from '../support/files.js';

const runs = Number(process.env.FUZZ_RUNS ?? 300);
const seed = Number(process.env.FUZZ_SEED ?? seeded.seed);

/** `share` is of the runs, for cases that are slow. */
function fuzz<T>(cases: fc.Arbitrary<T>, check: (value: T) => unknown, share = 1) {
  const property = fc.asyncProperty(cases, async (value) => void (await check(value)));
  return fc.assert(property, { seed, numRuns: Math.ceil(runs * share) });
}

const soup = (units: string[], maxLength = 40) =>
  fc.string({ unit: fc.constantFrom(...units), maxLength, size: 'max' });
const cuts = fc.array(fc.nat(80), { maxLength: 4 });

/** Texts with a few of these put in, or in the place of what was there. */
function mutated(texts: fc.Arbitrary<string>, units: string[]) {
  const edit = fc.tuple(fc.noBias(fc.nat(1e6)), fc.nat(2), fc.constantFrom('', ...units));
  return fc.tuple(texts, fc.array(edit, { maxLength: 2 })).map(([text, edits]) => {
    const characters = [...text];
    for (const [at, length, unit] of edits) characters.splice(at % (characters.length + 1), length, unit);
    return characters.join('');
  });
}

/** All that a source gives, or nothing if it refuses the file. A refusal must be meant, and not a crash in disguise. */
function attempt<R>(source: Source<R>, cursor?: unknown) {
  return readAll(source, cursor).catch((error: Error) => {
    const crashed = [TypeError, RangeError].some((kind) => error.cause instanceof kind);
    if (error.name !== 'ProcessorError' || crashed) throw error;
  });
}

/** What a transform makes of one value, or nothing if it fails the row. */
function parse(transform: Transform<Row, Row>, v: unknown) {
  try {
    return (transform.process({ v }, undefined as never) as Row).v;
  } catch (error) {
    if (!(error instanceof ProcessorError)) throw error;
  }
}

/** Whether it is a whole ISO 8601 timestamp, with an offset that is in use and a day that exists. */
function isTimestamp(text: string) {
  const form = /^([1-9]\d{3}-\d\d-\d\d)T([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d{1,3})?)?(Z|[-+](0\d|1[01]):[0-5]\d)$/;
  const day = form.exec(text)?.[1];
  return day !== undefined && new Date(day).toJSON()?.startsWith(day);
}

describe('fuzzing', () => {
  const scratch = useScratchFolder();

  describe('the CSV reader', () => {
    const tokens = [
      'a',
      'b c',
      '1',
      '2024',
      ',',
      ',',
      ';',
      '\t',
      '|',
      '"',
      '""',
      ' ',
      '\n',
      '\n',
      '\r',
      'é',
      '#',
      'sep=',
    ];

    it('cuts any text into the cells that papaparse does', () =>
      fuzz(fc.tuple(soup(['a', 'b', ',', ',', '"', '""', '\n', '\n'], 20), cuts), async ([text, offsets]) => {
        const headers = Array.from({ length: 21 }, (_, index) => `c${index}`);
        const ours = await attempt(csvSource(inPieces(text, ...offsets), { delimiter: ',', headers }));
        const theirs = Papa.parse<string[]>(text, { delimiter: ',', newline: '\n' });
        expect(!ours || ours.errors.length > 0, 'refused').to.equal(theirs.errors.length > 0);
        const filled = (rows: string[][]) => rows.map((cells) => cells.join('|').replace(/\|+$/, '')).filter(Boolean);
        if (!theirs.errors.length) expect(filled(ours!.rows.map(Object.values))).to.eql(filled(theirs.data));
      }));

    it('makes the same of any text however it is cut, counted or resumed', () =>
      fuzz(fc.tuple(soup(tokens), cuts, fc.nat()), async ([text, offsets, stop]) => {
        writeFileSync(scratch('in'), text);
        const source = csvSource(scratch('in'));
        const [whole, cut] = [await attempt(source), await attempt(csvSource(inPieces(text, ...offsets)))];
        expect([cut?.rows, cut?.lines, cut?.errors.length]).to.eql([whole?.rows, whole?.lines, whole?.errors.length]);
        if (!whole?.rows.length) return;
        expect(await source.total?.()).to.equal(whole.rows.length);
        const done = (stop % whole.rows.length) + 1;
        const rest = { rows: whole.rows.slice(done), lines: whole.lines.slice(done) };
        expect(await readAll(source, whole.cursors[done - 1])).to.deep.include(rest);
      }));

    it('passes over no letter or digit without a word', () =>
      fuzz(soup(tokens.slice(0, -1)), async (text) => {
        const read = await attempt(csvSource(inPieces(text)));
        if (!read || read.errors.length || read.warnings.some((warning) => warning.includes('title'))) return;
        const kept = [read.facts.rawHeaders, ...read.rows.map(Object.values)].join();
        const letters = (some: string) => some.match(/[\p{L}\d]/gu)?.sort();
        expect(letters(kept)).to.eql(letters(text));
      }));

    it('finds the separator and the header of a table as people fill it, or says that it cannot', () => {
      const name = fc.constantFrom('id', 'Full name', 'price, net', 'a;b', '2024', 'in|out', 'City', 'note');
      const value = fc.constantFrom(
        '',
        '7',
        '1,5',
        '1,234,567',
        'Doe, Jo',
        'a;b;c',
        'x|y',
        '5" nail',
        'up\ndown',
        'ok',
      );
      const table = fc
        .uniqueArray(name, { minLength: 2, maxLength: 5 })
        .chain((names) =>
          fc.tuple(fc.constant(names), fc.array(fc.tuple(...names.map(() => value)), { minLength: 2 })),
        );
      const title = fc.constantFrom('', '', 'Stock report\n\n', '# exported today\n');
      return fuzz(
        fc.tuple(table, fc.constantFrom(',', ';', '\t', '|'), title),
        async ([[names, body], delimiter, top]) => {
          const rows = body.filter((cells) => cells.some(Boolean));
          fc.pre(rows.length >= 2);
          const read = await attempt(csvSource(inPieces(top + Papa.unparse([names, ...rows], { delimiter }))));
          if (!read || read.errors.length || (!top && read.warnings.join().includes('title'))) return;
          expect(read.rows.map((row) => names.map((column) => row[column]))).to.eql(rows);
        },
      );
    });
  });

  describe('the decoder', () => {
    const read = (bytes: Buffer, offsets: number[]) =>
      attempt(csvSource(inPieces(bytes, ...offsets), { delimiter: ',', headerLine: 1, quote: false }));

    it('reads any text in each Unicode encoding, cut anywhere', () => {
      const text = fc.string({ unit: 'binary' }).map((some) => `x${some.replace(/[,\r\n]/g, '')}`);
      const form = fc.tuple(fc.constantFrom('utf-8', 'utf-16le', 'utf-16be'), fc.constantFrom('', '\ufeff'));
      return fuzz(fc.tuple(text, form, cuts), async ([id, [encoding, mark], offsets]) => {
        expect((await read(iconv.encode(`${mark}id\n${id}`, encoding), offsets))?.rows).to.eql([{ id }]);
      });
    });

    it('refuses any bytes, or gives text that encodes to them again', () => {
      const bytes = soup(
        [...'a \x80\x81\x9d\xa0\xa9\xbf\xc0\xc3\xe2\xe9\xed\xef\xf0\xff', '\xc3\xa9', '\xef\xbf\xbd'],
        6,
      );
      return fuzz(fc.tuple(bytes, cuts), async ([raw, offsets]) => {
        const result = await read(Buffer.from(`id\nx${raw}`, 'latin1'), offsets);
        if (!result) return;
        expect(iconv.encode(result.rows[0].id, String(result.facts.encoding)).toString('latin1')).to.equal(`x${raw}`);
        expect(result.warnings).to.have.length(result.facts.encoding === 'utf-8' ? 0 : 1);
      });
    });
  });

  describe('the JSON readers', () => {
    const key = soup([...'ab:,"\\{}[] é', '__proto__'], 3);
    const { record } = fc.letrec<{ record: object; value: unknown }>((tie) => ({
      record: fc.dictionary(key, tie('value'), { maxKeys: 3, noNullPrototype: true }),
      value: fc.oneof(
        { maxDepth: 2 },
        key,
        fc.integer(),
        fc.constant(null),
        fc.array(tie('value'), { maxLength: 2 }),
        tie('record'),
      ),
    }));
    const array = fc
      .tuple(fc.array(record, { maxLength: 3 }), fc.nat(1))
      .map(([rows, gap]) => JSON.stringify(rows, null, gap));

    it('take an array of objects just when JSON.parse does, and agree with it', () =>
      fuzz(fc.tuple(mutated(array, [...'{}[],:"\\ \r\n-\u00a0']), cuts), async ([text, offsets]) => {
        const ours = await attempt(jsonSource(inPieces(text, ...offsets)));
        const theirs: unknown = await Promise.resolve(text)
          .then(JSON.parse)
          .catch(() => undefined);
        const isTable = Array.isArray(theirs) && theirs.every((row) => Object(row) === row && !Array.isArray(row));
        if (ours?.errors.some(({ message }) => message.includes('same key twice'))) return;
        expect(ours?.errors.length === 0 ? ours.rows : undefined).to.eql(isTable ? theirs : undefined);
      }));

    it('keep every digit of a number', () => {
      const number = fc.stringMatching(/^-?(0|[1-9]\d{0,24})(\.\d{1,24})?([eE][-+]?\d{1,3})?$/, { size: 'max' });
      const exactly = (text: string) => {
        const [, whole, fraction = '', power = '0'] = /^(-?\d+)(?:\.(\d+))?(?:e(.*))?$/i.exec(text)!;
        return BigInt(whole + fraction) * 10n ** BigInt(2000 + Number(power) - fraction.length);
      };
      return fuzz(fc.tuple(number, key), ([text, other]) => {
        const [string, value] = parseExact(`[${JSON.stringify(other + text)}, ${text}]`, () => {}) as unknown[];
        expect(string).to.equal(other + text);
        const forms = typeof value === 'number' ? [String(value), value.toPrecision(17)] : [String(value)];
        expect(forms.map(exactly)).to.include(exactly(text));
      });
    });

    it('give rows or a refusal for text of any format', () =>
      fuzz(
        soup(['{', '}', '[', ']', '"a"', ':', ',', '1', '\n', '\0', '\ufeff', '"', 'PK\x03\x04'], 12),
        async (text) => {
          const read = await attempt(fileSource(inPieces(text)));
          for (const row of read?.rows ?? []) expect(row).to.be.an('object');
        },
      ));
  });

  describe('the workbook reader', () => {
    async function workbook(rows: unknown[][], useSharedStrings = true) {
      const book = new ExcelJS.Workbook();
      book.addWorksheet('Data').addRows([['id', 'value'], ...rows]);
      return Buffer.from(await book.xlsx.writeBuffer({ useSharedStrings }));
    }

    it('reads what exceljs writes', () => {
      const value = fc.oneof(
        soup([...'a <>&"\'\n\té🙂_x']),
        fc.double({ noNaN: true, noDefaultInfinity: true }).filter((number) => number !== 0),
        fc.boolean(),
        fc.date({ min: new Date('1900-03-01'), max: new Date('2200-01-01'), noInvalidDate: true }),
      );
      const check = async ([values, shared]: [unknown[], boolean]) => {
        const bytes = await workbook(
          values.map((cell, index) => [index, cell]),
          shared,
        );
        const { rows } = await readAll(xlsxSource(inPieces(bytes)));
        const typed = rows.map(({ value: text }, index) => {
          if (values[index] instanceof Date) return new Date(text.includes('T') ? `${text}Z` : text);
          return typeof values[index] === 'string' ? text : JSON.parse(text);
        });
        expect(typed).to.eql(values);
      };
      return fuzz(fc.tuple(fc.array(value, { minLength: 20, maxLength: 40 }), fc.boolean()), check, 0.02);
    });

    it('gives text or a refusal, whatever is changed inside a sound archive', async () => {
      const zip = await yauzl.fromBufferPromise(
        await workbook([
          [1, 'a'],
          [new Date(0), true],
          [2.5, { formula: 'A2', result: 1 }],
        ]),
      );
      const parts = new Map<string, string>();
      for await (const entry of zip.eachEntry()) {
        if (/(rels|workbook|sheet1|Strings|styles)(\.xml)?$/.test(entry.fileName) && entry.uncompressedSize) {
          parts.set(entry.fileName, String(await buffer(await zip.openReadStreamPromise(entry))));
        }
      }
      const values = [
        '',
        '-1',
        '0',
        '1.5',
        '46',
        '1e308',
        '99999999999',
        'NaN',
        'XFE1',
        'A0',
        's',
        'b',
        'd',
        'e',
        '../..',
      ];
      const part = fc.oneof(fc.constant('xl/worksheets/sheet1.xml'), fc.constantFrom(...parts.keys()));
      const edits = fc.dictionary(fc.noBias(fc.nat(40)).map(String), fc.constantFrom(...values), { maxKeys: 6 });
      const check = async ([changed, edit]: [string, Record<string, string>]) => {
        const archive = new yazl.ZipFile();
        let place = 0;
        for (const [name, xml] of parts) {
          const edited = xml.replace(/(?<=\b(?:r|t|s|id|Id|Target|numFmtId)=")[^"]*|(?<=<v>)[^<]*/g, (was) =>
            name === changed ? (edit[place++] ?? was) : was,
          );
          archive.addBuffer(Buffer.from(edited), name, { compress: false });
        }
        archive.end();
        const read = await attempt(xlsxSource(inPieces(await buffer(archive.outputStream))));
        for (const cell of read?.rows.flatMap(Object.values) ?? [])
          expect(cell)
            .to.be.a('string')
            .and.not.match(/.NaN|NaN.|Infinity/);
        expect(read?.lines.every(Number.isInteger)).not.to.equal(false);
      };
      return fuzz(fc.tuple(part, edits), check, 0.1);
    });
  });

  describe('numbers and dates', () => {
    it('never reads a number as another, whichever locale wrote it', () => {
      const locales = ['en', 'de', 'fr', 'de-CH', 'en-IN', 'sv', 'es', 'pt-BR'];
      const formats = locales.map((locale) => new Intl.NumberFormat(locale, { maximumFractionDigits: 4 }));
      const cases = fc.tuple(fc.integer({ min: -1e9, max: 1e9 }), fc.nat(4), fc.constantFrom(...formats));
      return fuzz(cases, ([units, places, format]) => {
        const [number, text] = [units / 10 ** places, format.format(units / 10 ** places)];
        const isAmbiguous = /^[-−]?[1-9]\d{0,2}[.,]\d{3}$/.test(text);
        expect(parse(parseNumbers('v'), text), text).to.equal(isAmbiguous ? undefined : number);
      });
    });

    it('takes any plain number, keeps the digits of any text that it takes, and agrees with Number', () =>
      fuzz(soup([...'0159.,-+ ()e', '000'], 8), (text) => {
        const decimal = parse(parseNumbers('v', { as: 'decimal', decimal: '.' }), text);
        if (/^[-+]?(\d+|\d*\.\d+)(e[-+]?\d\d?)?$/.test(text.trim())) expect(decimal, text).to.be.a('string');
        if (typeof decimal !== 'string') return;
        const digits = (some: string) => some.replace(/e.*|[^1-9]/g, '');
        expect(digits(decimal)).to.equal(digits(text));
        if (!Number.isNaN(Number(text))) expect(Number(decimal) + 0).to.equal(Number(text) + 0);
      }));

    it('never reads a date as another, and asks only when the day could be the month', async () => {
      const dates = parseDates<Row, 'v'>('v');
      await dates.setup?.();
      const formats = ['en-US', 'en-GB', 'de', 'ja', 'sv', 'nl'].map(
        (tag) => new Intl.DateTimeFormat(tag, { timeZone: 'UTC' }),
      );
      formats.push(
        ...(['medium', 'long'] as const).flatMap((dateStyle) =>
          ['en-US', 'en-GB'].map((tag) => new Intl.DateTimeFormat(tag, { dateStyle, timeZone: 'UTC' })),
        ),
      );
      const day = fc.noBias(fc.integer({ min: -40_000, max: 40_000 })).map((days) => new Date(days * 86_400_000));
      return fuzz(fc.tuple(day, fc.constantFrom(...formats)), ([date, format]) => {
        const text = format.format(date);
        const [, first, second] = /^(\d\d?)\D(\d\d?)\D/.exec(text)?.map(Number) ?? [];
        const isAmbiguous = first <= 12 && second <= 12 && first !== second;
        expect(parse(dates, text), text).to.equal(isAmbiguous ? undefined : date.toISOString().slice(0, 10));
      });
    });

    it('reads a changed timestamp as Date does, and refuses only one that is no longer sound', async () => {
      const dates = parseDates<Row, 'v'>('v');
      await dates.setup?.();
      const stamps = fc.constantFrom('2024-02-29T23:59:59.123+05:30', '1999-12-31T00:00:00Z', '2023-10-15T12:30-08:00');
      return fuzz(mutated(stamps, [...'01369:-+.TZ ']), (text) => {
        const iso = parse(dates, text);
        if (isTimestamp(text)) expect(iso, text).to.be.a('string');
        if (typeof iso !== 'string') return;
        expect(Date.parse(iso), iso).not.to.be.NaN;
        if (/^\d{4}-\d\d-\d\dT.*(Z|:\d\d)$/.test(text) && Date.parse(text))
          expect(Date.parse(iso)).to.equal(Date.parse(text));
      });
    });
  });

  it('the Link header gives its first next link, whatever the others and their titles hold', () => {
    const title = soup(['; rel=next', ', <x>', '\\"', '\\\\', 'a', ' '], 4).map((text) => `; title="${text}"`);
    const isNext = fc
      .constantFrom('next', '"next"', '"NEXT"', '"last next"', "'next'")
      .map((rel) => ({ rel, next: true }));
    const isOther = fc.constantFrom('prev', '"first"', '"next-archive"').map((rel) => ({ rel, next: false }));
    const link = fc.tuple(soup([...'a/?=,;&'], 6), fc.oneof(isNext, isOther), title, fc.boolean());
    return fuzz(fc.array(link, { maxLength: 4 }), (links) => {
      const header = links.map(
        ([url, { rel }, more, first]) => `<${url}>${first ? `${more};rel=${rel}` : `; Rel = ${rel}${more}`}`,
      );
      expect(nextInHeader(header.join(', '))).to.equal(links.find(([, { next }]) => next)?.[0]);
    });
  });
});
