import { expect } from 'chai';
import {
  ArrayProcessor,
  Logger,
  ProcessorThread,
  Throttle,
  workflow,
  type Observer,
  type Processor,
} from 'processor-thread';
import { dashboard } from 'processor-thread/dashboard';
import { openJournal } from 'processor-thread/plugins/journal';
import { commandHere, startCommand, writeProject } from '../support/command.js';
import { useDatabase } from '../support/databases.js';
import { eventually, useScratchFolder } from '../support/environment.js';
import { MARKUP, useServers, visit } from './dashboard/support.js';

describe('a run that is held back', () => {
  const path = useScratchFolder();
  const postgres = useDatabase('postgres');
  const serve = useServers();
  let reason: string | false;
  let stop = async (): Promise<unknown> => undefined;
  afterEach(() => stop());

  const throttled = () => new Throttle(new ArrayProcessor([1, 2]), () => reason, { backoff: 5 });
  const says = async (journal: string, ...args: string[]) =>
    (await commandHere([...args, '--journal', journal])).stdout;
  const comesToSay = (journal: string, text: string) =>
    eventually(async () => (await says(journal, 'runs')).includes(text));

  async function start(job: Processor, journal: string, ...observers: Observer[]) {
    let id = '';
    const thread = new ProcessorThread(job, ...observers, {
      update: (event) => event.type === 'journaled' && (id ||= event.runId),
    });
    const report = thread.runSuccessive({ journal });
    stop = () => (thread.cancel(), report);
    return { id: await eventually(() => id), report };
  }

  for (const [kind, location] of Object.entries({ SQLite: () => path('runs.db'), PostgreSQL: () => postgres.url })) {
    it(`shows its latest reason in runs, show and the log until it goes on, with a journal in ${kind}`, async () => {
      const [journal, lines] = [location(), [] as string[]];
      const note = (_fields: object, message: string) => void lines.push(message);
      const logger = new Logger({ debug() {}, info: note, warn: note, error: note, fatal: note });
      reason = 'it is daytime';
      const { id, report } = await start(throttled(), journal, logger);
      await comesToSay(journal, 'held back: it is daytime');
      reason = 'it is lunchtime';
      await comesToSay(journal, 'held back: it is lunchtime');
      expect(await says(journal, 'show', id)).to.match(/^Status +held back: it is lunchtime$/m);

      reason = false;
      await report;
      expect(await says(journal, 'runs'))
        .to.contain('completed')
        .and.not.contain('held');
      expect(lines[1]).to.match(/is held back: it is daytime$/);
      expect(lines[2]).to.match(/goes on, after it was held back for [\d.]+s$/);
    });
  }

  it('shows the reason as text in the list, on its page and in the steps of its workflow', async () => {
    const journal = path('runs.db');
    const url = await serve(dashboard({ journal }));
    const comesToShow = (query: string) =>
      eventually(async () => /Held back/.exec((await visit(url + query)).body)?.input);
    reason = MARKUP;
    const { id } = await start(throttled(), journal);
    const pages = [await comesToShow(''), await comesToShow(`?run=${id}`)];
    await stop();
    expect((await visit(url)).body).not.to.contain('Held back');

    const outer = await start(workflow('nightly').run('backfill', throttled), journal);
    for (const page of [...pages, await comesToShow(''), await comesToShow(`?run=${outer.id}`)]) {
      expect(page).to.contain('img src=x').and.not.contain('<img src=x');
    }
  });

  it('is interrupted, and no longer held back, once its process has died', async () => {
    const job = `import { ArrayProcessor, Throttle } from 'processor-thread';
      export default new Throttle(new ArrayProcessor([1]), () => 'it is daytime');`;
    writeProject(path(), { 'job.mjs': job });
    const { child, ended } = startCommand(['run', 'job.mjs', '--journal', 'runs.db'], { cwd: path() });
    stop = () => (child.kill('SIGKILL'), ended);
    await comesToSay(path('runs.db'), 'held back');
    await stop();

    const journal = await openJournal(path('runs.db'));
    const { items } = await journal.runs().finally(() => journal.close());
    expect(items[0]).to.include({ status: 'interrupted' }).and.not.to.have.property('heldBack');
  });
});
