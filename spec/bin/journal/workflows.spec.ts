import { expect } from 'chai';
import { readFileSync, writeFileSync } from 'node:fs';
import { commandHere, writeProject } from '../../support/command.js';
import { useScratchFolder } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';

const NIGHTLY = `import { appendFileSync } from 'node:fs';
  import { workflow } from 'processor-thread';
  import { csvSource } from 'processor-thread/plugins/csv';
  const pay = (tag, records) => ({
    records: () => records,
    process({ amount }) {
      if (isNaN(amount)) throw new Error('No amount');
      appendFileSync('paid.txt', tag + ':' + amount + ' ');
    },
  });
  export default workflow('nightly', { context: { month: 'jan' } })
    .run('load', ({ month }) => pay(month, csvSource('in.csv')))
    .step('next', () => ({ month: 'dec' }))
    .slices('users', csvSource('in.csv'), (rows, { month }, { index }) => pay(month + index, rows), { ratios: { 0: 2 } })
    .split('chunks', 'in.csv', (each) =>
      each.async('later', (block) => block.run('pay', ({ chunk }) => pay('chunk' + chunk.index, csvSource(chunk.path)))),
      { size: 2 })
    .step('sum', () => appendFileSync('paid.txt', 'sum '));`;

describe('the command and workflows', () => {
  const scratch = useScratchFolder();
  useWarnings();
  const processor = (...args: string[]) => commandHere(args, { cwd: scratch() });

  it('counts, lists, fixes and retries the failed records of every step, slice and chunk', async () => {
    writeProject(scratch(), { 'job.mjs': NIGHTLY, 'in.csv': 'amount\n1\nx\n3\ny\n' });
    const first = await processor('run', 'job.mjs', '--param', 'month=nov', '--json');
    const { runId, ...report } = JSON.parse(first.stdout);
    expect(report).to.include({ failed: 3, failedRecords: 6 });
    expect(first.stderr).to.include('steps, 6 failed records');
    expect((await processor('runs')).stdout).to.match(/steps \(100%\) +6 /);
    const shown = (await processor('show', runId)).stdout;
    expect(shown)
      .to.match(/Failed records +6\n/)
      .and.to.match(/ 6 +Error: No amount/);
    expect(shown)
      .to.match(/\n> slice #2 +completed with failures +2\/2 +1 /)
      .and.to.match(/\nchunks .* 2\/2 +2 /);
    const listed = JSON.parse((await processor('failures', runId, '--json')).stdout) as {
      runId: string;
      step: string[];
    }[];
    expect(listed.map(({ step }) => step.join('/'))).to.have.members([
      ...['load', 'load', 'users/slice #1', 'users/slice #2', 'chunks/later #1/pay', 'chunks/later #2/pay'],
    ]);
    expect((await processor('retry', listed.at(-1)!.runId)).stderr).to.include(`is a part of run ${runId}`);

    const csv = (await processor('failures', runId, '--csv')).stdout;
    async function retryWith(fixes: string) {
      writeFileSync(scratch('fixes.csv'), fixes);
      writeFileSync(scratch('paid.txt'), '');
      const ended = await processor('retry', runId, '--fixes', 'fixes.csv');
      return { ...ended, paid: readFileSync(scratch('paid.txt'), 'utf8') };
    }
    const some = await retryWith(csv.replaceAll(',x', ',2'));
    expect(some).to.include({ code: 3, paid: 'nov:2 dec0:2 chunk0:2 ' });
    expect(some.stderr)
      .to.match(/Later steps are not run again.*"sum"\./)
      .and.to.include('has 3 failed records left');
    const rest = await retryWith(csv.replaceAll(',x', ',2').replaceAll(',y', ',4'));
    expect(rest).to.include({ code: 0, paid: 'nov:4 dec1:4 chunk1:4 ' });

    const { status, failedRecords, steps } = JSON.parse((await processor('show', runId, '--json')).stdout);
    expect([status, failedRecords]).to.eql(['completed', 0]);
    expect(steps[2]).to.include({ status: 'completed', processed: 4, failed: 0 });
    expect(await retryWith(csv)).to.include({ code: 0, paid: '' });
  });

  describe('--param', () => {
    const FLOW = "workflow('w', { context: { month: 'jan', size: 1, dry: true, ids: [0], url: '' } })";
    function runWith(exported: string, ...params: string[]) {
      writeFileSync(scratch('job.mjs'), `import { workflow } from 'processor-thread';\nexport default ${exported}`);
      return processor('run', 'job.mjs', '--no-journal', '--json', ...params.flatMap((param) => ['--param', param]));
    }
    beforeEach(() => writeProject(scratch(), {}));

    it('reaches the context in the type of its default, and one that is not declared is said', async () => {
      const { stdout, stderr } = await runWith(FLOW, 'month=11', 'size=5', 'dry=false', 'ids=7', 'mnth=x', 'token=t');
      expect(JSON.parse(stdout).result).to.eql({ month: '11', size: 5, dry: false, ids: [7], url: '', mnth: 'x' });
      expect(stderr.match(/(?<=Nothing takes the param ")\w+/g)).to.eql(['mnth', 'token']);
    });

    it('is refused if it does not fit, or would put a secret into the context', async () => {
      expect((await runWith(FLOW, 'size=many')).stderr).to.include('cannot take the place of 1');
      const { stderr } = await runWith(FLOW, 'url=postgres://me:hunter2@db/shop');
      expect(stderr).to.include('holds a secret').and.not.to.include('hunter2');
    });

    it('comes from a schema as that gives it', async () => {
      const schema = "{ '~standard': { validate: ({ day }) => ({ value: { day: Number(day) } }) } }";
      const { stdout, stderr } = await runWith(`workflow('w');\nexport const params = ${schema}`, 'day=3', 'dya=4');
      expect(JSON.parse(stdout).result).to.eql({ day: 3 });
      expect(stderr.match(/(?<=Nothing takes the param ")\w+/g)).to.eql(['dya']);
    });

    it('is left to a function that takes it', async () => {
      const { stdout, stderr } = await runWith(
        "({ a, b = 1 }) => workflow('w', { context: { c: a } })",
        'a=1',
        'b=2',
        'z=3',
      );
      expect(JSON.parse(stdout).result).to.eql({ c: '1' });
      expect(stderr.match(/(?<=Nothing takes the param ")\w+/g)).to.eql(['z']);
    });
  });
});
