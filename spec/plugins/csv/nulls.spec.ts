import { expect } from 'chai';
import { readFileSync } from 'node:fs';
import { pipeline } from 'processor-thread';
import { csvDestination, csvSource } from 'processor-thread/plugins/csv';
import { readAll } from '../../support/databases.js';
import { useScratchFolder } from '../../support/environment.js';
import { run } from '../../support/pipelines.js';
import { useWarnings } from '../../support/runs.js';

describe('nullAs', () => {
  const path = useScratchFolder();
  useWarnings();
  const VALUES = [null, '', ' ', '\t', '\\N', 'x'];
  const write = (rows: object[], nullAs?: string) =>
    run(
      pipeline()
        .source(rows)
        .destination(csvDestination(path('a.csv'), { nullAs })),
    );

  for (const nullAs of ['', '\\N']) {
    it(`keeps null and text apart as "${nullAs}", in a row of any width`, async () => {
      for (const rows of [
        VALUES.flatMap((a) => VALUES.map((b) => ({ a, b }))),
        [...VALUES, null].map((a) => ({ a })),
      ]) {
        await write(rows, nullAs);
        expect(await readAll(csvSource(path('a.csv'), { nullAs }))).to.deep.equal(rows);
        expect(await csvSource(path('a.csv'), { nullAs }).total?.()).to.equal(rows.length);
      }
    });
  }

  it('leaves both blank when it is not given', async () => {
    await write([{ id: 1, a: null, b: '' }]);
    expect(readFileSync(path('a.csv'), 'utf8')).to.equal('id,a,b\n1,,\n');
  });
});
