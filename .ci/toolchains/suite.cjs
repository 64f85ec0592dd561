// What an app's tests do with the package. Each runner loads it in its own way, and passes it in.
const { mkdtempSync, readFileSync, rmSync } = require('node:fs');

module.exports = ({ test, expect, reason, Sum, main, testing, csv, sqlite }) => {
  const { loadJob, pipeline, ProcessorThread, workflow } = main;
  const { checkDestination, checkSource, EventRecorder, runInterrupted } = testing;
  const folder = mkdtempSync('out-');
  const rows = Array.from({ length: 30 }, (_, id) => ({ id, city: `city ${id}` }));
  const all = async (source) => {
    const found = [];
    for await (const row of source) found.push(row);
    return found;
  };

  test('a job resumes, and gets its state back as it gave it', async () => {
    const whole = await new ProcessorThread(new Sum()).runSuccessive();
    const { result, replayed } = await runInterrupted(() => new Sum(), { after: [6, 14], crash: true });
    expect(result).toStrictEqual(whole.result);
    expect(result.days.get(0)[0]).toBeInstanceOf(Date);
    expect(replayed.length).toBeGreaterThan(0);
  });

  test('a pipeline from a table to a file resumes', async () => {
    const [database, file] = [`${folder}/a.db`, `${folder}/a.csv`];
    const load = () =>
      pipeline('load')
        .source(rows)
        .destination(sqlite.sqliteDestination(database, { table: 't' }));
    await runInterrupted(load, { after: 10, crash: true });
    const dump = () =>
      pipeline('dump')
        .source(sqlite.sqliteSource(database, { table: 't', pageSize: 4 }))
        .destination(csv.csvDestination(file));
    await runInterrupted(dump, { after: [10, 20], crash: true });
    expect(readFileSync(file, 'utf8').trim().split(/\r?\n/).slice(1)).toEqual(
      rows.map(({ id, city }) => `${id},${city}`),
    );
  });

  test('a workflow resumes with its context', async () => {
    let seen;
    const flow = () =>
      workflow('flow')
        .step('one', () => ({ tags: new Set(['a']) }))
        .step('two', () => {})
        .step('three', () => {})
        .step('four', ({ tags }) => void (seen = tags));
    await runInterrupted(flow, { after: 1 });
    expect(seen).toStrictEqual(new Set(['a']));
  });

  test('what Node makes counts as plain data, and its errors as errors', async () => {
    const job = () => ({
      records: () => structuredClone(rows.map((row) => ({ ...row, at: new Date(0), tags: new Set([1]) }))),
      process: ({ id }) => id === 3 && readFileSync('missing'),
    });
    const recorder = new EventRecorder();
    const { failed } = await runInterrupted(job, { after: 10, observers: [recorder] });
    expect([failed, recorder.ofType('warning')]).toEqual([1, []]);
    const failing = pipeline('failing')
      .source(rows)
      .transform(() => readFileSync('missing'))
      .destination([]);
    await expect(new ProcessorThread(failing).runSuccessive()).rejects.toThrow(
      /: ENOENT: no such file or directory, open 'missing'/,
    );
  });

  test('a date that Node made is written as a date', async () => {
    const file = `${folder}/dates.csv`;
    const dates = pipeline('dates')
      .source([structuredClone({ at: new Date(0) })])
      .destination(csv.csvDestination(file));
    await new ProcessorThread(dates).runSuccessive();
    expect(readFileSync(file, 'utf8')).toMatch(/^1970-01-01T00:00:00.000Z/m);
  });

  test('the checks pass a table', async () => {
    const database = `${folder}/b.db`;
    const source = () => sqlite.sqliteSource(database, { table: 't', pageSize: 4 });
    const clear = () => rmSync(database, { force: true });
    await checkDestination(() => sqlite.sqliteDestination(database, { table: 't' }), { rows, read: source, clear });
    await checkSource(source, rows);
    expect(await all(source())).toEqual(rows);
  });

  test('runInThreads falls back, and says why', async () => {
    const recorder = new EventRecorder();
    const { mode, result } = await new ProcessorThread(new Sum(), recorder).runInThreads(2);
    expect([mode, result.sum]).toEqual(['concurrent', 190]);
    expect(recorder.ofType('warning')[0].message).toMatch(reason);
  });

  test('loadJob loads a job', async () => {
    const { result } = await new ProcessorThread(await loadJob('sum.ts')).runInThreads(2);
    expect(result.sum).toBe(190);
  });

  test('a missing peer is named', async () => {
    const run = new ProcessorThread(new Sum()).runSuccessive({ journal: 'postgres://127.0.0.1/test' });
    await expect(run).rejects.toThrow('npm install pg');
  });
};
