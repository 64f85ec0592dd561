import { expect } from 'chai';
import fc from 'fast-check';
import { startNode } from '../support/command.js';
import { DATABASE_KINDS, useDatabase } from '../support/databases.js';
import { useScratchFolder } from '../support/environment.js';

const COUNT = 600;
const SEED = Number(process.env.KILL_SEED ?? 16);
const KILLS = Number(process.env.KILLS ?? 4);

describe('a replace that is killed', () => {
  const path = useScratchFolder();
  const databases = DATABASE_KINDS.map((kind) => useDatabase(kind));

  it(`leaves the old rows or the new in each database, and a resume finishes it (seed ${SEED})`, async () => {
    const urls = databases.map(({ url }) => url);
    const start = (more: object) =>
      startNode(['spec/fixtures/replace-job.mjs', JSON.stringify({ urls, count: COUNT, ...more })]).ended;
    const held = () =>
      Promise.all(
        databases.map(async ({ knex }) => {
          const groups = await knex('t').select('generation').count({ count: '*' }).groupBy('generation');
          return groups.map(({ generation, count }) => `${count} of ${generation}`).join();
        }),
      );
    for (const db of databases) await db.run('CREATE TABLE t (id int, generation int)', 'INSERT INTO t VALUES (1, 0)');

    const moments = fc.sample(fc.noBias(fc.tuple(fc.nat(COUNT - 1), fc.nat(25))), { seed: SEED, numRuns: KILLS });
    let last = {};
    for (const [index, [row, delay]] of moments.entries()) {
      const generation = index + 1;
      const before = await held();
      last = { generation, journal: path(`${generation}.db`) };
      // Every other kill comes around the commits.
      const { code, signal, stderr } = await start({ ...last, killAt: index % 2 ? COUNT : row, delay });
      expect(signal === 'SIGKILL' || code === 0, stderr).to.equal(true);
      for (const [place, rows] of (await held()).entries()) {
        expect(rows).to.be.oneOf([before[place], `${COUNT} of ${generation}`]);
      }
    }
    expect(await start(last)).to.include({ code: 0 });
    expect(await held()).to.deep.equal(urls.map(() => `${COUNT} of ${KILLS}`));
  });
});
