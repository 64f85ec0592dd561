import { expect } from 'chai';
import { pipeline, ProcessorThread, ProgressBar, Throttle, workflow, type Observer } from 'processor-thread';
import { csvDestination } from 'processor-thread/plugins/csv';
import { openJournal } from 'processor-thread/plugins/journal';
import { eventually, rejection, useScratchFolder } from '../../support/environment.js';
import { range, useWarnings } from '../../support/runs.js';
import { useJournalLocation } from '../journal/support.js';
import { fail, gate, poll, run } from './support.js';

describe("a workflow's failed records", () => {
  const path = useScratchFolder();
  useWarnings();
  let isMended: boolean;
  let done: string[];
  let warnings: string[];
  beforeEach(() => ([isMended, done, warnings] = [false, [], []]));
  const listener: Observer = { update: (event) => event.type === 'warning' && warnings.push(event.message) };
  /** Its odd records fail until they are mended. */
  const job = (tag: string, records: unknown = range(2)) => ({
    records: () => records as number[],
    process: (n: number) => (n % 2 && !isMended ? fail('odd') : done.push(`${tag}${n}`)),
  });
  async function runOf(journal: string, id: string) {
    const opened = await openJournal(journal);
    return opened.run(id).finally(() => opened.close());
  }

  for (const kind of ['sqlite', 'postgres'] as const) {
    describe(`in a ${kind} journal`, () => {
      const journal = useJournalLocation(kind);

      it('are retried once in every kind of step, with the context and the middleware that they had', async () => {
        const list = range(4);
        const wrapped: string[] = [];
        const flow = workflow('flow', { context: { tag: 'a' } })
          .use(({ name }, next) => (wrapped.push(name), next()))
          .run(workflow('inner', { context: { tag: '' } }).run('nested', ({ tag }) => job(tag)))
          .async('early', (block) => block.run('job', ({ tag }) => job(tag)), { args: { tag: 'b' } })
          .wait()
          .step('twice', async (_, { runBlock }) => (await runBlock(), runBlock()), {
            block: (block) => block.run('job', () => job('c')),
          })
          .slices('list', list, (records, { tag }) => job(tag, records), { ratios: { 0: 2 }, args: { tag: 'd' } })
          .async('late', (block) => block.run('job', job('e')));
        const first = await run(flow, { journal: journal() });
        expect(first.failedRecords).to.equal(7);
        [isMended, done, wrapped.length, list.length] = [true, [], 0, 0];

        const retried = await run(flow, { journal: journal(), retryOf: first.runId });

        expect(retried).to.deep.include({ status: 'completed', failedRecords: 0, result: first.result });
        expect(done).to.eql(['a1', 'b1', 'c1', 'c1', 'd1', 'd3', 'e1']);
        expect(wrapped).to.eql(['nested', 'job', 'job', 'job', 'list', 'job']);
        expect(await runOf(journal(), first.runId!)).to.include({ status: 'completed', failed: 0, failedRecords: 0 });
      });
    });
  }

  it('are left, with the reason, where they cannot be retried', async () => {
    const journal = path('runs.db');
    const toFile = pipeline()
      .source(range(2))
      .transform((n) => (n && !isMended ? fail('odd') : { n }))
      .destination(csvDestination(path('out.csv')));
    const start = workflow('flow')
      .use((_, next) => next().catch(() => {}))
      .run('file', toFile, { maxFailures: 1 })
      .step('mail', () => fail('no server'))
      .run('fatal', job('x'), { maxFailures: 0 })
      .run('plain', job('a'));
    const { runId } = await run(start.run('old', job('b')), { journal });
    [isMended, done] = [true, []];

    const retried = await run(start.run('new', job('b')), { journal, retryOf: runId }, listener);

    expect([retried.status, done]).to.eql(['completed_with_failures', ['a1']]);
    expect(warnings.join('\n')).to.match(
      /^"file" cannot be retried.*would replace.*\n"mail" .*no server\n"fatal" .*did not complete.*\n"old" .*no longer has/,
    );
    expect(await runOf(journal, runId!)).to.include({ status: 'completed_with_failures', failed: 4, failedRecords: 3 });
  });

  it('are retried in a run of the first release, unless the job needs the context, which that did not keep', async () => {
    const journal = path('runs.db');
    const flow = workflow('flow', { context: { tag: 'b' } })
      .run('plain', job('a'))
      .run('reads', ({ tag }) => job(tag))
      .slices('list', range(2), (records) => job('c', records));
    const { runId } = await run(flow, { journal });
    await poll(journal, ({ sql }) => sql.run('DELETE FROM processor_increments'));
    [isMended, done] = [true, []];

    await run(flow, { journal, retryOf: runId }, listener);

    expect(done).to.eql(['a1', 'c1']);
    expect(warnings.join()).to.match(/^"reads" cannot be retried.*an earlier version ran it\.$/);
  });

  it('are said before the next step, and still counted after a resume', async () => {
    const options = { journal: path('runs.db') };
    const flow = workflow('flow')
      .run('load', job('a', range(4)))
      .step('next', () => (done.push(...warnings), isMended || fail('no')));
    await rejection(run(flow, options, listener));
    expect(done.at(-1)).to.match(/^2 records failed in "load".* \{ maxFailures: 0 \}/);
    isMended = true;
    expect(await run(flow, options)).to.include({ processed: 1, failed: 1, failedRecords: 2 });
  });

  it('are counted live, in the journal and in a bar that names the step', async () => {
    const [held, lines] = [gate(), [] as string[]];
    let isBusy = true;
    const slow = (records: unknown) => ({
      records: () => records as number[],
      process: (n: number) => (n % 3 === 2 ? held.opened : fail('no')),
    });
    const flow = workflow('flow')
      .run('first', new Throttle(job('a'), () => isBusy && 'busy', { backoff: 5 }))
      .slices('users', range(6), slow, { ratios: { 0: 3 } });
    const bar = new ProgressBar({ stream: { write: (text) => lines.push(text) }, interval: 0 });
    const ended = new ProcessorThread(flow, bar).runSuccessive({ journal: path('runs.db') });

    await eventually(() => lines.includes('flow > first: 0%, 0/2, 0 failed, held back: busy\n'));
    isBusy = false;
    await eventually(() => /^flow > users: 83%, 4\/6, 5 failed, [\d.,]+\/s, ETA/.test(lines.at(-1) ?? ''));
    const latest = () => poll(path('runs.db'), (journal, id) => journal.run(id));
    await eventually(async () => (await latest()).failedRecords === 5);
    const { etaMs, fraction, elapsedMs } = await latest();
    expect(etaMs).to.be.closeTo(elapsedMs / fraction! - elapsedMs, 1);
    held.open();
    await ended;
    expect(lines.at(-1)).to.match(/^flow completed with failures: 2\/2 steps, 5 failed records/);
  });

  it('cannot be held back by a Throttle around a nested workflow', () => {
    expect(() => workflow('flow').run(new Throttle(workflow('inner'), () => true))).to.throw(
      'around the processor of a step',
    );
  });
});
