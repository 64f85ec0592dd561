import { expect } from 'chai';
import { taskChain, workflow, type Processor } from 'processor-thread';
import { dashboard } from 'processor-thread/dashboard';
import { STORES, useJournalLocation } from '../../lib/journal/support.js';
import { openJournalStore } from '#internal/plugins/journal/store.js';
import { range } from '../../support/runs.js';
import { runOf, useLiveRuns, useServers, visit } from './support.js';

const job = (name: string, process = () => {}): Processor => ({ name, records: () => [1], process });
const failing = (name: string) => job(name, () => expect.fail('No luck'));
const captured = (body: string, pattern: RegExp) => [...body.matchAll(pattern)].map(([, text]) => text);
const namesIn = (body: string) => captured(body, /data-title="Run"><a [^>]*>([^<]*)/g);
const nextIn = (body: string) => /id="next-after" href="([^"]*)"/.exec(body)?.[1].replaceAll('&#38;', '&');

for (const kind of STORES) {
  describe(`the dashboard's pages, with a journal in ${kind}`, () => {
    const serve = useServers();
    const startLive = useLiveRuns();
    const location = useJournalLocation(kind);
    let url: string;
    beforeEach(async () => (url = await serve(dashboard({ journal: location() }))));
    const names = async (query: string) => namesIn((await visit(url + query)).body);

    /** By default as a killed process leaves them: running by their rows, with nobody holding their locks. */
    async function addRuns(count: number, status = 'running') {
      const store = await openJournalStore(location());
      const rows = range(count).map((n) => `('dead${n}', 'dead${n}', 'dead ${n}', '{}', '${status}', 0, 0)`);
      await store.sql.run(
        `INSERT INTO processor_runs (id, identity, name, params, status, started_at, updated_at) VALUES ${rows}`,
      );
      await store.close();
    }

    it('search runs by name, param and id, and filter them by status', async () => {
      const id = await runOf(job('Top_10%'), { journal: location() });
      await runOf(failing('top-100'), { journal: location(), params: { region: 'emea' } });

      expect(await names('?search=TOP')).to.deep.equal(['top-100', 'Top_10%']);
      for (const search of ['p_1', '%25', id.slice(0, 8)]) expect(await names(`?search=${search}`)).to.eql(['Top_10%']);
      expect(await names('?search=emea')).to.deep.equal(['top-100']);
      expect(await names('?show=trouble')).to.deep.equal(['top-100']);
      expect(await names('?show=completed')).to.deep.equal(['Top_10%']);
    });

    it('keep a live run on top, tell it from dead ones, and page through the rest', async () => {
      await startLive(location());
      await addRuns(55);
      const dead = range(55).map((n) => `dead ${54 - n}`);

      expect(await names('')).to.deep.equal(['backfill', ...dead.slice(0, 50)]);
      expect(await names('?show=live')).to.deep.equal(['backfill']);
      const { body } = await visit(`${url}?show=trouble`);
      expect([...namesIn(body), ...(await names(nextIn(body)!))]).to.deep.equal(dead);
    });

    it('offer to cancel a run that waits for a worker', async () => {
      await addRuns(1, 'waiting');
      const offered = async () => captured((await visit(`${url}?run=dead0`)).body, /action=(\w+)"/g);

      expect(await offered()).to.deep.equal(['cancel']);
      await visit(`${url}?run=dead0&action=cancel`, {}, 'POST');
      expect(await offered()).to.deep.equal([]);
    });

    it('count a workflow in steps, and give it no rate of records', async () => {
      await runOf(
        workflow('nightly').step('fetch', () => {}),
        { journal: location() },
      );
      expect((await visit(url)).body)
        .to.include('1 step done')
        .and.include('data-title="Rate">–<');
    });

    it('page through task runs, newest first', async () => {
      const chain = taskChain('post').task('draft', () => {});
      await runOf(chain.for(range(53)), { journal: location() });
      const ids = (body: string) => captured(body, /data-title="Instance"><a [^>]*>(\d+)/g).map(Number);

      const { body } = await visit(`${url}?view=tasks`);
      expect([...ids(body), ...ids((await visit(url + nextIn(body))).body)]).to.deep.equal(range(53).reverse());
    });

    it('explain an address or an action that makes no sense', async () => {
      const id = await runOf(failing('sync'), { journal: location() });
      const refusals = [
        ['GET', '?run=nope', 404, 'has no run nope'],
        ['GET', '?after=-1', 400, 'must be a whole number'],
        ['GET', '?search=%00', 400, 'null character'],
        ['GET', `?run=${id}&step=%00`, 400, 'null character'],
        ['GET', '?show=some', 400, 'must be one of'],
        ['POST', `?run=${id}`, 400, 'A POST needs'],
        ['POST', `?run=${id}&action=pause`, 409, 'is not running'],
        ['POST', `?run=${id}&action=retry`, 409, 'did not come from a job file'],
      ] as const;
      for (const [method, query, status, words] of refusals) {
        const answer = await visit(url + query, {}, method);
        expect([answer.status, answer.body.includes(words)]).to.deep.equal([status, true], query);
      }
    });

    it('cut a huge record short, and keep it whole in the download', async () => {
      const text = 'x'.repeat(300_000);
      const id = await runOf({ ...failing('sync'), records: () => [{ text }] }, { journal: location() });

      expect((await visit(`${url}?run=${id}`)).body)
        .to.include('more characters')
        .and.have.length.below(100_000);
      expect((await visit(`${url}?run=${id}&download=csv`)).body).to.include(text);
    });
  });
}
