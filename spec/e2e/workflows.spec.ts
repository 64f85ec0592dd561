import { expect } from 'chai';
import { writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { contextFile, deferred, pipeline, workflow } from 'processor-thread';
import { Webhook, type RunNotification } from 'processor-thread/observers';
import { csvSource } from 'processor-thread/plugins/csv';
import { inspectFile } from 'processor-thread/plugins/files';
import { sqliteDestination, sqliteSource } from 'processor-thread/plugins/sqlite';
import { brief, listed, useImports } from '../lib/import/support.js';
import { useEndpoint } from '../support/endpoint.js';
import { rejection } from '../support/environment.js';
import { useS3 } from '../support/s3.js';
import { fail, run, stepsIn } from '../lib/workflow/support.js';

const IDS = Array.from({ length: 9 }, (_, id) => String(id));
const ORDERS = gzipSync(`id;city\n${IDS.map((id) => `${id};Köln\n`).join('\n')}`);

describe('whole jobs, with outside services', () => {
  const s3 = useS3();
  const { path, declare } = useImports();
  const notifications: RunNotification[] = [];
  const server = useEndpoint(({ method }, body, response) => {
    if (method === 'POST') notifications.push(JSON.parse(body));
    response.end(method === 'GET' ? ORDERS : '');
  });

  const places = {
    'a path': async () => (writeFileSync(path('orders'), ORDERS), path('orders')),
    'a URL': async () => `${server.url}/orders`,
    'an S3 key': async () => (await s3.put('orders', ORDERS), s3.url('orders')),
  };
  for (const [place, prepare] of Object.entries(places)) {
    it(`a workflow gathers the info of ${place}, and loads its chunks into one new table at once`, async () => {
      const table = [path('shop.db'), { table: 'orders' }] as const;
      const flow = workflow('orders', { context: { file: await prepare(), loaded: 0 } })
        .step('inspect', async ({ file }) => ({ info: await inspectFile(file) }))
        .split(
          'chunks',
          deferred('file'),
          (each) =>
            each.async('background', (block) =>
              block
                .run('load', ({ chunk }) =>
                  pipeline()
                    .source(csvSource(chunk.path))
                    .destination(sqliteDestination(...table)),
                )
                .step('tell', ({ load }, { trigger }) => trigger('loaded', load.written)),
            ),
          { size: 4 },
        )
        .listen('loaded', (rows: number, context) => (context.loaded += rows));

      const { result } = await run(flow, { journal: path('runs.db'), storage: s3.url('work') });

      const facts = { encoding: 'utf-8', delimiter: ';', headers: ['id', 'city'], gzip: true, size: ORDERS.length };
      expect(result?.info).to.deep.include({ ...facts, rows: 9 });
      expect([result?.info.sample.length, result?.loaded]).to.eql([3, 9]);
      expect(await listed(sqliteSource(...table))).to.have.deep.members(IDS.map((id) => ({ id, city: 'Köln' })));
      expect((await s3.keys()).filter((key) => key !== 'orders')).to.eql([]);
    });
  }

  it('a file in the context reaches an async block through S3', async () => {
    writeFileSync(path('a.csv'), 'id\n7\n');
    const seen: unknown[] = [];
    const flow = workflow('f', { context: { file: contextFile(path('a.csv')) } }).async('far', (block) =>
      block.step('read', async ({ file }) => void seen.push(file.path.slice(0, 5), await listed(csvSource(file.path)))),
    );
    await run(flow, { storage: s3.url('work') });
    expect(seen).to.eql(['s3://', [{ id: '7' }]]);
  });

  it('an import keeps its upload in S3 while it runs, and no longer', async () => {
    let stored: string[] = [];
    const { run: upload } = declare({
      storage: s3.url('work'),
      preProcess: async () => void (stored = await s3.keys()),
    });
    const { results } = await upload('sku,qty\na,1\n\nb,2\n', { key: '../../up', parts: 2 });
    expect(brief(results)).to.eql([
      [2, true],
      [4, true],
    ]);
    expect(stored).to.have.length(1);
    expect(stored[0]).to.match(/^work\/(?!.*\.\.)/);
    expect(await s3.keys()).to.eql([]);
  });

  it('a failure is stored with its time for the step and the slice, and the workflow notifies as one run', async () => {
    notifications.length = 0;
    const flow = workflow('f').slices(
      's',
      [1, 2, 3, 4],
      (numbers) => ({ records: () => numbers, process: (n: number) => n === 4 && fail('no four') }),
      { ratios: { 0: 2 }, maxFailures: 0 },
    );
    const [journal, before] = [path('runs.db'), Date.now()];

    await rejection(
      run(
        flow,
        { journal },
        new Webhook(server.url, {
          secret: 'a secret of the spec, long enough',
          events: ['started', 'completed', 'failed'],
        }),
      ),
    );

    const [[step], [first, second]] = [await stepsIn(journal), await stepsIn(journal, ['s'])];
    expect([step.status, first.status, second.status]).to.eql(['failed', 'completed', 'failed']);
    for (const { lastError } of [step, second]) {
      expect(lastError?.message).to.include('no four');
      expect(lastError?.at.getTime()).to.be.within(before, Date.now());
    }
    expect(notifications.map(({ type }) => type)).to.eql(['started', 'failed']);
  });
});
