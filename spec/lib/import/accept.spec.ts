import { expect } from 'chai';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer, request, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { PassThrough } from 'node:stream';
import { json } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import ExcelJS from 'exceljs';
import type { FileImport } from 'processor-thread';
import { openJournal } from 'processor-thread/plugins/journal';
import type { Background } from '#internal/lib/contracts/background.js';
import { eventually, rejection } from '../../support/environment.js';
import { useWarnings } from '../../support/runs.js';
import { brief, streamOf, useImports } from './support.js';

const GOOD = 'sku,qty\nA,1\n';

describe('Accepting an upload', () => {
  const { path, storedFiles, declare } = useImports();
  useWarnings();

  it('gives all column problems together, with suggestions, and queues and keeps nothing', async () => {
    let orders = 0;
    const background = { enqueue: async () => void orders++ } as Partial<Background> as Background;
    const stock = declare({ required: ['sku', 'quantity', 'price'], optional: ['colour'], background });
    const problems = await stock.problems('sku,quantiyt,,color,SKU,weight\nA,1,x,red,A,2\n');
    expect(problems.map(({ kind, column, suggestion }) => [kind, column, suggestion])).to.eql([
      ['missing', 'quantity', 'quantiyt'],
      ['missing', 'price', undefined],
      ['unknown', 'quantiyt', 'quantity'],
      ['unknown', 'color', 'colour'],
      ['unknown', 'weight', undefined],
      ['blank', undefined, undefined],
      ['duplicate', 'sku', undefined],
    ]);
    expect(problems[2]?.message).to.equal('The column "quantiyt" is unknown. Did you mean "quantity"?');
    expect([orders, storedFiles()]).to.eql([0, []]);
  });

  it('matches columns whatever their case, and keeps others if asked', async () => {
    const stock = declare({ optional: ['unit_price', 'note'], otherColumns: 'keep' });
    await stock.run('SKU,Qty,Unit Price,bin,,\n007,1,2.50,b\n');
    expect(stock.rows).to.eql([{ sku: '007', qty: '1', unit_price: '2.50', bin: 'b' }]);
  });

  it('refuses an empty or unreadable file without saying where it was kept', async () => {
    const stock = declare();
    expect((await stock.problems('')).map(({ kind }) => kind)).to.eql(['missing', 'missing']);
    for (const content of ['%PDF-1.7\n\0\0', 'PK\x03\x04 cut short', '{"sku": \n']) {
      const [problem] = await stock.problems(content);
      expect(problem?.kind, content).to.equal('unreadable');
      expect(problem?.message).not.to.contain(path());
    }
    expect(storedFiles()).to.eql([]);
  });

  it('reads every format as the same rows, numbered as in the original file', async () => {
    const workbook = new ExcelJS.Workbook();
    workbook.addWorksheet('About').addRows([
      ['Made by', 'On'],
      ['us', 'Monday'],
    ]);
    workbook.addWorksheet('Stock').addRows([['Stock list'], [], ['SKU', 'Qty'], ['é', 1], [], ['B', 2]]);
    const files: [string | Buffer, number[]][] = [
      ['sku,qty\né,1\nB,2', [2, 3]],
      [Buffer.from('\uFEFFStock list\r\n\r\nsku;qty\r\né;1\r\n\r\nB;2\r\n', 'utf16le'), [4, 6]],
      [gzipSync(Buffer.from('sku\tqty\né\t1\nB\t2', 'latin1')), [2, 3]],
      [Buffer.from(await workbook.xlsx.writeBuffer()), [4, 6]],
      ['{"SKU":"é","qty":1}\n\n{"qty":2,"sku":"B"}', [1, 3]],
      ['[{"sku":"é","qty":1},{"sku":"B","qty":"2"}]', [1, 2]],
    ];
    const stock = declare();
    for (const [content, numbers] of files) {
      const { results } = await stock.run(content);
      expect(stock.rows.splice(0)).to.eql([
        { sku: 'é', qty: '1' },
        { sku: 'B', qty: '2' },
      ]);
      expect(results.map(({ rowNumber }) => rowNumber)).to.eql(numbers);
    }
  });

  it('tells the handler what it passed over or guessed', async () => {
    const { warnings } = (await declare().run('Stock list\n\nsku,qty\nA,1\nB\n')).outcome;
    expect(warnings).to.have.length(2);
    expect(warnings[0]).to.contain('The file: line 3 is taken as the header');
    expect(warnings[1]).to.contain('line 5');
  });

  it('checks each JSON record as it does a header', async () => {
    const { results } = await declare().run('{"sku":"A","qty":1}\n{"sku":"B","qty":1,"bin":2}\n');
    expect(brief(results)).to.eql([
      [1, true],
      [2, false, 'The column "bin" is unknown. Remove it.'],
    ]);
  });

  it('refuses a key while it streams in and while it is processed, and takes it again afterwards', async () => {
    let open = false;
    const stock = declare({ process: async () => void (await eventually(() => open)) });
    const stream = new PassThrough();
    stream.write(GOOD);
    const first = stock.job.accept({ key: 'k', stream });
    await eventually(() => storedFiles().length > 0);
    const whileStreaming = await stock.problems(GOOD);
    stream.end();
    await first;
    const whileRunning = await declare().problems(GOOD);
    const otherKey = await declare().problems(GOOD, 'K');
    open = true;
    await stock.ended();
    expect([whileStreaming[0]?.kind, whileRunning[0]?.kind, otherKey]).to.eql(['busy', 'busy', []]);
    expect((await stock.run(GOOD)).outcome.succeeded).to.equal(1);
  });

  it('keeps a key as text, away from any path', async () => {
    const places: unknown[] = [];
    const stock = declare({ process: () => void places.push(...storedFiles()) });
    for (const key of ['../../out.csv', path('out.csv'), '..\\out', 'a\0*']) {
      expect((await stock.run(GOOD, { key })).outcome.key).to.equal(key);
    }
    expect(places.filter((place) => !/^imports([/\\][\da-f-]+){0,2}$/.test(String(place)))).to.eql([]);
    expect(readdirSync(path()).filter((name) => !name.startsWith('j.db'))).to.eql(['store']);
    for (const key of ['', 'k'.repeat(1001)]) expect((await stock.problems(GOOD, key))[0]?.kind).to.equal('bad_key');
  });

  it('frees the key and the file when the provider will not take the order', async () => {
    const background = { enqueue: () => Promise.reject(new Error('down')) } as Partial<Background> as Background;
    expect((await rejection(declare({ background }).problems(GOOD))).message).to.equal('down');
    expect([storedFiles(), await declare().problems(GOOD)]).to.eql([[], []]);
  });

  it('keeps resume() from an upload that it has not sent yet', async () => {
    let resumed: string[] | undefined;
    const idle = { async enqueue() {} } as Partial<Background> as Background;
    const enqueue = async () => void (resumed = await declare({ background: idle }).job.resume());
    await declare({ background: { ...idle, enqueue } }).job.accept({ key: 'k', stream: streamOf(GOOD) });
    expect(resumed).to.eql([]);
  });

  it('refuses a wrong definition, and a payload that cannot be stored', async () => {
    expect(() => declare({ boundary: 'shop' })).to.throw('its boundary, "shop", in "required"');
    expect(() => declare({ optional: ['SKU'] })).to.throw('lists the column "SKU" twice');
    expect(() => declare({ primary: ['id'] })).to.throw('"id" in "primary"');
    for (const payload of [{ done() {} }, 'x'.repeat(70_000), { db: 'postgres://u:p@h/d' }]) {
      const error = await rejection(declare().job.accept({ key: 'k', stream: streamOf(GOOD), payload }));
      expect(error.message).to.contain('A payload is stored in the journal');
    }
  });

  describe('over HTTP', () => {
    let server: Server;
    let answers: Awaited<ReturnType<FileImport['accept']>>[];
    afterEach(() => void server.close().closeAllConnections());

    async function put(job: FileImport) {
      answers = [];
      server = createServer(async (incoming, response) => {
        answers.push(await job.accept({ key: 'k', stream: incoming }));
        response.end(JSON.stringify(answers.at(-1)));
      });
      await once(server.listen(0, '127.0.0.1'), 'listening');
      const { port } = server.address() as AddressInfo;
      const upload = request({ host: '127.0.0.1', port, method: 'PUT' }).on('error', () => {});
      const answer = new Promise((resolve) => upload.on('response', (response) => resolve(json(response))));
      return { upload, answer: answer as Promise<{ runId: string; problems: { kind: string }[] }> };
    }

    it('answers with a run id while the work goes on, pollable through the journal', async () => {
      let open = false;
      const stock = declare({ process: async ({ sku }) => sku === 'A' || !(await eventually(() => open)) });
      const { upload, answer } = await put(stock.job);
      upload.end(`${GOOD}B,2\n`);
      const [{ runId }, journal] = [await answer, await openJournal(path('j.db'))];
      await eventually(async () => (await journal.run(runId)).processed === 1);
      const meanwhile = await journal.run(runId);
      open = true;
      await stock.ended();
      const end = await journal.run(runId).finally(() => journal.close());
      expect(meanwhile).to.include({ status: 'running', total: 2, fraction: 0.5 });
      expect([end.status, end.result]).to.eql(['completed_with_failures', { succeeded: 1, failed: 1, vetoed: false }]);
    });

    it('refuses an upload past the limit before it has ended, and leaves nothing behind', async () => {
      const stock = declare({ maxBytes: GOOD.length });
      const { upload, answer } = await put(stock.job);
      upload.write(`${GOOD}B`);
      expect([(await answer).problems[0]?.kind, storedFiles()]).to.eql(['too_large', []]);
      expect(await stock.problems(GOOD)).to.eql([]);
    });

    it('imports nothing of an upload that breaks off', async () => {
      const stock = declare();
      const { upload } = await put(stock.job);
      upload.write(GOOD);
      await eventually(() => storedFiles().length > 0);
      upload.destroy();
      expect(JSON.stringify(await eventually(() => answers[0]))).to.contain('The upload broke off');
      expect([stock.rows, storedFiles()]).to.eql([[], []]);
    });
  });
});
