import { expect } from 'chai';
import fc from 'fast-check';
import { sqlDestination, sqlSource } from 'processor-thread/plugins/sql';
import type { Refusal } from '#internal/lib/contracts/destination.js';
import { DATABASE_KINDS, useDatabase, writeAll } from '../../../support/databases.js';
import { rejection } from '../../../support/environment.js';

const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);
const offsets = (refusals: readonly { offset: number }[]) => refusals.map(({ offset }) => offset);
const warn = () => {};

for (const kind of DATABASE_KINDS) {
  describe(`a destination in ${kind}`, () => {
    const db = useDatabase(kind);
    const schemaOf = async (table: string) => (await sqlSource(db.url, { table }).schema!())!;
    const typesOf = async (table: string) => (await schemaOf(table)).columns.map(({ type }) => type);

    describe('values', () => {
      it('keeps every kind, in a few rows and in a bulk load', async () => {
        const texts = [
          '',
          ' ',
          '00501',
          '\\N',
          '\\.',
          "it's",
          'a\\',
          '\t\r\n',
          '€🙂',
          '\ufffd',
          '?',
          '$1',
          'NULL',
          null,
        ];
        const values = texts.map((text, index) => ({
          text,
          big: [2n ** 63n - 1n, -(2n ** 63n), 3_000_000_000, null][index % 4],
          float: [0.1 + 0.2, 5e-324, -Number.MAX_VALUE, 1e21, -0.05, null][index % 6],
          bytes: [Buffer.alloc(0), Buffer.from([0, 39, 92, 255]), null][index % 3],
        }));
        for (const copies of [1, 3]) {
          const rows = upTo(copies)
            .flatMap(() => values)
            .map((row, id) => ({ id, ...row }));
          expect(await db.write(`t${copies}`, [rows])).to.eql([]);
          expect(await db.read({ table: `t${copies}`, orderBy: 'id' })).to.eql(rows);
        }
      });

      it('keeps any float to the last bit', async () => {
        const finite = fc.double({ noNaN: true, noDefaultInfinity: true }).filter((float) => float !== 0);
        const short = fc.tuple(fc.integer(), fc.nat(9)).map(([digits, scale]) => Number(`${digits}e-${scale}`));
        const rows = fc.sample(fc.oneof(finite, short), { seed: 1, numRuns: 3000 }).map((float, id) => ({ id, float }));
        expect(await db.write('t', [rows])).to.eql([]);
        expect(await db.read({ table: 't', orderBy: 'id' })).to.eql(rows);
      });

      it('keeps a NUL or refuses it, and refuses half a surrogate pair', async () => {
        const refusals = await db.write('t', [[{ text: "a\0'b" }, { text: 'a\ud83d' }]]);
        expect(offsets(refusals)).to.eql(kind === 'postgres' ? [0, 1] : [1]);
        expect(await db.read('t')).to.eql(kind === 'postgres' ? [] : [{ text: "a\0'b" }]);
      });

      it('writes numbers, dates and objects to a text column as their text', async () => {
        await db.run('CREATE TABLE t (id integer PRIMARY KEY, v text)');
        const values = [
          3_000_000_000,
          2n ** 70n,
          true,
          new Date(0),
          { a: [1] },
          new Map([[1, 2]]),
          { n: 1n },
          new Date(NaN),
        ];
        expect(offsets(await db.write('t', [values.map((v, id) => ({ id, v }))]))).to.eql([5, 6, 7]);
        const texts = ['3000000000', '1180591620717411303424', 'true', '1970-01-01T00:00:00.000Z', '{"a":[1]}'];
        expect(await db.knex('t').orderBy('id').pluck('v')).to.eql(texts);
      });

      const timestamp = kind === 'mysql' ? 'datetime(3)' : 'timestamp(3)';
      const LIMITS: [type: string, fits: unknown, readBack: unknown, ...refused: unknown[]][] = [
        ['bigint', '9223372036854775807', 2n ** 63n - 1n, 2n ** 63n, '9223372036854775808'],
        ['double precision', '0.10', 0.1, 2n ** 60n + 1n, '0.12345678901234567890123', '1e999'],
      ];
      if (kind === 'sqlite') LIMITS.push(['numeric', '12.50', 12.5, '12345678901234567.89', NaN]);
      else {
        LIMITS.push(
          ['integer', '5.0', 5, 1.5, '1.5', 2 ** 31, 'x'],
          ['decimal(5,2)', 1.1, '1.10', '1.234', 0.1 + 0.2, 1000, 'x'],
          [kind === 'mysql' ? 'float' : 'real', 0.1, 0.1, 0.123456789012, 16_777_217],
          ['varchar(2)', '🙂🙂', '🙂🙂', 'abc', 'ab ', Buffer.from([255])],
          ['date', '2024-02-29T00:00:00Z', '2024-02-29', '2024-01-01 10:00:00', '01/02/2024', '2023-02-29'],
          [
            timestamp,
            '2024-01-01T01:00:00.120+05:30',
            '2023-12-31 19:30:00.12',
            '2024-01-01 00:00:00.1234',
            '2024-02-30 00:00+01',
          ],
          ['time(0)', '10:00', '10:00:00', '10:00:00.5'],
        );
      }
      if (kind === 'mysql') {
        LIMITS.push(
          ['timestamp(3) NULL', new Date(1001), '1970-01-01 00:00:01.001+00', '2200-01-01'],
          ['binary(2)', Buffer.from('ab'), Buffer.from('ab'), Buffer.from('a')],
          ['bit(9)', 257, 257, 512],
          [`enum('a','b')`, 'b', 'b', '1', 'c'],
        );
      }
      if (kind === 'postgres') LIMITS.push(['text[]', ['a"', null], '{"a\\"",NULL}', 'x']);
      for (const [type, fits, readBack, ...refused] of LIMITS) {
        it(`refuses what ${type} would round or cut`, async () => {
          await db.run(`CREATE TABLE t (v ${type})${kind === 'mysql' ? ' CHARSET utf8mb4' : ''}`);
          expect(offsets(await db.write('t', [[fits, ...refused].map((v) => ({ v }))]))).to.eql(upTo(refused.length));
          expect(await db.read('t')).to.eql([{ v: readBack }]);
        });
      }
    });

    describe('tables', () => {
      it('takes any name as an ordinary column', async () => {
        const names = [
          '__proto__',
          'a"b; drop table t',
          'a?b',
          'a.b',
          'a`b',
          "a'b",
          '*',
          'a[1]',
          ':x',
          'constructor',
          '1',
        ];
        const rows = upTo(30).map((n) => Object.fromEntries(names.map((name) => [name, `${name}${n + 10}`])));
        expect(await db.write({ table: 'a"`?b', upsert: 'a?b' }, [rows, rows])).to.eql([]);
        const read = await db.read({ table: 'a"`?b', orderBy: '__proto__', pageSize: 7 });
        expect(read.map(Object.entries)).to.eql(rows.map(Object.entries));
      });

      it('creates a table like the source, also when there are no rows', async () => {
        await db.run('CREATE TABLE a (x integer NOT NULL, y varchar(9) NOT NULL, z decimal(9,2), PRIMARY KEY (y, x))');
        await db.write('b', [], { schema: await schemaOf('a') });
        expect(await schemaOf('b')).to.eql(await schemaOf('a'));
      });

      it('takes the schema only as a hint after a transform', async () => {
        await db.run('CREATE TABLE a (id integer PRIMARY KEY, code integer NOT NULL, day date, gone text)');
        const rows = upTo(2).map((n) => ({ id: 1, code: `00${n}`, day: '2024-01-01' }));
        expect(await db.write('b', [rows], { schema: await schemaOf('a'), transformed: true })).to.eql([]);
        expect(await db.read({ table: 'b', orderBy: 'code' })).to.eql(rows);
        expect(await typesOf('b')).to.eql(['integer', 'text', 'date']);
      });

      it('grows a table that it created', async () => {
        expect(await db.write('t', [[{ id: 1, n: 1 }], [{ id: 2, n: 1.5, extra: 'x' }], [{ ID: 3 }]])).to.eql([]);
        expect(await db.read({ table: 't', orderBy: 'id' })).to.eql([
          { id: 1, n: 1, extra: null },
          { id: 2, n: 1.5, extra: 'x' },
          { id: 3, n: null, extra: null },
        ]);
      });

      it('does not make a number of a code just because earlier rows had numbers', async () => {
        expect(offsets(await db.write('t', [[{ zip: 12345 }], [{ zip: '00501' }]]))).to.eql([1]);
      });

      it('matches keys loosely in any other table, leaves defaults, and refuses unknown keys', async () => {
        await db.run(`CREATE TABLE t (id integer PRIMARY KEY, zip_code varchar(9) DEFAULT 'none')`);
        const refusals = await db.write('t', [
          [{ ID: 1, 'Zip Code': '1' }, { id: 2 }, { id: 3, zip_code: null }, { id: 4, zip_code: undefined }],
          [{ id: 5, city: 'x' }, { id: 6, zipCode: '1', zip_code: '2' }, {}],
        ]);
        expect(offsets(refusals)).to.eql([4, 5, 6]);
        expect(refusals[0]!.message).to.contain(`no column 'city'; it has id, zip_code`);
        expect(await db.knex('t').orderBy('id').pluck('zip_code')).to.eql(['1', 'none', null, 'none']);
      });

      it('lets the table generate ids after those that it was given', async () => {
        const id = db.pick({
          sqlite: 'integer',
          postgres: 'int GENERATED ALWAYS AS IDENTITY',
          mysql: 'int AUTO_INCREMENT',
        });
        await db.run(`CREATE TABLE t (id ${id} PRIMARY KEY, n integer)`);
        await db.write('t', [[{ id: 0 }, { id: 41 }]]);
        await db.run('INSERT INTO t (n) VALUES (1)');
        expect(await db.knex('t').orderBy('id').pluck('id')).to.eql([0, 41, 42]);
      });

      it('writes related tables at once, parents first, through a pool of one', async () => {
        await db.run(
          'CREATE TABLE parents (id integer PRIMARY KEY)',
          'CREATE TABLE children (id integer PRIMARY KEY, FOREIGN KEY (id) REFERENCES parents (id))',
        );
        const own = db.connect({ pool: { min: 0, max: 1 } });
        const both = ['parents', 'children'].map((table) => sqlDestination(own, { table }));
        await Promise.all(both.map((destination) => destination.open!({ warn })));
        const writes = upTo(20).flatMap((id) => both.map((destination) => destination.write([{ id }], {})));
        const refusals = await Promise.all(writes);
        await Promise.all(both.map((destination) => destination.release!({ keep: false })));
        expect(refusals.flat()).to.eql([]);
        expect(
          await own('children')
            .orderBy('id')
            .pluck('id')
            .finally(() => own.destroy()),
        ).to.eql(upTo(20));
      });
    });

    describe('upserts', () => {
      beforeEach(() =>
        db.run(
          'CREATE TABLE t (id integer PRIMARY KEY, email varchar(9) UNIQUE, n integer)',
          `INSERT INTO t VALUES (1, 'a', 0)`,
        ),
      );

      it('let the last row of a key win, and leave other columns alone', async () => {
        const rows = [{ id: 1, n: 1 }, { id: 2, n: 2 }, { id: '01', n: 3 }, { id: 2, n: 4 }, { id: 1 }];
        expect(await db.write({ table: 't', upsert: true }, [rows])).to.eql([]);
        expect(await db.read('t')).to.eql([
          { id: 1, email: 'a', n: 3 },
          { id: 2, email: null, n: 4 },
        ]);
      });

      it('do not overwrite a row that clashes in another index', async () => {
        const refusals = await db.write({ table: 't', upsert: true }, [[{ id: 2, email: 'a', n: 9 }]]);
        expect(offsets(refusals)).to.eql([0]);
        expect(await db.read('t')).to.eql([{ id: 1, email: 'a', n: 0 }]);
      });

      it('need a unique index', async () => {
        expect((await rejection(db.write({ table: 't', upsert: 'n' }, []))).message).to.contain(
          'no unique index on (n)',
        );
        expect((await rejection(db.write({ table: 'u', upsert: true }, []))).message).to.contain('Name the key');
      });

      it('tell keys apart by case and spaces in a new table', async () => {
        await db.write({ table: 'u', upsert: 'code' }, [['a', 'A', 'a ', 'a'].map((code) => ({ code }))]);
        expect(await db.knex('u').pluck('code')).to.have.members(['a', 'A', 'a ']);
      });
    });

    describe('failures', () => {
      beforeEach(() => db.run('CREATE TABLE t (id integer PRIMARY KEY, n integer NOT NULL CHECK (n > 0))'));

      it('finds the bad rows and keeps the rest', async () => {
        const rows: object[] = upTo(300).map((id) => ({ id, n: 1 }));
        Object.assign(rows, { 0: { id: 1, n: 0 }, 150: { id: 2, n: 1 }, 151: { id: 152, n: null }, 299: { id: 300 } });
        const refusals = await db.write('t', [rows.slice(0, 100), rows.slice(100, 200), rows.slice(200)]);
        expect(offsets(refusals)).to.eql([0, 150, 151, 299]);
        const kept = upTo(300).filter((id) => ![1, 151, 152, 300].includes(id));
        expect(await db.knex('t').orderBy('id').pluck('id')).to.eql(kept);
      });

      it('throws what is not the fault of a row, and writes nothing after it', async () => {
        const destination = sqlDestination(db.url, { table: 't' });
        await destination.open!({ warn });
        await db.run('ALTER TABLE t RENAME TO away');
        const error = await rejection(Promise.resolve(destination.write([{ id: 1, n: 1 }], {})));
        await db.run('ALTER TABLE away RENAME TO t');
        await rejection(Promise.resolve(destination.write([{ id: 2, n: 1 }], {})));
        await destination.release!({ keep: false });
        expect(error).to.include({ code: 'ERR_DATABASE' });
        expect(await db.read('t')).to.eql([]);
      });
    });

    describe('receipts', () => {
      const journal = { key: 'run-1' };
      const signed = (text: string) => ({ receipt: (refusals: readonly Refusal[]) => `${text}:${offsets(refusals)}` });
      async function opened(key = journal.key) {
        const destination = sqlDestination(db.url, { table: 't' });
        await destination.open!({ warn, journal: { key } });
        return destination;
      }
      async function lastReceipt(key?: string) {
        const destination = await opened(key);
        const receipt = await destination.lastReceipt!();
        await destination.release!({ keep: true });
        return receipt;
      }

      it('are stored with their batch, even if all of it was refused, until the run is over', async () => {
        await db.run('CREATE TABLE t (id integer PRIMARY KEY)');
        const destination = await opened();
        expect(await destination.lastReceipt!()).to.equal(undefined);
        await Promise.all(
          [[1], [2], [2, 1]].map((ids, n) =>
            destination.write(
              ids.map((id) => ({ id })),
              signed(`'\\\0${n}`),
            ),
          ),
        );
        await destination.release!({ keep: true });
        expect(await lastReceipt()).to.equal(`'\\\x002:0,1`);
        await (
          await opened()
        ).release!({ keep: false });
        expect(await lastReceipt()).to.equal(undefined);
      });

      it('never run ahead of the rows, when batches that share a commit are refused and then fail', async () => {
        await db.run('CREATE TABLE t (id integer PRIMARY KEY)');
        const destination = await opened();
        const failsSecondTime = [() => 'second', () => expect.fail('The disk is full')];
        const outcomes = await Promise.allSettled([
          destination.write([{ id: 1 }, { id: 1 }], signed('first')),
          destination.write([{ id: 2 }], { receipt: () => failsSecondTime.shift()!() }),
        ]);
        await destination.release!({ keep: true });
        expect(outcomes.map(({ status }) => status)).to.eql(['rejected', 'rejected']);
        expect(await db.read('t')).to.eql([]);
        expect(await lastReceipt()).to.equal(undefined);
      });

      it('stop a writer whose run was taken over', async () => {
        const stale = await opened();
        await stale.write([{ id: 1 }], signed('first'));
        expect(await lastReceipt()).to.equal('first:');
        const error = await rejection(Promise.resolve(stale.write([{ id: 2 }], signed('second'))));
        await stale.release!({ keep: false });
        expect(error).to.include({ code: 'ERR_TAKEN_OVER' });
        expect(await db.read('t')).to.eql([{ id: 1 }]);
        expect(await lastReceipt()).to.equal('first:');
      });

      it('wait for a transaction that is still committing', async () => {
        await db.run('CREATE TABLE t (id integer PRIMARY KEY)');
        await lastReceipt();
        const dying = await db.knex.transaction();
        await dying('t').insert({ id: 1 });
        await dying('processor_receipts').update({ receipt: '"late"' });
        const [receipt] = await Promise.all([lastReceipt(), db.someoneWaits().then(() => dying.commit())]);
        expect(receipt).to.equal('late');
      });

      it('remember across a resume that the run created the table', async () => {
        const first = await opened();
        await first.write([{ id: 1 }], signed('first'));
        await first.release!({ keep: true });
        const again = () => sqlDestination(db.url, { table: 't' });
        expect(offsets(await writeAll(again(), [[{ a: 1 }]], { journal: { key: 'run-2' } }))).to.eql([0]);
        expect(await writeAll(again(), [[{ a: 1 }]], { journal })).to.eql([]);
      });
    });
  });
}
