// The jobs whose runs are in ./stored, by paths relative to the working folder. `node jobs.mjs` finishes them, and prints
// what they gave. They were stopped, and ./stored was written, by `node jobs.mjs stop`, which ends by killing itself.
import { writeFileSync, writeSync } from 'node:fs';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileImport, pipeline, ProcessorThread, taskChain, workflow } from 'processor-thread';
import { csvDestination, csvSource } from 'processor-thread/plugins/csv';
import { partsDestination } from 'processor-thread/plugins/files';
import { sqliteDestination, sqliteSource } from 'processor-thread/plugins/sqlite';
import { aggregate, deduplicate } from 'processor-thread/plugins/transforms';

const stopping = process.argv[2] === 'stop';
const options = { journal: process.env.PROCESSOR_JOURNAL ?? 'journal.db', storage: 'storage' };
const ran = {};
const note = (job, what) => void (ran[job] ??= []).push(what);
const upTo = (last) => Array.from({ length: last }, (_, index) => index + 1);
const untilAborted = (signal) => new Promise((_, reject) => (signal.onabort = () => reject(signal.reason)));
const exotic = (id) => ({
  id,
  big: 2n ** 60n + BigInt(id),
  at: new Date(id),
  bytes: Buffer.from([id]),
  tags: new Set(['é']),
});

/** When stopping, cancels after `count` records. */
function run(job, count, more = {}) {
  const stop = ({ type }) => stopping && type === 'afterProcess' && --count === 0 && thread.cancel();
  const thread = new ProcessorThread(job, { update: stop });
  return thread.runConcurrently(more.lanes ?? 1, { ...options, ...more.options }).then(({ result }) => result, String);
}

/** Record 3 hangs while later ones are done. */
function listing(name, records) {
  let list = [];
  return {
    name,
    records,
    process: ({ id }, { signal }) => (stopping && id === 3 ? untilAborted(signal) : (note(name, id), id)),
    collect: (id) => list.push(id),
    snapshot: () => list,
    restore: (state) => (list = state),
    finish: () => list,
  };
}

const failing = (name) => ({
  name,
  records: () => upTo(3).map(exotic),
  process: ({ id }) => (stopping && id === 2 ? Promise.reject(new RangeError('no 2')) : note(name, id)),
  finish: () => ({ done: true }),
});

const numbers = () => pipeline('numbers').source(csvSource('in.csv'));

const totals = pipeline('totals')
  .source(sqliteSource('shop.db', { table: 'source', orderBy: 'kind' }))
  .transform(aggregate('kind', { rows: 'count', sum: { sum: 'id' } }))
  .destination(csvDestination('made/totals.csv'));

const load = (dies) =>
  pipeline('load')
    .source(csvSource('in.csv'))
    .transform((row) => ({ ...row, day: new Date(row.id % 10) }))
    .transform(deduplicate('day'))
    .transform(({ id }, { cache }) => ({ id, number: cache.set(id, true).size }))
    .destination(sqliteDestination('shop.db', { table: 'loaded', batchSize: 1 }))
    .destination(csvDestination('made/loaded.csv'))
    .destination(partsDestination('made/parts', { rowsPerPart: 3, gzip: false }))
    .destination({
      batchSize: 1,
      write: ([{ id }]) => dies && id === '9' && sleep(700).then(() => process.kill(process.pid, 'SIGKILL')),
    });

const flow = workflow('flow', { context: { at: new Date(0) } })
  .step('first', () => (note('flow', 'first'), { big: 5n }))
  .run('child', () => numbers())
  .slices(
    'slices',
    upTo(4),
    (ids) => ({
      records: () => ids,
      process: (id) => (stopping && id === 3 ? Promise.reject(new Error('no 3')) : note('flow', id)),
    }),
    { ratios: { 0: 2 }, maxFailures: 0 },
  )
  .step('last', ({ big, at, child }) => note('flow', `${big} ${at.getTime()} ${child.read}`));

const chain = taskChain('post')
  .task('draft', (id) => note('post', `draft ${id}`))
  .task('review', (id) =>
    stopping && id === 2 ? Promise.reject(new Error('too short')) : note('post', `review ${id}`),
  );

function runImport() {
  return new Promise((resolve, reject) => {
    const stock = fileImport('stock', {
      ...options,
      required: ['sku'],
      // It is still at row C when the process is killed.
      process({ sku }, { payload }) {
        if (stopping && sku === 'C') return new Promise(() => setTimeout(resolve, 500));
        return (note('stock', `${payload.shop} ${sku}`), sku !== 'A');
      },
      handler: { complete: ({ succeeded, failed }) => resolve({ succeeded, failed }), fail: reject },
    });
    const upload = { key: 'north', payload: { shop: 'north' }, stream: Readable.from(['sku\nA\nB\nC\nD\n']) };
    (stopping ? stock.accept(upload) : stock.resume()).catch(reject);
  });
}

if (stopping) {
  Error.stackTraceLimit = 0;
  writeFileSync(
    'in.csv',
    `id,kind\n${upTo(12)
      .map((id) => `${id},${id % 2 ? 'odd' : 'even'}\n`)
      .join('')}`,
  );
  await run(
    numbers()
      .transform(({ id, kind }) => ({ id: Number(id), kind }))
      .destination(sqliteDestination('shop.db', { table: 'source' })),
  );
  await run(failing('finished'), 0, { options: { params: { year: 2024, token: 'secret' } } });
}
const results = {
  failed: await run(failing('failed'), 0, { options: { maxFailures: 0 } }),
  byCount: await run(
    listing('byCount', () => upTo(8).map(exotic)),
    4,
    { lanes: 2 },
  ),
  byKey: await run(
    listing('byKey', () => sqliteSource('shop.db', { table: 'source' })),
    4,
    { lanes: 2 },
  ),
  totals: (await run(totals, 8))?.read,
  flow: (await run(flow)).child?.read,
  post: await run(chain.for([1, 2])),
  stock: await runImport(),
  load: (await run(load(false), 4))?.read,
};
if (stopping) await run(load(true));
writeSync(1, JSON.stringify({ results, ran }));
