import { expect } from 'chai';
import { readFileSync, writeFileSync } from 'node:fs';
import { pipeline, type Row } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { jsonlDestination } from 'processor-thread/plugins/jsonl';
import { sqliteDestination, sqliteSource } from 'processor-thread/plugins/sqlite';
import * as stock from 'processor-thread/plugins/transforms';
import { z } from 'zod';
import { startNode } from '../../support/command.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { numbered, run, runWithStops, through } from '../../support/pipelines.js';

const { aggregate, allowedValues, consistentColumns, constants, deduplicate, defaults, drop, explode } = stock;
const { failOnBlanks, lookup, parseBooleans, parseDates, parseNumbers, pick, rename, timestamps, validate } = stock;

describe('the stock transforms', () => {
  const path = useScratchFolder();

  it('rename, pick and drop columns, whatever their case or spacing, and keep or set their order', async () => {
    const given = [Object.freeze({ 'Zip Code': 1, NAME: 2, a: 3, b: 4 })];
    const json = async (transform: Parameters<typeof through>[1]) =>
      JSON.stringify((await through(given, transform)).rows);

    expect(await json(rename({ zip_code: 'zip', a: 'b', b: 'a' }))).to.equal('[{"zip":1,"NAME":2,"b":3,"a":4}]');
    expect(await json(pick(['name', 'zipCode']))).to.equal('[{"name":2,"zipCode":1}]');
    expect(await json(drop(['zipcode', 'A']))).to.equal('[{"NAME":2,"b":4}]');
    expect(await json(rename({ a: '__proto__' }))).to.include('"__proto__":3');
  });

  it('change no row but their own, and leave a reject as it was read', async () => {
    const shared = { n: '1', day: '2024-02-29' };
    for (const first of [[], [(row: Row) => (row.n === '7' ? shared : row)]]) {
      const given = [
        { n: '7', day: '2024-02-29' },
        { n: '2', day: 'never' },
      ];
      const [rows, rejects]: [Row[], { record: unknown }[]] = [[], []];
      const start = first.reduce((job, step) => job.transform(step), pipeline('own').source<Row>(given));
      await run(start.transform(parseNumbers('n')).transform(parseDates('day')).destination(rows).rejects(rejects));
      expect(rows.map(({ n }) => n)).to.eql([first.length > 0 ? 1 : 7]);
      expect([shared.n, given[0].n, rejects[0].record]).to.eql(['1', '7', { n: '2', day: 'never' }]);
    }
  });

  it('fail a row rather than rename one column over another', async () => {
    expect((await through([{ a: 1, b: 2 }], rename({ a: 'b' }))).errors[0]).to.include('a column "b" already');
    expect(() => rename({ a: 'c', b: 'c' })).to.throw('different names');
  });

  it('name a column that is missing or could be two, and list those that there are', async () => {
    const all = [rename({ x: 'y' }), pick('x'), drop('x'), explode('x'), allowedValues('x', [1]), failOnBlanks('x')];
    all.push(parseBooleans('x'), parseNumbers('x'), parseDates('x'), deduplicate('x'), aggregate('x', { n: 'count' }));
    for (const transform of [...all, lookup([{ x: 1, y: 2 }], { on: 'x', take: ['y'] })]) {
      expect((await through([{ a: 1, b: 2 }], transform)).errors).to.eql([
        'The row has no column "x". Its columns are: a, b.',
      ]);
    }
    expect((await through([{ A_b: 1, 'a B': 2 }], pick('ab'))).errors[0]).to.include('more than one column like');
    expect((await through([{ a: 1 }], pick('constructor'))).errors[0]).to.include('no column');
  });

  it('are parallel, unless they keep state', () => {
    const stateless = [pick('a'), explode('a'), defaults({ a: 1 }), parseDates('a'), consistentColumns(['a'])];
    const stateful = [deduplicate(), aggregate([], { n: 'count' }), timestamps(), consistentColumns()];
    expect(stateless.filter(({ parallel }) => !parallel)).to.eql([]);
    expect(stateful.filter(({ parallel }) => parallel)).to.eql([]);
  });

  it('fill blanks with defaults but leave 0 and false, and set constants that rows do not share', async () => {
    const given = [{ N: ' ' }, { n: null }, {}, { n: 0 }, { n: false }];
    const { rows } = await through(given, defaults({ n: 7 }), constants({ tags: [] }));

    expect(rows).to.eql([7, 7, 7, 0, false].map((n) => ({ n, tags: [] })));
    expect(rows[0].tags).not.to.equal(rows[1].tags);
  });

  it('stamp every row with one time', async () => {
    const at = new Date(5);
    expect((await through([{}], timestamps('at', { at }))).rows).to.eql([{ at }]);
    const { rows } = await through(numbered(3000), timestamps());
    expect(rows[0].created_at).to.be.a('date').and.eql(rows[2999].updated_at);
  });

  it('fail rows with a value that is not allowed, or with blanks', async () => {
    expect(await through([{ s: 'a' }, { s: 'A' }], allowedValues('s', ['a', null]))).to.eql({
      rows: [{ s: 'a' }],
      errors: [`The column "s" holds 'A', which is not one of 'a', null.`],
    });
    expect(
      await through(
        [
          { a: 0, b: false },
          { a: ' ', b: null },
        ],
        failOnBlanks(),
      ),
    ).to.eql({
      rows: [{ a: 0, b: false }],
      errors: ['These columns must not be blank: a, b.'],
    });
  });

  it('validate with a Standard Schema, sync or async, and pass on its output', async () => {
    const schema = z.object({ n: z.coerce.number().min(2) });
    for (const each of [schema, schema.refine(async () => true)]) {
      const { rows, errors } = await through([{ n: '1' }, { n: '2' }], validate(each));
      expect(rows).to.eql([{ n: 2 }]);
      expect(errors[0]).to.match(/^n: /);
    }
  });

  it('explode a text or a list, and keep a row that has no value', async () => {
    const { rows } = await through(
      [{ t: 'a; b;' }, { t: [1, 2] }, { t: '' }, { t: [] }],
      explode('t', { separator: ';' }),
    );
    expect(rows.map(({ t }) => t)).to.eql(['a', 'b', 1, 2, null, null]);
  });

  it('make columns consistent, and fail a row rather than lose a column', async () => {
    for (const transform of [consistentColumns(), consistentColumns(['a', 'b'])]) {
      const { rows, errors } = await through([{ a: 1, b: 2 }, { B: 3, a: 4 }, { b: 5 }, { c: 6 }], transform);
      expect(JSON.stringify(rows)).to.equal('[{"a":1,"b":2},{"a":4,"b":3},{"a":null,"b":5}]');
      expect(errors[0]).to.include('"c"');
    }
  });

  describe('lookup', () => {
    const towns = [
      { ID: 1, name: 'Oslo' },
      { ID: null, name: 'nowhere' },
    ];
    const options = { on: { town: 'ID' }, take: { town_name: 'name' } } as const;

    it('reads a table, a file, an array or a function, and matches a number with its text', async () => {
      await run(
        pipeline()
          .source(towns)
          .destination(sqliteDestination(path('a.db'), { table: 't' })),
      );
      writeFileSync(path('a.csv'), 'id,Name\n1,Oslo\n1,Oslo\n');
      for (const source of [sqliteSource(path('a.db'), { table: 't' }), csvSource(path('a.csv')), towns, () => towns]) {
        const { rows } = await through([{ town: '1' }, { town: 1n }], lookup(source as Row[], options));
        expect(rows.map(({ town_name }) => town_name)).to.eql(['Oslo', 'Oslo']);
      }
    });

    it('fails, drops or gives nulls to a row with no match, and never matches a blank', async () => {
      const given = [{ town: '01' }, { town: null }];
      expect((await through(given, lookup(towns, options))).errors[0]).to.include("Nothing matches town '01'");
      expect(await through(given, lookup(towns, { ...options, missing: 'drop' }))).to.eql({ rows: [], errors: [] });
      const { rows } = await through(given, lookup(towns, { ...options, missing: 'null' }));
      expect(rows.map(({ town_name }) => town_name)).to.eql([null, null]);
    });

    it('replaces a column only when told to', async () => {
      const given = [{ town: 1, town_name: 'old' }];
      expect((await through(given, lookup(towns, options))).errors[0]).to.include('"overwrite"');
      expect((await through(given, lookup(towns, { ...options, overwrite: true }))).rows[0].town_name).to.equal('Oslo');
    });

    it('fails the run if its table has two answers for a key, an unreadable row or too many keys', async () => {
      writeFileSync(path('a.csv'), 'id,name\n1,Oslo,extra\n');
      const why = async (source: unknown, more = {}) =>
        (await rejection(through([], lookup(source as Row[], { ...options, ...more })))).message;
      expect(await why([...towns, { ID: 1, name: 'Lima' }])).to.match(/"lookup" .* Two rows have ID 1/);
      expect(await why(csvSource(path('a.csv')))).to.include('line 2');
      expect(await why([...towns, { ID: 2, name: 'Lima' }], { maxKeys: 1 })).to.include('maxKeys');
    });
  });

  describe('deduplicate', () => {
    it('keeps the first row of each key, and every row whose key is blank', async () => {
      const keys = [
        ['a,b', 'c'],
        ['a', 'b,c'],
        ['a', 'b,c'],
        ['', null],
        ['', null],
        [2n ** 60n, 1],
        [2n ** 60n + 1n, 1],
      ];
      const { rows } = await through(
        keys.map(([a, b], n) => ({ a, b, n })),
        deduplicate(['a', 'b']),
      );
      expect(rows.map(({ n }) => n)).to.eql([0, 1, 3, 4, 5, 6]);
    });

    it('compares whole rows when no column is named', async () => {
      const given = [{ a: 1, b: { c: 1 } }, { b: { c: 1 }, a: 1 }, { a: 1, b: { c: 2 } }, { a: null }, { a: 'null' }];
      expect((await through(given, deduplicate())).rows).to.eql(given.toSpliced(1, 1));
    });

    it('stores each key once', async () => {
      const transform = deduplicate<Row>('id');
      await transform.setup?.();
      const saved = [[], [1, 2], [2, 3], [1]].map((ids) => {
        for (const id of ids) transform.process({ id }, undefined as never);
        return (transform.changes?.() as unknown[] | undefined)?.length;
      });
      expect(saved).to.eql([undefined, 2, 1, undefined]);
    });

    it('refuses to share its state between two places', async () => {
      const once = deduplicate<Row>();
      expect((await rejection(through([], once, once))).message).to.include('in use already');
    });
  });

  describe('aggregate', () => {
    it('gives a row for each key, with sums that are exact in decimal', async () => {
      const given = [
        { k: 'b', n: 0.1 },
        { k: 'a', n: null },
        { k: 'b', n: 0.2 },
      ];
      const kinds = ['count', 'sum', 'decimalSum', 'min', 'max', 'first', 'last', 'list'];
      const measures = Object.fromEntries(kinds.map((kind) => [kind, { [kind]: 'N' } as { sum: string }]));
      const { rows } = await through(
        given,
        aggregate('k', { rows: 'count', ...measures, own: (text = '') => `${text}x` }),
      );

      expect(rows.map((row) => Object.values(row))).to.eql([
        ['b', 2, 2, 0.3, '0.3', 0.1, 0.2, 0.1, 0.2, [0.1, 0.2], 'xx'],
        ['a', 1, 0, 0, '0', null, null, null, null, [], 'x'],
      ]);
    });

    it('finds the least and the greatest of numbers that are text by their value', async () => {
      const ends = async (...values: string[]) => {
        const given = values.map((n) => ({ n }));
        return Object.values((await through(given, aggregate([], { min: { min: 'n' }, max: { max: 'n' } }))).rows[0]);
      };
      expect(await ends('9.50', '-1', '10.00', '-2')).to.eql(['-2', '10.00']);
      expect(await ends('2024-02-01', '2023-12-31')).to.eql(['2023-12-31', '2024-02-01']);
      expect(await ends('1a', '10', '9')).to.eql(['9', '1a']);
    });

    it('counts a row that it refuses nowhere', async () => {
      const measures = { rows: 'count', all: { list: 'n' }, mean: { mean: 'n' } } as const;
      const { rows, errors } = await through([{ n: 1 }, { n: '9' }, { n: 2 }], aggregate([], measures));
      expect(rows).to.eql([{ rows: 2, all: [1, 2], mean: 1.5 }]);
      expect(errors[0]).to.include('parseNumbers');
    });

    it('gives a total over no rows, and rounds no sum of integers', async () => {
      const big = [{ n: 2n ** 60n }, { n: 1 }];
      expect((await through([], aggregate([], { rows: 'count' }))).rows).to.eql([{ rows: 0 }]);
      expect((await through(big, aggregate([], { n: { decimalSum: 'n' } }))).rows).to.eql([
        { n: '1152921504606846977' },
      ]);
      expect((await rejection(through(big, aggregate([], { n: { sum: 'n' } })))).message).to.include('decimalSum');
    });
  });

  it('give the same rows when a run is stopped and resumed, and when a pipeline is run twice', async () => {
    const given = numbered(40).map(({ id }) => ({ id: String(id % 25), ...(id % 3 ? {} : { tags: 'a,b' }) }));
    const job = () =>
      pipeline()
        .source(given)
        .transform(consistentColumns())
        .transform(timestamps('at'))
        .transform(deduplicate('id'))
        .transform(parseNumbers('id'))
        .transform(explode('tags'))
        .transform(lookup([{ tags: 'a', rank: 1 }], { on: 'tags', take: ['rank'], missing: 'null' }))
        .transform(aggregate(['at', 'tags', 'rank'], { sum: { sum: 'id' }, ids: { list: 'id' } }))
        .transform(drop('at'))
        .destination(jsonlDestination(path('out.jsonl')));
    const output = () => readFileSync(path('out.jsonl'), 'utf8');
    const reused = job();
    await run(reused);
    const whole = output();
    await run(reused);
    expect(output()).to.equal(whole);

    const { resumedAt } = await runWithStops(job, path('runs.db'), [0, 12, 30]);

    expect(resumedAt).to.equal(31);
    expect(output()).to.equal(whole).and.include('{"tags":"a","rank":1,"sum":108,');
  });

  it('carry row types from the source to the destination', async () => {
    const flags = [
      '--ignoreConfig',
      '--noEmit',
      '--strict',
      '--skipLibCheck',
      '--module',
      'nodenext',
      '--types',
      'node',
    ];
    const files = ['row-types.ts', 'ordinary-lines.ts'].map((name) => `spec/fixtures/pipelines/${name}`);
    const tsc = startNode(['node_modules/typescript/bin/tsc', ...flags, ...files]);
    expect(await tsc.ended).to.include({ code: 0, stdout: '' });
  });
});
