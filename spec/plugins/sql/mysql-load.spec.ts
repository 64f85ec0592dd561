import { expect } from 'chai';
import fc from 'fast-check';
import { sqlDestination } from 'processor-thread/plugins/sql';
import { useDatabase, writeAll } from '../../support/databases.js';

const SEED = 20_240_301;
const ROWS = 240;

const awkward = fc.constantFrom("'", "''", ',', '),(', "'),('", 'NULL', '"', '\n', '\r', '\t', ' ', 'é', '\ufeff', 'a');
const text = fc.string({ unit: awkward, maxLength: 4 });
const instant = fc.date({ min: new Date('1971-01-01'), max: new Date('2037-01-01'), noInvalidDate: true });

const COLUMNS: Record<string, fc.Arbitrary<unknown>> = {
  text,
  'varchar(20)': text,
  bigint: fc.oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.constantFrom('+5', '007', true)),
  'decimal(12,2)': fc.integer().map((cents) => cents / 100),
  double: fc.double({ noNaN: true, noDefaultInfinity: true }),
  float: fc.float({ noNaN: true, min: -1e9, max: 1e9 }),
  date: instant.map((date) => date.toISOString().slice(0, 10)),
  'timestamp(3) NULL': instant,
  'time(3)': instant.map((date) => date.toISOString().slice(11, -1)),
};

const numbered = (change: (id: number) => object = () => ({})) =>
  Array.from({ length: ROWS }, (_, at) => ({ id: at + 1, name: 'ok', size: 1, parent: 1, ...change(at + 1) }));

describe('loading rows into MySQL', () => {
  const database = useDatabase('mysql');

  /** Writes through one connection, and tells how many loads that has run. */
  async function write(table: string, batches: object[][], settings: object = {}) {
    const client = database.connect({ connection: { uri: database.url, ...settings }, pool: { min: 1, max: 1 } });
    try {
      const refusals = await writeAll(sqlDestination(client, { table }), batches);
      const [[status]] = await client.raw(`SHOW SESSION STATUS LIKE 'Com_load'`);
      return { refusals, loads: Number(status.Value) };
    } finally {
      await client.destroy();
    }
  }

  /** MySQL forbids loads by default, and must then give the same rows. */
  async function expectLoads(loads: number) {
    const [[{ allowed }]] = await database.knex.raw('SELECT @@local_infile AS allowed');
    if (allowed) expect(loads).to.be.above(0);
  }

  async function createThings(id = 'id int PRIMARY KEY') {
    await database.run(
      'CREATE TABLE parents (id int PRIMARY KEY)',
      'INSERT INTO parents VALUES (1)',
      `CREATE TABLE things (${id}, name varchar(5) CHARSET latin1 NOT NULL, size tinyint CHECK (size <> 13),
        parent int, FOREIGN KEY (parent) REFERENCES parents (id))`,
    );
  }

  it('stores what an INSERT stores', async () => {
    const columns = Object.entries(COLUMNS);
    const row = fc.record(Object.fromEntries(columns.map(([, values], at) => [`c${at}`, fc.option(values)])));
    const rows = fc.sample(row, { seed: SEED, numRuns: 1000 }).map((values, id) => ({ ...values, id }));
    await database.run(
      `CREATE TABLE loaded (id int PRIMARY KEY, ${columns.map(([type], at) => `c${at} ${type}`)})`,
      'CREATE TABLE inserted LIKE loaded',
    );
    const batches = (size: number) =>
      Array.from({ length: 1000 / size }, (_, at) => rows.slice(at * size, (at + 1) * size));

    const { refusals, loads } = await write('loaded', batches(250));

    await expectLoads(loads);
    expect(await write('inserted', batches(100))).to.deep.equal({ refusals, loads: 0 });
    expect(refusals).to.deep.equal([]);
    expect(await database.read('loaded')).to.deep.equal(await database.read('inserted'));
  });

  const FAULTS = {
    'a repeated key': { id: 1 },
    'a number out of range': { size: 300 },
    'a NULL': { name: null },
    'a character that the column lacks': { name: 'ж' },
    'a failed check': { size: 13 },
    'no parent': { parent: 2 },
  };
  for (const [fault, change] of Object.entries(FAULTS)) {
    it(`names a row with ${fault}, which a load would skip or change`, async () => {
      await createThings();
      const rows = numbered((id) => (id === 100 ? change : {}));

      const { refusals } = await write('things', [rows]);

      expect(refusals.map(({ offset }) => offset)).to.deep.equal([99]);
      expect(await database.read('things')).to.deep.equal(rows.filter((_, offset) => offset !== 99));
    });
  }

  it('inserts where loads are not allowed', async () => {
    await createThings();
    const { refusals } = await write('things', [numbered()], { flags: ['-LOCAL_FILES'] });
    expect(refusals).to.deep.equal([]);
    expect(await database.read('things')).to.deep.equal(numbered());
  });

  it('never asks a borrowed client for a file', async () => {
    await createThings();
    const asked: string[] = [];
    const { loads } = await write('things', [numbered()], { infileStreamFactory: (path: string) => asked.push(path) });
    await expectLoads(loads);
    expect(asked).to.deep.equal([]);
    expect(await database.read('things')).to.deep.equal(numbered());
  });

  it('leaves no gaps in the ids that the table generates', async () => {
    await createThings('id int AUTO_INCREMENT PRIMARY KEY');
    for (const id of [undefined, null, undefined]) await write('things', [numbered(() => ({ id }))]);
    expect((await database.read('things')).at(-1)?.id).to.equal(3 * ROWS);
  });

  it('inserts into a table with a trigger', async () => {
    await createThings();
    await database.run('CREATE TRIGGER grow BEFORE INSERT ON things FOR EACH ROW SET NEW.size = NEW.size * 100');
    const { refusals, loads } = await write('things', [numbered((id) => (id === 7 ? { size: 2 } : {}))]);
    expect([refusals.map(({ offset }) => offset), loads]).to.deep.equal([[6], 0]);
  });
});
