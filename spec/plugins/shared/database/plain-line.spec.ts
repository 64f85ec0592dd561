import { writeFileSync } from 'node:fs';
import { expect } from 'chai';
import fc from 'fast-check';
import { pipeline, ProcessorThread, type Row } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { sqlDestination } from 'processor-thread/plugins/sql';
import { useDatabase } from '../../../support/databases.js';
import { useScratchFolder } from '../../../support/environment.js';

const SEED = 20_240_302;

/** For each type, cells that are plain, and cells that only look it. */
const CELLS: Record<string, [string[], string[]]> = {
  bigint: [
    ['0', '-7', '123456789012345'],
    ['', '007', '-0', '+1', '1.0', '1.5', ' 1', '9007199254740993', 'true'],
  ],
  'varchar(3)': [
    ['a', 'a b', '007'],
    ['', ' ', ' a', 'a ', 'abcd', 'abc ', "'", '\\q', 'é', '"a,b"'],
  ],
  'char(2)': [
    ['a', 'ab'],
    ['a ', ''],
  ],
  text: [
    ['NULL', 'some words'],
    ['', 'a ', '""""'],
  ],
  date: [['2024-02-29'], ['', '2023-02-29', '0000-00-00', '2024-2-9', '2024-02-29 10:00:00']],
  TIME: [['2024-02-29 23:59:59'], ['', '2024-02-29', '2024-02-29 23:59:59.5', '2024-02-29 23:59:59+01']],
  'decimal(6,0)': [['12'], ['1.5', '1.0']],
  'decimal(6,2)': [
    ['1', '-0.5', '12.50'],
    ['', '1.005', '1.500', '1e-3', '1.', '12345678'],
  ],
};

for (const kind of ['postgres', 'mysql'] as const) {
  describe(`the lines of a file in typed columns of ${kind}`, () => {
    const database = useDatabase(kind);
    const folder = useScratchFolder();

    it('are stored and refused as the same rows are', async () => {
      const types = Object.keys(CELLS).map((type) =>
        type.replace('TIME', kind === 'mysql' ? 'datetime' : 'timestamp(0)'),
      );
      const cells = Object.values(CELLS).map(([plain, others]) =>
        fc.oneof(
          { arbitrary: fc.constantFrom(...plain), weight: 9 },
          { arbitrary: fc.constantFrom(...others), weight: 1 },
        ),
      );
      const lines = fc.sample(fc.tuple(...cells), { seed: SEED, numRuns: 600 }).map((row, id) => [id, ...row].join());
      const path = folder('things.csv');
      writeFileSync(path, [['id', ...types.map((_, at) => `c${at}`)].join(), ...lines, ''].join('\n'));
      const load = async (table: string, asRows: boolean) => {
        await database.run(
          `CREATE TABLE ${table} (id integer PRIMARY KEY, ${types.map((type, at) => `c${at} ${type}`)})`,
        );
        const refused: unknown[] = [];
        const job = pipeline(table)
          .source<Row>(csvSource(path))
          .use((rows) => (asRows ? rows.transform((row) => row) : rows))
          .destination(sqlDestination(database.url, { table }))
          .rejects({ write: (rejects) => void refused.push(...rejects.map(({ index }) => index)) });
        await new ProcessorThread(job).runSuccessive();
        return { refused, stored: await database.read(table) };
      };

      const expected = await load('from_rows', true);

      expect(expected.stored.length).to.be.within(300, 550);
      expect(await load('from_lines', false)).to.deep.equal(expected);
    });
  });
}
