import { expect } from 'chai';
import fc from 'fast-check';
import { ProcessorThread } from 'processor-thread';
import { sqlSource } from 'processor-thread/plugins/sql';
import { sqlConnector } from '#internal/plugins/sql/connector.js';
import { rowsOf } from '#internal/plugins/shared/database/page.js';
import { standaloneContext } from '#internal/lib/contracts/source.js';
import { CuttingProxy } from '../../../../benchmarks/crash/proxy.js';
import {
  DATABASE_KINDS,
  readAll,
  readWithCursors,
  useDatabase,
  type TestDatabase,
} from '../../../support/databases.js';

const SEED = 20_240_229;
const ROWS = 400;
/** Pages this short are read row by row. */
const FEW = 99;

const awkward = fc.constantFrom(
  '\\',
  '\\N',
  '\\.',
  '\t',
  '\n',
  '\r',
  '\b',
  '\f',
  '\v',
  '\x01',
  '"',
  "'",
  '[1]',
  ' ',
  '😀',
);
const text = fc
  .string({ unit: fc.oneof(awkward, fc.string({ unit: 'grapheme', maxLength: 1 })), maxLength: 8 })
  .map((value) => value.replace(/[\0\ufffd]/g, ''));
const float = fc.oneof(
  fc.double({ noNaN: true }),
  fc.integer().map((cents) => cents / 100),
  fc.constantFrom(0.1 + 0.2, 1e15, 2 ** 63),
);
const finite = float.filter(Number.isFinite);
const long = fc.oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.bigInt(2n ** 53n - 2n, 2n ** 53n + 2n));
const bytes = fc
  .oneof(fc.uint8Array({ maxLength: 6 }), fc.constant(Uint8Array.of(0)))
  .map((value) => Buffer.from(value));
const decimal = fc.integer().map((cents) => (cents / 100).toFixed(2));
const instant = fc.date({ min: new Date('1971-01-01'), max: new Date('2037-01-01'), noInvalidDate: true });
const day = instant.map((date) => date.toISOString().slice(0, 10));
const json = fc.oneof(text, fc.array(text, { maxLength: 2 })).map((value) => JSON.stringify(value));
const common = { text, bigint: long, integer: fc.integer(), 'decimal(12,2)': decimal, date: day };

/** The values for a column of each type. */
const COLUMNS: Record<string, Record<string, fc.Arbitrary<unknown>>> = {
  sqlite: { ...common, real: float, blob: fc.oneof(text, float, long, bytes, json, fc.constant('a\0b')) },
  postgres: {
    ...common,
    float8: fc.oneof(float, fc.constant(NaN)),
    real: fc.float(),
    bytea: bytes,
    boolean: fc.boolean(),
    timestamptz: instant,
    jsonb: json,
    'text[]': fc.array(text, { maxLength: 2 }),
    interval: fc.constant('1 day 02:00:00'),
  },
  mysql: {
    ...common,
    double: finite,
    float: fc.float({ noNaN: true, noDefaultInfinity: true }),
    blob: bytes,
    json,
    'int unsigned zerofill': fc.integer({ min: 0, max: 2 ** 32 - 1 }),
    'bigint unsigned': fc.bigInt(0n, 2n ** 64n - 1n),
    'bit(9)': fc.nat(511),
    year: fc.integer({ min: 1901, max: 2155 }),
    'timestamp(6) NULL': instant,
    'datetime(3)': instant,
    "enum('a','b')": fc.constantFrom('a', 'b'),
    'varchar(9) CHARSET latin1': fc.constantFrom('é', ''),
    'varchar(40) COLLATE utf8mb4_bin': text,
  },
};

async function fillWithEveryType(database: TestDatabase) {
  const columns = Object.entries(COLUMNS[database.kind]);
  await database.run(`CREATE TABLE things (id integer PRIMARY KEY, ${columns.map(([type], at) => `c${at} ${type}`)})`);
  const row = fc.record(Object.fromEntries(columns.map(([, values], at) => [`c${at}`, fc.option(values)])));
  const rows = fc.sample(row, { seed: SEED, numRuns: ROWS }).map((values, id) => ({ id, ...values }));
  expect(await database.write('things', [rows])).to.deep.equal([]);
}

async function fillWithNumbers(database: TestDatabase, count: number) {
  await database.run('CREATE TABLE things (id integer PRIMARY KEY, name text)');
  await database.write('things', [Array.from({ length: count }, (_, id) => ({ id, name: `thing ${id}` }))]);
}

for (const kind of DATABASE_KINDS) {
  describe(`pages of many rows from ${kind}`, () => {
    const database = useDatabase(kind);
    const read = (options: object, url: Parameters<typeof sqlSource>[0] = database.url) =>
      readWithCursors(sqlSource(url, { table: 'things', ...options }));

    it('hold the same values and cursors as pages of few', async () => {
      await fillWithEveryType(database);
      if (kind === 'sqlite') {
        await database.run(
          'ALTER TABLE things ADD parsed AS (json_array(id))',
          'UPDATE things SET c6 = -0.0 WHERE id = 300',
        );
      }
      for (const order of [{}, { orderBy: 'id desc' }, { orderBy: 'c2' }]) {
        const expected = await read({ ...order, pageSize: FEW });
        expect(expected).to.have.length(ROWS);
        const found = await read({ ...order, pageSize: 100 });
        expect(found).to.have.length(ROWS);
        for (const [at, row] of found.entries()) expect(row).to.deep.equal(expected[at]);
      }
    });

    it('hold the same values when they come of a query', async () => {
      await fillWithEveryType(database);
      // MySQL would round a FLOAT in a query.
      if (kind === 'mysql') await database.run('ALTER TABLE things DROP c6');
      const expected = await database.read({ table: 'things', pageSize: FEW });
      expect(await database.read({ query: 'SELECT * FROM things ORDER BY id', pageSize: 100 })).to.deep.equal(expected);
    });

    it('do not depend on the settings of a borrowed client', async () => {
      await fillWithEveryType(database);
      const connection = database.pick<object>({
        sqlite: { filename: database.path },
        postgres: { connectionString: database.url, query_timeout: 60_000 },
        mysql: { uri: database.url, decimalNumbers: true, typeCast: () => 'cast' },
      });
      const client = database.connect({ connection, pool: { min: 0, max: 1 } });
      expect(await read({}, client).finally(() => client.destroy())).to.deep.equal(await read({ pageSize: FEW }));
    });

    it('give the connection back when the reading stops with a page fetched ahead', async () => {
      await fillWithNumbers(database, 1000);
      const client = database.connect({ pool: { min: 0, max: 1 } });
      try {
        const source = sqlSource<{ id: number }>(client, { table: 'things', pageSize: 100 });
        for await (const { records } of source.batches(standaloneContext({ overlapsReads: true }))) {
          if (records[0].id > 400) break;
        }
        expect(await client('things').delete()).to.equal(1000);
      } finally {
        await client.destroy();
      }
    });

    it('fail at the page that the database refuses, after those before it', async () => {
      await fillWithNumbers(database, 1000);
      const where = database.pick({
        sqlite: `id <> 550 OR json(name)`,
        postgres: 'CASE WHEN id = 550 THEN name::json IS NULL ELSE true END',
        mysql: 'id <> 550 OR (SELECT 1 UNION ALL SELECT things.id)',
      });
      const source = sqlSource(database.url, { table: 'things', pageSize: 100, where });
      if (kind === 'postgres') await database.run('ANALYZE things');
      let count = 0;
      const reading = async () => {
        for await (const { records } of source.batches(standaloneContext({ overlapsReads: true })))
          count += records.length;
      };
      expect(await reading().catch(String)).to.match(/malformed JSON|type json|more than 1 row/);
      expect(count).to.equal(516);
    });

    it('give each row once, with its own cursor, as they grow for a quick job', async () => {
      await fillWithNumbers(database, 20_000);
      const source = sqlSource<{ id: number }>(database.url, { table: 'things' });
      const idsAfter = async (cursor?: unknown) => {
        const batches = [];
        for await (const batch of source.batches(standaloneContext({ overlapsReads: true, cursor })))
          batches.push(batch);
        return { batches, ids: batches.flatMap(({ records }) => records.map(({ id }) => id)) };
      };
      const { batches, ids } = await idsAfter();
      expect(ids).to.deep.equal([...Array(20_000).keys()]);
      const { records, cursorAfter } = batches.at(-3)!;
      expect((await idsAfter(cursorAfter?.(7))).ids).to.deep.equal(ids.slice(records[7].id + 1));
    });

    it('take rows that are suddenly large', async () => {
      await fillWithNumbers(database, 300);
      if (kind === 'mysql') await database.run('ALTER TABLE things MODIFY name longtext');
      const name = `é\t${'x'.repeat(database.pick({ sqlite: 9e6, postgres: 3e5, mysql: 3e5 }))}😀`;
      await database.knex('things').where('id', 200).update({ name });
      expect((await database.read('things'))[200].name === name).to.equal(true);
    });

    if (kind !== 'sqlite') {
      it('give each row once when the connection is cut at a page that is fetched ahead', async () => {
        await fillWithNumbers(database, 1000);
        const proxy = await CuttingProxy.to(database.url);
        const cut = proxy.cutAt(/> \((E')?415/, { arrives: true });
        const source = sqlSource<{ id: number }>(proxy.through(database.url), { table: 'things', pageSize: 100 });
        const ids: number[] = [];
        try {
          for await (const { records } of source.batches(standaloneContext({ warn() {} })))
            ids.push(...records.map(({ id }) => id));
          await cut;
        } finally {
          await proxy.close();
        }
        expect(ids).to.deep.equal([...Array(1000).keys()]);
      });
      return;
    }

    it('are not read while a successive run processes a record', async () => {
      await fillWithNumbers(database, 600);
      const seen: number[] = [];
      await new ProcessorThread({
        records: () => sqlSource<{ id: number }>(database.url, { table: 'things', pageSize: 100 }),
        async process({ id }: { id: number }) {
          seen.push(id);
          if (id === 415) await database.run('DELETE FROM things WHERE id > 415');
        },
      }).runSuccessive();
      expect(seen).to.have.length(416);
    });

    it('give every float exactly', async () => {
      const powers = Array.from({ length: 2098 }, (_, at) => 2 ** (at - 1074));
      const floats = [
        ...fc.sample(float, { seed: SEED, numRuns: 2000 }),
        ...powers.flatMap((power) => [power, power * (2 - Number.EPSILON)]),
      ];
      await database.run('CREATE TABLE things (value)');
      await database.write('things', [floats.map((value) => ({ value }))]);
      const opened = await sqlConnector('spec', database.url).open('read');
      try {
        const expected = await opened.select(['value'], 'FROM things');
        expect(rowsOf(await opened.selectMany(['value'], 'FROM things', () => {}))).to.deep.equal(expected);
      } finally {
        await opened.close();
      }
    });

    it('still fail a record whose text is not UTF-8', async () => {
      await fillWithNumbers(database, 300);
      await database.run(`UPDATE things SET name = CAST(x'61e2' AS TEXT) WHERE id = 200`);
      expect(await readAll(sqlSource(database.url, { table: 'things' })).catch(String)).to.include('not UTF-8');
    });
  });
}
