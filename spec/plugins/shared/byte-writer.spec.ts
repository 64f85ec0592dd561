import { expect } from 'chai';
import fc from 'fast-check';
import { CsvEncoder } from '#internal/plugins/csv/csv-encoder.js';
import { jsonlFormat } from '#internal/plugins/jsonl/jsonl-destination.js';
import { encodeRows, type Encoder } from '#internal/plugins/shared/output/output-format.js';

describe('Rows that are written straight as bytes', () => {
  const text = fc.string({
    unit: fc.constantFrom(...'ab1 ,;"\\\t\né😀', '\ud83d', '\x7f', 'NULL', 'x'.repeat(150)),
    maxLength: 3,
  });
  const cell = fc.oneof(
    { arbitrary: text, weight: 6 },
    fc.double(),
    fc.tuple(fc.integer(), fc.constantFrom(1, 10, 100, 1000, 1e9)).map(([units, scale]) => units / scale),
    fc.constantFrom<unknown>(null, undefined, 1, -0, 2n ** 64n, new Date(0), [{ a: '"' }]),
  );
  const row = fc.oneof(
    { arbitrary: fc.record({ a: cell, 'b"': cell }), weight: 6 },
    fc.dictionary(fc.constantFrom('a', 'c', '7'), cell),
  );
  const context = { name: 'out', streaming: false, warn() {}, sourceColumns: () => columns };
  const columns = ['a', '7'];

  function expectSame(make: () => Encoder, rows: object[]) {
    const [quick, plain] = [make(), Object.assign(make(), { write: undefined })];
    const outcomeOf = (encoder: Encoder) => {
      const { bytes, refusals } = encodeRows(encoder, rows);
      return [bytes.toString('latin1'), refusals.map(({ offset, error }) => `${offset} ${error}`), encoder.state?.()];
    };
    expect(outcomeOf(quick)).to.eql(outcomeOf(plain));
  }

  it('spell each short number as String does', () => {
    const edges = [2 ** 31 - 1, 2 ** 31, -(2 ** 31), 21474836.47, 21474836.48, 1e-7, 0.005, 0.1 + 0.2, 1e21, NaN];
    const numbers = [...Array.from({ length: 40_001 }, (_, at) => (at - 20_000) / 100), ...edges];
    const rows = numbers.map((a) => ({ a, b: a * 1000 }));
    expectSame(() => new CsvEncoder({}, context), rows);
  });

  it('are the bytes of their text, in CSV and in JSON Lines', () => {
    const options = fc.record(
      {
        delimiter: fc.constantFrom(';', '\t', '1', '.', '-', '§'),
        nullAs: fc.constantFrom('NULL', '1', ''),
        newline: fc.constant('\r\n' as const),
      },
      { requiredKeys: [] },
    );
    const property = fc.property(fc.array(row, { maxLength: 12 }), options, (rows, chosen) => {
      const literals = rows.map((each) => ({ ...each }));
      expectSame(() => new CsvEncoder(chosen, context), literals);
      expectSame(() => jsonlFormat(context), literals);
    });
    fc.assert(property, { seed: 15, numRuns: 400 });
  });
});
