import { expect } from 'chai';
import { copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import Papa from 'papaparse';
import { taskChain, workflow, type Processor } from 'processor-thread';
import { dashboard } from 'processor-thread/dashboard';
import { ask } from '../../lib/journal/support.js';
import { commandHere, writeProject } from '../../support/command.js';
import { eventually, useScratchFolder } from '../../support/environment.js';
import { range } from '../../support/runs.js';
import { MARKUP, runOf, shows, useBrowser, useLiveRuns, useServers, visit } from './support.js';

const JOB = new URL('fixtures/deliver.mjs', import.meta.url);

const REPORT = `import { existsSync } from 'node:fs';
import { pipeline } from 'processor-thread';
import { csvDestination } from 'processor-thread/plugins/csv';

export default pipeline('monthly')
  .source([1, 2, 3, 4].map((month) => ({ month })))
  .transform((row) => {
    if (row.month === 3 && !existsSync('mended')) throw new Error('No rate for month 3');
    return row;
  })
  .destination(csvDestination('report.csv'));`;

const sixtyFailures: Processor<{ id: number; note: string }> = {
  name: 'sync',
  records: () => range(60).map((id) => ({ id, note: '=1+1' })),
  process: ({ id }) => Promise.reject(id % 4 ? new Error(`No user ${id}`) : new RangeError(`Too old: ${id}`)),
};

describe('the dashboard in Chromium', () => {
  const tab = useBrowser();
  const serve = useServers();
  const startLive = useLiveRuns();
  const scratch = useScratchFolder();
  const journal = () => scratch('runs.db');
  const open = async (query = '') => tab.page.goto((await serve(dashboard({ journal: journal() }))) + query);
  const at = (selector: string) => tab.page.locator(selector);
  const button = (name: string) => tab.page.getByRole('button', { name });
  const link = (name: string | RegExp) => tab.page.getByRole('link', { name });
  const hasStatus = (status: string) => shows(at('.heading .pill'), status);

  async function runWithFailures() {
    copyFileSync(JOB, scratch('job.mjs'));
    const args = ['run', 'job.mjs', '--param', 'to=done.txt', '--journal', 'runs.db', '--json'];
    return JSON.parse((await commandHere(args, { cwd: scratch() })).stdout).runId as string;
  }

  it('tells a newcomer what to do, and shows the first run with no reload', async () => {
    await open();
    await shows(at('h1'), 'No runs yet');
    const [job, line] = await at('pre').allTextContents();
    writeFileSync(scratch('job.mjs'), job);

    const { code } = await commandHere([...line.split(' ').slice(2), '--limit', '2'], { cwd: scratch() });

    expect(code).to.equal(0);
    await shows(at('tbody tr'), /first_job.*Completed/);
  });

  it('watches a live run advance, and pauses, resumes and cancels it', async () => {
    const { seen, report } = await startLive(journal());
    const succeeded = async () => Number((await at('.figures dd').first().innerText()).replaceAll(',', ''));
    await open();
    await shows(at('tbody tr'), /backfill.*Running.* of 100,000.*\/s.* left/);
    await link('backfill').click();
    const first = await succeeded();
    await eventually(async () => (await succeeded()) > first);
    await at('#throughput polyline').waitFor({ state: 'attached' });

    await button('Pause').click();
    await hasStatus('Paused');
    await eventually(async () => (await succeeded()) === seen.length);
    const whenPaused = seen.length;
    await tab.page.waitForResponse(/run=/);
    expect(seen).to.have.length(whenPaused);

    await button('Resume').click();
    await eventually(async () => (await succeeded()) > whenPaused);

    tab.page.once('dialog', (dialog) => dialog.accept());
    await button('Cancel').click();
    await hasStatus('Cancelled');
    expect(await report).to.include({ status: 'cancelled' });
    expect(seen).to.deep.equal(range(seen.length));
    expect(await at('.actions button').count()).to.equal(0);
  });

  it('is steered by keyboard, and keeps the focus while it updates', async () => {
    const { id } = await startLive(journal());
    await open(`?run=${id}`);
    for (const key of ['Tab', 'Enter', 'Tab', 'Enter']) await tab.page.keyboard.press(key);
    await hasStatus('Paused');
    expect(await at(':focus').innerText()).to.equal('Resume');

    await tab.page.keyboard.press('Space');
    await hasStatus('Running');
  });

  it('retries the failed records, and only those, in the folder that the job ran in', async () => {
    await open(`?run=${await runWithFailures()}`);
    writeFileSync(scratch('mended'), '');
    await button('Retry 2 failed records').click();

    await hasStatus('Completed');
    await shows(at('#retries tbody tr'), /Completed.*2 of 2/);
    expect(readFileSync(scratch('done.txt'), 'utf8')).to.equal('1\n2\n4\n5\n3\n6\n');
    expect(await at('#failures').count()).to.equal(0);
  });

  it('resumes a failed run from its page, with the limits that it had, and downloads its report', async () => {
    writeProject(scratch(), { 'report.js': REPORT });
    await commandHere(['run', 'report.js', '--rate-limit', '500', '--journal', 'runs.db'], { cwd: scratch() });
    await open('?run=monthly');
    await shows(at('#advice'), /goes on from where it stopped, with --rate-limit 500.*No rate for month 3/s);
    const crossSite = await visit(`${tab.page.url()}&action=resume`, { 'sec-fetch-site': 'cross-site' }, 'POST');
    expect(crossSite.status).to.equal(403);

    writeFileSync(scratch('mended'), '');
    await button('Resume').click();
    await hasStatus('Completed');
    await shows(at('#details'), 'Resumed1 time');
    const [download] = await Promise.all([tab.page.waitForEvent('download'), link('Download report.csv').click()]);
    expect(download.suggestedFilename()).to.equal('report.csv');
    expect(readFileSync(await download.path(), 'utf8')).to.equal('month\n1\n2\n3\n4\n');
  });

  it('says why a retry could not start', async () => {
    await open(`?run=${await runWithFailures()}`);
    rmSync(scratch('job.mjs'));
    await button('Retry').click();
    await shows(tab.page.getByRole('alert'), /The retry did not start.*job\.mjs/);
  });

  it('groups failures by cause, pages them and downloads them', async () => {
    await open(`?run=${await runOf(sixtyFailures, { journal: journal() })}`);
    expect(await at('.causes a').allTextContents()).to.deep.equal([
      'All causes60',
      'Error: No user …45',
      'RangeError: Too old: …15',
    ]);
    await link(/No user/).click();
    const expected = range(60).filter((id) => id % 4);
    for (const first of [0, 20, 40]) {
      if (first > 0) await link('Next page').click();
      await shows(at('.message').first(), new RegExp(`^No user ${expected[first]}$`));
      const messages = expected.slice(first, first + 20).map((id) => `No user ${id}`);
      await tab.page.waitForLoadState();
      expect(await at('.message').allTextContents()).to.deep.equal(messages);
    }
    expect(await link('Next page').count()).to.equal(0);

    const [download] = await Promise.all([tab.page.waitForEvent('download'), link('Download').click()]);
    const csv = readFileSync(await download.path(), 'utf8').trimEnd();
    const { data } = Papa.parse<Record<string, string>>(csv, { header: true });
    expect(data.map(({ id, note }) => [Number(id), note])).to.deep.equal(expected.map((id) => [id, "'=1+1"]));
  });

  it('shows markup as text wherever it comes from', async () => {
    const job = {
      name: MARKUP,
      records: () => [{ [MARKUP]: MARKUP }],
      recordId: () => MARKUP,
      process: () => Promise.reject(new Error(MARKUP)),
      finish: () => MARKUP,
    };
    const id = await runOf(job, { journal: journal(), params: { note: MARKUP } });
    const flow = workflow('flow').step(MARKUP, () => Promise.reject(new Error(MARKUP)));
    const flowId = await runOf(flow, { journal: journal() });
    const chain = taskChain('post').task(MARKUP, () => ({ ok: false, message: MARKUP }));
    await chain.run(MARKUP, { journal: journal() });
    const places = {
      [`?run=${id}`]: ['h1', '#params', '#result', '.message', '.fields', 'summary'],
      [`?run=${flowId}`]: ['#advice', '#steps td > span', '#steps p'],
      [`?search=${encodeURIComponent(MARKUP.slice(0, 10))}`]: ['td.name a'],
      [`?view=tasks&instance=${encodeURIComponent(MARKUP)}`]: ['td.name', 'td.wide', 'td.key'],
      [`?run=unknown${encodeURIComponent(MARKUP)}`]: ['#reason'],
    };
    for (const [query, selectors] of Object.entries(places)) {
      await open(query);
      for (const selector of selectors) await shows(at(selector), MARKUP);
      expect(await at('main img, [onerror]').count()).to.equal(0, query);
    }
  });

  it("shows a workflow's steps and slices, and leads to a slice's failures", async () => {
    const flow = workflow('nightly')
      .step('fetch', () => ({ fetched: true }))
      .slices('users', range(250), (users) => ({
        records: () => users,
        process: (n: number) => n === 120 && Promise.reject(new Error('No address')),
      }));
    await open(`?run=${await runOf(flow, { journal: journal() })}`);
    await shows(at('#steps tbody tr'), /^fetchCompleted/);
    await shows(at('#result'), '"fetched": true');
    await shows(at('#figures'), 'Failed records1');
    await shows(at('#scope'), 'Later steps are not run again');
    await shows(at('#failures'), /No address.*users › slice #2 · index 20/);

    await link('3 slices').click();
    await at('#steps tbody tr')
      .filter({ hasText: /slice #.*Has failures/ })
      .getByRole('link')
      .click();
    await shows(at('.message'), 'No address');
  });

  it('finds the task runs of an instance', async () => {
    const chain = taskChain<number>('post')
      .task('draft', () => {})
      .task('review', (id) => (id === 7 ? { ok: false, message: 'Too long' } : true));
    await runOf(chain.for([6, 7, 77]), { journal: journal() });
    await open();
    await link('Tasks').click();
    await tab.page.getByRole('searchbox', { name: 'Instance' }).fill('7');
    await Promise.all([tab.page.waitForURL(/instance=7/), tab.page.keyboard.press('Enter')]);

    expect(await at('td.status').allTextContents()).to.deep.equal(['Failed', 'Succeeded']);
    await shows(at('tbody tr'), /review.*Too long/);
  });

  it('fits a phone, and follows the dark setting', async () => {
    const id = await runOf({ ...sixtyFailures, name: 'long'.repeat(40) }, { journal: journal() });
    await tab.page.setViewportSize({ width: 340, height: 700 });
    for (const query of ['', '?view=tasks', `?run=${id}`]) {
      await open(query);
      expect(await tab.page.evaluate('document.documentElement.scrollWidth')).to.be.at.most(340, query);
    }
    const red = async () =>
      Number(await tab.page.evaluate('/\\d+/.exec(getComputedStyle(document.body).backgroundColor)[0]'));
    expect(await red()).to.be.above(200);
    await tab.page.emulateMedia({ colorScheme: 'dark' });
    expect(await red()).to.be.below(50);
  });

  it('keeps large figures apart in the list of runs on a phone', async () => {
    await runOf(sixtyFailures, { journal: journal() });
    const figures = 'processed = 9000000, failed = 1500000, elapsed_ms = 9000, started_at = started_at - 3000000';
    await ask(journal(), ({ sql }) => sql.run(`UPDATE processor_runs SET ${figures}`));
    await tab.page.setViewportSize({ width: 340, height: 700 });
    await open();
    const overflows =
      '[...document.querySelectorAll("td.number, tbody tr")].map((it) => it.scrollWidth - it.clientWidth)';
    expect(await tab.page.evaluate(overflows)).to.eql([0, 0, 0, 0, 0]);
  });

  it('works under a path of another server, behind a token, and says when it is out of date', async () => {
    const token = 'correct-horse-battery';
    const handler = dashboard({ journal: journal(), token });
    let isUp = true;
    const url = await serve((request, response) => {
      if (isUp && request.url?.startsWith('/admin/jobs')) void handler(request, response);
      else response.writeHead(502).end();
    });
    const { id } = await startLive(journal());
    await tab.page.goto(`${url}admin/jobs?run=${id}`);
    await tab.page.getByLabel('Token').fill(token);
    await button('Open').click();
    await button('Pause').click();
    await hasStatus('Paused');
    expect(tab.page.url()).to.equal(`${url}admin/jobs?run=${id}`);

    isUp = false;
    await shows(at('#connection'), 'Not up to date');
    isUp = true;
    await at('#connection').waitFor({ state: 'hidden' });
  });
});
