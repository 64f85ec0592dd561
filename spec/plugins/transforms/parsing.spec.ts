import { expect } from 'chai';
import fc from 'fast-check';
import { Settings } from 'luxon';
import type { Row, Transform } from 'processor-thread';
import { parseBooleans, parseDates, parseNumbers } from 'processor-thread/plugins/transforms';

/** Each case is a value, and what it becomes or a pattern for why it fails. */
async function check(transform: Transform<Row, Row>, ...cases: [unknown, unknown][]) {
  await transform.setup?.();
  for (const [v, expected] of cases) {
    const parse = () => (transform.process({ v }, undefined as never) as Row).v;
    if (expected instanceof RegExp) expect(parse, String(v)).to.throw(expected);
    else expect(parse(), String(v)).to.eql(expected);
  }
}

const all = (values: unknown[], expected: unknown) => values.map((value): [unknown, unknown] => [value, expected]);

describe('parseNumbers', () => {
  it('reads a number that can mean only one thing', () =>
    check(
      parseNumbers('v'),
      ...all(['1234.5', '1234,5', '1,234.5', '1.234,50', '1 234,5', '1\u202f234,5', "1'234.5", ' +1.2345e3 '], 1234.5),
      ...all(['1,234,567', '1.234.567', '12,34,567', 1234567, 1234567n], 1234567),
      ...all(['-0.125', '−0,125', '-.125', '(0.125)', '0,125-', '－０．１２５'], -0.125),
      ...all(['', ' ', null], null),
      ['0.10000000000000001', 0.1],
    ));

  it('asks for the decimal mark where it matters, and then holds to it', async () => {
    await check(parseNumbers('v'), ...all(['1,234', '1.234', '-12.500'], /Set the option "decimal"/));
    await check(parseNumbers('v', { decimal: ',' }), ['1,234', 1.234], ['1.234', 1234], ['1.5', /not a number/]);
    await check(parseNumbers('v', { decimal: '.' }), ['1,234', 1234], ['1.234', 1.234], ['1,5', /not a number/]);
  });

  it('takes nothing else for a number', () =>
    check(
      parseNumbers('v'),
      ...all(
        ['12abc', '0x10', '1-2', '1,23,4', '1 2', '-', '.', 'e5', 'NaN', 'Infinity', '5%', true, [1]],
        /not a number/,
      ),
      ...all(['(-5)', '-5-', '(5-)', '(5', '()', '10²'], /not a number/),
    ));

  it('removes a stated unit', () =>
    check(
      parseNumbers('v', { unit: '€' }),
      ...all(['-€ 5,5', '€-5.5', '-5,50 €', '-5.5', '(€5.5)', '€ (5.5)', '5,5- €'], -5.5),
      ['$5', /remove the \$, set the option "unit"/],
    ));

  it('rounds nothing', async () => {
    await check(parseNumbers('v'), ...all(['9007199254740993', '0.12345678901234567891', '1e999', '1e-999'], /round/));
    await check(parseNumbers('v', { as: 'integer' }), ['2.0', 2], ['2.5', /whole/], [2.5, /whole/], ['1e17', /round/]);
    await check(parseNumbers('v', { as: 'bigint' }), ['9 007 199 254 740 993', 9007199254740993n]);
    await check(parseNumbers('v', { as: 'decimal' }), ['1.234.567.890.123.456.789,10', '1234567890123456789.10']);
  });

  it('reads back any number as JavaScript or a locale prints it', () => {
    const finite = fc.double({ noNaN: true, noDefaultInfinity: true }).filter((n) => n !== 0);
    const property = fc.asyncProperty(finite, fc.integer({ min: 1, max: 1e14 }), async (double, cents) => {
      const local = (locale: string): [string, number] => [(cents / 100).toLocaleString(locale), cents / 100];
      await check(
        parseNumbers('v', { decimal: '.' }),
        [String(double), double],
        ...['en', 'en-IN', 'de-CH'].map(local),
      );
      await check(parseNumbers('v', { decimal: ',' }), ...['de', 'fr'].map(local));
    });
    return fc.assert(property, { seed: 3, numRuns: 200 });
  });
});

describe('parseDates', () => {
  it('reads a date that can mean only one thing', () =>
    check(
      parseDates('v'),
      ...all(['2024-02-29', '2024/2/29', '29.02.2024', '2/29/2024', '29 Feb 2024', 'February 29, 2024'], '2024-02-29'),
      ['03/03/2024', '2024-03-03'],
      ['2024-02-29 13:14:15.123456', '2024-02-29T13:14:15.123456'],
      ['2024-02-29 13:14:15+00', '2024-02-29T13:14:15Z'],
      ['2024-02-29T13:14-0530', '2024-02-29T13:14:00-05:30'],
      ['2/29/2024 12:05 AM', '2024-02-29T00:05:00'],
      [new Date(0), '1970-01-01T00:00:00.000Z'],
      ['', null],
    ));

  it('asks for the format when the day and month could be swapped, or the year is short', () =>
    check(
      parseDates('v'),
      ['01/02/2024', /2024-02-01 or 2024-01-02/],
      ['01.02.2024', /as in 'd\.M\.yyyy'/],
      ['45351', /spreadsheet/],
      ...all(['13/02/24', '45351', 'soon'], /"format"/),
    ));

  it('rolls no date or time over', async () => {
    const unreal = ['2024-02-31', '31/02/2024', '2023-02-29', '2024-13-01', '2024-01-01 25:00', '2024-01-01 13:00 pm'];
    await check(parseDates('v'), ...all(unreal, /no real date/));
    await check(parseDates('v', { format: 'dd/MM/yyyy' }), ...all(['31/02/2024', '02/13/2024'], /no real date/));
  });

  it('holds to a stated format and language', async () => {
    await check(parseDates('v', { format: ['d/M/yyyy', 'yyyyMMdd'] }), ...all(['01/02/2024', 20240201], '2024-02-01'));
    await check(parseDates('v', { format: 'd. MMMM yy', locale: 'de' }), ['3. März 24', '2024-03-03']);
    await check(parseDates('v', { format: 'dd.MM.yyyy HH:mm:ss.u ZZ' }), [
      '01.02.2024 10:00:00.123456 +01:00',
      '2024-02-01T10:00:00.123456+01:00',
    ]);
  });

  it('refuses a format that would fill in a part by itself', () => {
    for (const format of ['dd/mm/yyyy', 'DD/MM/YYYY', 'dd/MM', 'yyyy-MM-dd hh:mm']) {
      expect(() => parseDates('v', { format }), format).to.throw('not complete');
    }
  });

  it('refuses a format that Luxon reads otherwise than it looks', () => {
    expect(() => parseDates('v', { format: 'yyyy-MM-dd HH:MM' })).to.throw('has MM where');
    expect(() => parseDates('v', { format: 'd/M/y' })).to.throw('single y');
    expect(() => parseDates('v', { format: 'yyyy-MM-dd HH:mm:ss.S' })).to.throw('single S');
  });

  it('takes a zone from the text only where it gives one instant', async () => {
    await check(
      parseDates('v', { format: 'yyyy-MM-dd HH:mm z' }),
      ['2024-07-01 02:30 Europe/Paris', '2024-07-01T02:30:00+02:00'],
      ['2024-07-01 02:30 UTC', '2024-07-01T02:30:00Z'],
      ...all(['2024-03-31 02:30 Europe/Paris', '2024-10-27 02:30 Europe/Paris', '2024-07-01 02:30 BST'], /no real/),
    );
    await check(parseDates('v', { format: 'yyyy-MM-dd HH:mm ZZ' }), ['2024-07-01 02:30 +99:00', /no real/]);
  });

  it('works in a program that makes Luxon throw', async () => {
    Settings.throwOnInvalid = true;
    await check(parseDates('v'), ['29.02.2024', '2024-02-29']).finally(() => (Settings.throwOnInvalid = false));
  });

  it('places a time in a zone, unless the clocks skipped or repeated it', async () => {
    await check(
      parseDates('v', { zone: 'Europe/Paris', as: 'Date' }),
      ['2024-07-01 12:00', new Date('2024-07-01T10:00Z')],
      ['2024-07-01 12:00Z', new Date('2024-07-01T12:00Z')],
      ['2024-03-31 02:30', /does not exist/],
      ['2024-10-27 02:30', /twice/],
      ['2024-07-01 12:00:00.0001', /finer/],
    );
    await check(parseDates('v', { as: 'Date' }), ['1970-01-01', new Date(0)]);
    expect(() => parseDates('v', { zone: 'Paris' })).to.throw('"zone"');
  });
});

describe('parseBooleans', () => {
  it('maps the usual spellings, and fails any other', () =>
    check(
      parseBooleans('v'),
      ...all([' Yes', 'T', 1], true),
      ...all(['n', '0', false], false),
      ['', null],
      ['2', /none of/],
    ));

  it('takes spellings and results of your own', () =>
    check(
      parseBooleans('v', { yes: ['ja'], no: ['nein'], to: ['Y', 'N'] }),
      ['JA', 'Y'],
      ['nein', 'N'],
      ['yes', /none/],
    ));
});
