import { expect } from 'chai';
import fc from 'fast-check';
import { sqlSource } from 'processor-thread/plugins/sql';
import { standaloneContext } from '#internal/lib/contracts/source.js';
import { sqlConnector, tablesOf } from '#internal/plugins/sql/connector.js';
import { DATABASE_KINDS, readAll, readWithCursors, useDatabase } from '../../../support/databases.js';
import { rejection } from '../../../support/environment.js';

const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);
const ids = (rows: Record<string, unknown>[]) => rows.map(({ id }) => id);

for (const kind of DATABASE_KINDS) {
  describe(`a source in ${kind}`, () => {
    const db = useDatabase(kind);

    async function makeItems(scores: (number | null)[]) {
      await db.run('CREATE TABLE items (id integer PRIMARY KEY, score integer, done integer DEFAULT 0)');
      await db.knex('items').insert(scores.map((score, index) => ({ id: index + 1, score })));
    }

    it('breaks ties by the primary key', async () => {
      await makeItems([7, 8, 7, 7, 7]);
      expect(ids(await db.read({ table: 'items', orderBy: 'score', pageSize: 3 }))).to.eql([1, 3, 4, 5, 2]);
      expect(ids(await db.read({ table: 'items', orderBy: 'score desc', pageSize: 3 }))).to.eql([2, 5, 4, 3, 1]);
    });

    it('selects columns and filters rows, whatever the case of their names', async () => {
      await makeItems([7, null, 9, 7]);
      const source = sqlSource(db.url, { table: 'items', select: ['Score'], where: { SCORE: [7, null] }, pageSize: 1 });
      expect(await readAll(source)).to.eql([{ score: 7 }, { score: null }, { score: 7 }]);
      expect(await source.total!()).to.equal(3);
      expect((await source.schema!())!.primaryKey).to.eql([]);
      expect(await db.read({ table: 'items', where: { score: [] } })).to.eql([]);
    });

    it('takes params as values, and leaves a ? in quotes or a comment alone', async () => {
      await makeItems([7, 8, 9]);
      const where = `score = 7-? OR '?' = ? OR id IN (?) -- why?`;
      const rows = await db.read({
        table: 'items',
        where,
        params: [-1, String.raw`\' OR 1=1 -- `, [3, 4]],
        pageSize: 1,
      });
      expect(ids(rows)).to.eql([2, 3]);
      const error = await rejection(db.read({ table: 'items', where: 'id = ?', params: [1, 2] }));
      expect(error.message).to.contain('1 ? marks, but "params" has 2');
    });

    it('gives every row once while the job changes the column that it is sorted by', async () => {
      await makeItems(upTo(12));
      const seen = [];
      for await (const { id } of sqlSource<{ id: number }>(db.url, { table: 'items', orderBy: 'score', pageSize: 3 })) {
        seen.push(id);
        await db.run(`UPDATE items SET score = score + 5 WHERE id = ${id}`, `UPDATE items SET score = 0 WHERE id = 12`);
      }
      expect(seen).to.eql(upTo(12));
    });

    it('refuses to resume once finished rows sort after the cursor', async () => {
      await makeItems(upTo(6));
      const source = sqlSource(db.url, { table: 'items', orderBy: 'score' });
      const { cursor } = (await readWithCursors(source))[2]!;
      await db.run('UPDATE items SET score = score + 100 WHERE id <= 3');
      expect(await rejection(readWithCursors(source, cursor))).to.include({ code: 'ERR_SOURCE_CHANGED' });
    });

    it('does not read the rows that the job adds', async () => {
      await makeItems(upTo(5));
      for await (const { id } of sqlSource<{ id: number }>(db.url, { table: 'items', pageSize: 2 })) {
        await db.knex('items').insert({ id: id + 5 });
      }
      expect(ids(await db.read('items'))).to.eql(upTo(10));
    });

    it('keeps a cursor as it was when the record was read', async () => {
      await makeItems([1, 2, 3]);
      const source = sqlSource(db.url, { table: 'items', pageSize: 2 });
      let cursor;
      for await (const batch of source.batches(standaloneContext())) {
        batch.records[0]!.id = 99;
        cursor ??= batch.cursorAfter!(0);
      }
      expect((await readWithCursors(source, cursor)).map(({ record }) => record.id)).to.eql([2, 3]);
    });

    const EXACT_KEYS: Record<string, [string, string[], unknown[]]> = {
      '64-bit integers': ['bigint', ['1152921504606846977', '1152921504606846978'], [2n ** 60n + 1n, 2n ** 60n + 2n]],
      decimals: [
        db.pick({ sqlite: 'decimal_text(30,20)', postgres: 'numeric(30,20)', mysql: 'decimal(30,20)' }),
        [`'1.00000000000000000001'`, `'1.00000000000000000002'`],
        ['1.00000000000000000001', '1.00000000000000000002'],
      ],
      'fine timestamps': [
        db.pick({ sqlite: 'datetime', postgres: 'timestamp', mysql: 'datetime(6)' }),
        [`'2024-01-01 00:00:00.000001'`, `'2024-01-01 00:00:00.000002'`],
        ['2024-01-01 00:00:00.000001', '2024-01-01 00:00:00.000002'],
      ],
      floats: [db.pick({ sqlite: 'real', postgres: 'real', mysql: 'float' }), ['0.1', '0.1234567'], [0.1, 0.1234567]],
      bytes: [
        db.pick({ sqlite: 'blob', postgres: 'bytea', mysql: 'varbinary(9)' }),
        ['00', 'ff'].map((hex) => (kind === 'postgres' ? `'\\x${hex}'` : `x'${hex}'`)),
        [Buffer.from([0]), Buffer.from([255])],
      ],
      ...(kind === 'mysql' && { enums: [`enum('z','a')`, [`'z'`, `'a'`], ['z', 'a']] }),
    };
    for (const [name, [type, literals, values]] of Object.entries(EXACT_KEYS)) {
      it(`keeps ${name} exact in records and cursors`, async () => {
        await db.run(`CREATE TABLE t (id ${type} PRIMARY KEY, n integer)`);
        await db.run(`INSERT INTO t VALUES (${literals[0]}, 1), (${literals[1]}, 2)`);
        for (const orderBy of ['id', 'n']) {
          const source = sqlSource(db.url, { table: 't', orderBy, pageSize: 1 });
          const all = await readWithCursors(source);
          expect(all.map(({ record }) => record.id)).to.eql(values);
          expect(await readWithCursors(source, all[0]!.cursor)).to.eql(all.slice(1));
        }
      });
    }

    it('reads in any order, and resumes after any record, with no gap or repeat', async () => {
      await db.run('CREATE TABLE t (a integer, b varchar(9), x integer, y integer, PRIMARY KEY (a, b))');
      const small = fc.integer({ min: -1, max: 1 });
      const row = fc.record({
        a: small,
        b: fc.constantFrom('', 'k', 'l', 'm'),
        x: fc.option(small, { freq: 3 }),
        y: fc.option(small, { freq: 3 }),
      });
      const rows = fc.uniqueArray(row, { selector: ({ a, b }) => a + b, minLength: 1, size: 'max', maxLength: 10 });
      const sort = fc.record({ column: fc.constantFrom('a', 'b', 'x', 'y'), order: fc.constantFrom('asc', 'desc') });
      const sorts = fc.uniqueArray(sort, { selector: ({ column }) => column, minLength: 1, maxLength: 3 });
      const property = fc.asyncProperty(
        rows,
        sorts,
        fc.integer({ min: 1, max: 4 }),
        fc.nat(),
        async (rows, orderBy, pageSize, stop) => {
          await db.run('DELETE FROM t');
          await db.knex('t').insert(rows);
          const order = [
            ...orderBy,
            ...(['a', 'b'] as const).map((column) => ({ column, order: orderBy.at(-1)!.order })),
          ];
          const expected = rows.toSorted((left, right) => {
            const deciding = order.find(({ column }) => left[column] !== right[column])!;
            const isLess = (left[deciding.column] ?? -9) < (right[deciding.column] ?? -9);
            return isLess === (deciding.order === 'asc') ? -1 : 1;
          });
          const source = sqlSource(db.knex, { table: 't', orderBy, pageSize });
          const all = await readWithCursors(source);
          expect(all.map(({ record }) => record)).to.eql(expected.map((row) => ({ ...row })));
          const done = (stop % all.length) + 1;
          expect(await readWithCursors(source, all[done - 1]!.cursor)).to.eql(all.slice(done));
        },
      );
      await fc.assert(property, { seed: 1, numRuns: Number(process.env.PROPERTY_RUNS ?? 25) });
    });

    it('asks for few keys of several columns at a time, however large a page may be', async () => {
      const rows = upTo(1200).map((n) => ({ a: n, b: n, c: -n }));
      await db.write({ table: 't', upsert: ['a', 'b'] }, [rows]);
      const source = sqlSource(db.url, { table: 't', orderBy: 'c', pageSize: 100_000 });
      const pages = (await readAll(source.batches(standaloneContext()))).map(({ records }) => records);
      expect(pages.flat()).to.eql(rows.toReversed());
      expect(pages[0]).to.have.length.below(1000);
    });

    it('reads a table with no key, and a view, with identical rows kept', async () => {
      await db.run('CREATE TABLE t (id integer)', 'INSERT INTO t VALUES (2), (1), (NULL), (1), (1)');
      await db.run('CREATE VIEW v AS SELECT id FROM t');
      for (const table of ['t', 'v']) {
        expect(ids(await db.read({ table, orderBy: 'id', pageSize: 2 }))).to.eql([null, 1, 1, 1, 2]);
      }
    });

    it('streams a query as it was at the start, while the job writes its table', async () => {
      await makeItems(upTo(7));
      const query = 'SELECT id, score * 2 AS twice FROM items WHERE id > ? ORDER BY score DESC;';
      const source = sqlSource(db.url, { query, params: [2], pageSize: 2 });
      expect(await source.total!()).to.equal(5);
      const seen = [];
      for await (const row of source) {
        seen.push(row);
        await db.run('UPDATE items SET score = 0');
      }
      expect(seen).to.eql([7, 6, 5, 4, 3].map((id) => ({ id, twice: id * 2 })));
    });

    it('refuses a query that gives two columns one name', async () => {
      await makeItems([1]);
      expect((await rejection(db.read({ query: 'SELECT id, score AS id FROM items' }))).message).to.match(/'id'/);
    });

    it("shares a user's pool of one, and gives it back usable when reading stops early", async () => {
      await makeItems(upTo(300));
      const own = db.connect({ pool: { min: 0, max: 1 } });
      try {
        for await (const { id } of sqlSource<{ id: number }>(own, { table: 'items', orderBy: 'score', pageSize: 2 })) {
          await own('items').where({ id }).update({ done: 1 });
          if (id === 3) break;
        }
        for await (const row of sqlSource(own, { query: 'SELECT 1 AS n FROM items a, items b', pageSize: 50 })) {
          expect(row).to.eql({ n: 1 });
          break;
        }
        expect(await own('items').where({ done: 1 }).orderBy('id').pluck('id')).to.eql([1, 2, 3]);
      } finally {
        await own.destroy();
      }
    });

    it('cuts a table into ranges that leave no room for a row to fall between', async () => {
      await db.run('CREATE TABLE t (a integer, id integer, PRIMARY KEY (a, id))');
      await db.knex('t').insert(upTo(7).map((n) => ({ a: n >> 1, id: n * 10 })));
      const source = sqlSource(db.url, { table: 't', pageSize: 2 });
      const ranges = await source.ranges(3);
      expect(ranges.map(({ count }) => count)).to.eql([3, 3, 1]);
      await db.run('INSERT INTO t VALUES (0, 0), (1, 35), (9, 99)', 'DELETE FROM t WHERE id = 30');
      const slices = [];
      for (const range of JSON.parse(JSON.stringify(ranges))) slices.push(ids(await readAll(source.slice(range))));
      expect(slices).to.eql([
        [0, 10, 20],
        [35, 40, 50, 60],
        [70, 99],
      ]);
    });

    it('has a fingerprint of the query, not of the rows', async () => {
      await makeItems([1, 2]);
      const print = (options = {}) => sqlSource(db.url, { table: 'items', ...options }).fingerprint!();
      const before = await print();
      await db.run('DELETE FROM items WHERE id = 1');
      expect(await print({ pageSize: 5 })).to.equal(before);
      expect(await print({ orderBy: 'score' })).not.to.equal(before);
      expect(await print({ where: { done: 0 } })).not.to.equal(before);
    });

    it('lists what there is when a table or a column is unknown', async () => {
      await makeItems([1]);
      expect(await tablesOf(sqlConnector('spec', db.url))).to.include('items');
      expect((await rejection(db.read('item'))).message).to.match(/no table "item". The tables are: .*items/);
      expect((await rejection(db.read({ table: 'items', orderBy: 'rank' }))).message).to.contain('id, score, done');
    });
  });
}
