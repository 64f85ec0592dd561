import { expect } from 'chai';
import { renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { pipeline, workflow } from 'processor-thread';
import { dashboard } from 'processor-thread/dashboard';
import { csvDestination } from 'processor-thread/plugins/csv';
import { STORES, useJournalLocation } from '../../lib/journal/support.js';
import { useScratchFolder } from '../../support/environment.js';
import { runOf, useServers, visit } from './support.js';

for (const kind of STORES) {
  describe(`the files of a run in the dashboard, with a journal in ${kind}`, () => {
    const scratch = useScratchFolder();
    const journal = useJournalLocation(kind);
    const serve = useServers();
    const report = (name: string) =>
      pipeline(name)
        .source([{ n: 1 }])
        .destination(csvDestination(scratch(name)));

    it("are served with those of its parts, and no other run's, and only to those who are let in", async () => {
      const flow = workflow('flow')
        .run('report', report('März "1".csv'))
        .step('made', () => writeFileSync(scratch('made.txt'), 'made'), { makes: [scratch('made.txt')] })
        .step('claim', () => ({ files: [scratch('other.csv')] }));
      const id = await runOf(flow, { journal: journal() });
      await runOf(report('other.csv'), { journal: journal() });
      const token = 'correct-horse-battery';
      const url = await serve(dashboard({ journal: journal(), token }));
      const get = (file: string, more = {}) =>
        visit(`${url}?run=${id}&file=${file}`, { authorization: `Bearer ${token}`, ...more });

      const { body, headers } = await get('1');
      expect([body, (await get('2')).body]).to.eql(['n\n1\n', 'made']);
      expect(headers['content-disposition']).to.equal("attachment; filename*=UTF-8''M%C3%A4rz%20%221%22.csv");
      expect((await get('3')).status).to.equal(404);
      expect((await get(encodeURIComponent(scratch('other.csv')))).status).to.equal(400);
      expect((await get('1', { authorization: '' })).status).to.equal(401);
      expect((await get('1', { 'sec-fetch-site': 'cross-site' })).status).to.equal(403);
    });

    it('are not served once something else has taken their place', async () => {
      const page = `${await serve(dashboard({ journal: journal() }))}?run=${await runOf(report('a.csv'), { journal: journal() })}`;
      renameSync(scratch('a.csv'), scratch('b.csv'));
      symlinkSync(scratch('b.csv'), scratch('a.csv'));
      expect((await visit(`${page}&file=1`)).status).to.equal(410);
      writeFileSync(scratch('b.csv'), 'something else');
      renameSync(scratch('b.csv'), scratch('a.csv'));
      expect((await visit(`${page}&file=1`)).status).to.equal(410);
      expect((await visit(page)).body)
        .to.include('Changed or gone')
        .and.not.include('file=1');
    });
  });
}
