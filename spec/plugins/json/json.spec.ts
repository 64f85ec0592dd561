import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { jsonDestination, jsonSource } from 'processor-thread/plugins/json';
import { jsonlDestination, jsonlSource } from 'processor-thread/plugins/jsonl';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { inPieces, readAll, seeded, writeAll } from '../../support/files.js';

const formats = [
  {
    name: 'JSON Lines',
    source: jsonlSource,
    destination: jsonlDestination,
    of: (...all: string[]) => all.join('\r\n'),
  },
  {
    name: 'a JSON array',
    source: jsonSource,
    destination: jsonDestination,
    of: (...all: string[]) => `[${all.join(',\r\n')}]`,
  },
];

for (const { name, source, destination, of } of formats) {
  describe(name, () => {
    const scratch = useScratchFolder();
    const read = (...records: string[]) => readAll(source(inPieces(of(...records))));

    it('rounds no number', async () => {
      const { rows, warnings } = await read(
        '{"id":1152921504606846977,"in":[-9007199254740993],"text":":1152921504606846977"}',
        '{"long":0.12345678901234567890123,"huge":1e400,"tiny":1e-400,"tenth":0.10000000000000001,"x":1.50}',
      );
      expect(rows).to.eql([
        { id: 2n ** 60n + 1n, in: [-9007199254740993n], text: ':1152921504606846977' },
        { long: '0.12345678901234567890123', huge: '1e400', tiny: '1e-400', tenth: 0.1, x: 1.5 },
      ]);
      expect(warnings).to.have.length(1);
    });

    it('fails a bad record, with its line, and reads the rest', async () => {
      const deep = `{"a":${'['.repeat(50_000)}${']'.repeat(50_000)}}`;
      const { rows, errors } = await read('{"a":1}', '{"a":NaN}', '7', '{"b":{"a":1,"a":2}}', deep, '{"a":"\\": :"}');
      expect(errors.map(({ message }) => /line (\d)/.exec(message)?.[1])).to.eql(['2', '3', '4', '5']);
      expect([rows[1], rows[5]]).to.eql([{ text: '{"a":NaN}' }, { a: '": :' }]);
    });

    it('matches named columns in every record', async () => {
      const input = inPieces(of('{"Zip Code":1,"x":2}', '{"x":3}'));
      const { rows, errors } = await readAll(source(input, { columns: ['zip_code'] }));
      expect(rows[0]).to.eql({ zip_code: 1, x: 2 });
      expect(errors[0].message).to.match(/line 2 has no column 'zip_code'/);
    });

    it('reads UTF-16 and Windows-1252', async () => {
      for (const encoding of ['utf-16le', 'windows-1252']) {
        expect((await readAll(source(inPieces(iconv.encode(of('{"a":"€"}'), encoding))))).rows).to.eql([{ a: '€' }]);
      }
    });

    it('writes dates and bytes as text, and refuses what it would change', async () => {
      const loop: Record<string, unknown> = {};
      loop.self = loop;
      const bad = [NaN, Infinity, new Map(), () => {}, new Date(NaN), loop].map((a) => ({ a }));
      const good = { at: new Date(0), bytes: Buffer.from('hi'), id: 2n ** 64n, none: undefined };
      const { refusals } = await writeAll(destination(scratch('out')), [...bad, good]);
      expect(refusals.map(({ offset }) => offset)).to.eql([0, 1, 2, 3, 4, 5]);
      expect(refusals[0].error.message).to.include('"a" holds NaN');
      expect((await readAll(source(scratch('out')))).rows).to.eql([
        { at: '1970-01-01T00:00:00.000Z', bytes: 'aGk=', id: 2n ** 64n },
      ]);
    });

    it('reads back any rows, in any pieces and from every cursor', async () => {
      const big = fc.bigInt({ min: 2n ** 53n, max: 2n ** 90n });
      const value = fc.oneof(fc.jsonValue({ maxDepth: 2, stringUnit: 'binary' }), big);
      const row = fc.dictionary(fc.oneof(fc.string(), fc.constant('__proto__')), value, {
        noNullPrototype: true,
        maxKeys: 4,
      });
      const property = fc.asyncProperty(fc.array(row, { maxLength: 4 }), fc.array(fc.nat(300)), async (rows, cuts) => {
        await writeAll(destination(scratch('out')), rows);
        const found = await readAll(source(inPieces(readFileSync(scratch('out')), ...cuts)));
        expect(found.rows).to.eql(structuredClone(rows));
        expect(await source(scratch('out')).total?.()).to.equal(rows.length);
        for (const [index, cursor] of found.cursors.entries()) {
          const rest = { rows: found.rows.slice(index + 1), lines: found.lines.slice(index + 1) };
          expect(await readAll(source(scratch('out')), cursor)).to.deep.include(rest);
        }
      });
      await fc.assert(property, { ...seeded, numRuns: 80 });
    });
  });
}

describe('a JSON document of the wrong shape', () => {
  it('is refused when an array is cut short anywhere', async () => {
    const text = '[{"a":"]"}, {"b":[1]}]';
    for (let length = 0; length < text.length; length++) {
      expect((await rejection(readAll(jsonSource(inPieces(text.slice(0, length)))))).code).to.equal('ERR_JSON');
    }
  });

  it('is refused when anything is missing between items, or follows the array', async () => {
    for (const text of ['[{} {}]', '[{},]', '[,{}]', '[{}][{}]']) {
      expect((await rejection(readAll(jsonSource(inPieces(text))))).message).to.include('but expected');
    }
  });

  it('points to the other reader', async () => {
    expect((await rejection(readAll(jsonSource(inPieces('{"a":1}'))))).message).to.include('jsonlSource');
    expect((await rejection(readAll(jsonlSource(inPieces('[\n{"a":1}\n]'))))).message).to.include('jsonSource');
  });
});
