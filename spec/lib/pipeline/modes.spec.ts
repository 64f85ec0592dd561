import { expect } from 'chai';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { loadJob, ProcessorThread } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { sqliteSource } from 'processor-thread/plugins/sqlite';
import { readAll } from '../../support/databases.js';
import { rejection, useScratchFolder } from '../../support/environment.js';
import { modes } from '../../support/modes.js';
import { numbered } from '../../support/pipelines.js';

const JOB = new URL('../../fixtures/pipelines/orders.mjs', import.meta.url);
const BAD = [7, 150];

for (const mode of modes) {
  describe(`a pipeline in ${mode.name} mode`, () => {
    const path = useScratchFolder();
    const good = numbered(200).flatMap(({ id }) => (BAD.includes(id) ? [] : id));
    const thread = async (params = {}) => new ProcessorThread(await loadJob(JOB, { folder: path(), ...params }));
    mode.prepare?.([JOB]);

    beforeEach(() => {
      const lines = numbered(200).map(({ id }) => `${id},${BAD.includes(id) ? 'x' : id % 10},13/01/2024,a,"p,q,p"`);
      writeFileSync(path('orders.csv'), ['ID,Qty,Day,Shop,Tags', ...lines].join('\n'));
      writeFileSync(path('shops.csv'), 'shop,town\na,Oslo\nb,Lima\n');
    });

    it('gives every destination its rows in source order, with only the parallel transforms on workers', async () => {
      const report = await mode.run(await thread());

      const rows = readFileSync(path('out/orders.jsonl'), 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line));
      const big = good.filter((id) => id % 10 > 5).flatMap((id) => [{ id }, { id }]);
      expect(report).to.include({ mode: mode.name, status: 'completed_with_failures', processed: 199, failed: 2 });
      expect(report.retries, 'a bad value is not tried again').to.equal(0);
      expect(report.result).to.include({ read: 201, written: rows.length + big.length, rejected: 2 });
      expect(rows.map(({ id, tags }) => id + tags)).to.eql([...good.flatMap((id) => [`${id}p`, `${id}q`]), '1000z']);
      expect(rows.map(({ serial }) => serial)).to.eql(rows.map((_, index) => index));
      expect(rows[0]).to.include({ day: '2024-01-13', town: 'Oslo', from: '/orders.csv', orderedOnWorker: false });
      expect(rows.at(-1)).to.include({ town: 'Lima', from: 'source 2' });
      if (mode.name !== 'queue') expect(rows[0].onWorker).to.equal(mode.name === 'threads');
      expect(await readAll(sqliteSource(path('orders.db'), { table: 'big' }))).to.eql(big);
      const rejects = await readAll(csvSource(path('out/rejects.csv')));
      expect(rejects.map(({ line, stage, record }) => [line, stage, JSON.parse(record).Qty])).to.eql([
        ['9', 'transform 1 "parseNumbers"', 'x'],
        ['152', 'transform 1 "parseNumbers"', 'x'],
      ]);
    });

    it("fails on a bad row with the stage, the job's file and line and the row, and leaves no file", async () => {
      const error = await rejection(mode.run(await thread({ rejects: false })));

      expect(error.message).to.match(/transform 1 "parseNumbers" \(\S*orders\.mjs:14\) failed on line (9|152) of /);
      expect(error.message).to.include("Qty: 'x'");
      expect(error.cause.code).to.equal('ERR_VALUE');
      expect(readdirSync(path('out'))).to.eql([]);
    });

    it('counts and samples in a dry run, and writes nothing', async () => {
      const { result } = await mode.run(await thread(), { dryRun: true, limit: 10, journal: path('runs.db') });

      expect(result).to.deep.include({ read: 10, rejected: 1, written: 18 + 6, files: [] });
      expect(result).to.have.deep.nested.property('destinations[1].sample', [{ id: 6 }, { id: 6 }, { id: 8 }]);
      expect(['out', 'orders.db', 'runs.db'].filter((name) => existsSync(path(name)))).to.eql([]);
    });
  });
}
