import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream, mkdirSync, utimesSync, writeFileSync } from 'node:fs';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { PassThrough } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { fileSource, inspectFile } from 'processor-thread/plugins/files';
import { standaloneContext } from '#internal/lib/contracts/source.js';
import { rejection, root, useScratchFolder } from '../../../support/environment.js';
import { inPieces, readAll } from '../../../support/files.js';

const csv = 'id,t\n1,a\n2,b\n';
const ids = async (...args: Parameters<typeof readAll<Record<string, unknown>>>) =>
  (await readAll(...args)).rows.map(({ id }) => Number(id));

describe('where files are read from', () => {
  const scratch = useScratchFolder();
  const file = (name: string, content: string | Buffer) => (writeFileSync(scratch(name), content), scratch(name));

  it('reads a glob in order, whatever the formats, and resumes across files', async () => {
    mkdirSync(scratch('in (1)'));
    file('in (1)/c.json', '[{"id":4}]');
    file('in (1)/a.csv', csv);
    file('in (1)/b.jsonl.gz', gzipSync('{"id":3}'));
    const source = fileSource(scratch('in (1)/*'));
    expect([await ids(source), await source.total?.()]).to.eql([[1, 2, 3, 4], 4]);
    for (const [index, cursor] of (await readAll(source)).cursors.entries()) {
      expect(await ids(source, cursor)).to.eql([1, 2, 3, 4].slice(index + 1));
    }
    const batches = [];
    for await (const { source: name, fraction } of source.batches(standaloneContext())) batches.push([name, fraction]);
    expect(batches.at(-1)).to.eql([scratch('in (1)/c.json'), 1]);
  });

  it('takes an existing name literally, and refuses what matches nothing', async () => {
    file('a1.csv', 'id\n9');
    expect(await ids(fileSource(file('a[1].csv', csv)))).to.eql([1, 2]);
    expect(await ids(fileSource(pathToFileURL(scratch('a[1].csv'))))).to.eql([1, 2]);
    for (const name of ['*.tsv', 'none.csv']) {
      expect((await rejection(ids(fileSource(scratch(name))))).code).to.equal('ERR_FILE_NOT_FOUND');
    }
    expect((await rejection(ids(fileSource(scratch())))).message).to.include('is a folder');
  });

  it('changes its fingerprint with the content or options, and its revision with the time too', async () => {
    const source = fileSource(file('a.csv', csv));
    const [fingerprint, revision] = [await source.fingerprint?.(), await source.revision?.()];
    utimesSync(scratch('a.csv'), 1, 1);
    expect(await source.fingerprint?.()).to.equal(fingerprint);
    expect(await source.revision?.()).to.not.equal(revision);
    expect(await fileSource(scratch('a.csv'), { quote: false }).fingerprint?.()).to.not.equal(fingerprint);
    file('a.csv', csv.replace('b', 'c'));
    expect(await source.fingerprint?.()).to.not.equal(fingerprint);
  });

  it('reads a stream once, and never spends it on a total', async () => {
    for (const stream of [inPieces(csv), new Blob([gzipSync(csv)]).stream()]) {
      const source = fileSource(stream);
      expect([source.resumable, await source.total?.(), await source.revision?.()]).to.eql([
        false,
        undefined,
        undefined,
      ]);
      expect(await ids(source)).to.eql([1, 2]);
      expect((await rejection(ids(source))).code).to.equal('ERR_STREAM_USED');
    }
  });

  it('reads stdin and writes stdout, with no heavy module loaded', () => {
    const script = `
      import { createRequire } from 'node:module';
      import { fileSource, fileDestination } from 'processor-thread/plugins/files';
      const out = fileDestination('-');
      await out.open({});
      for await (const row of fileSource('-')) await out.write([row]);
      await out.close();
      console.log(Object.keys(createRequire(process.cwd() + '/').cache).length);`;
    const output = execFileSync(process.execPath, ['--input-type=module', '-e', script], { cwd: root, input: csv });
    expect(String(output)).to.equal('{"id":"1","t":"a"}\n{"id":"2","t":"b"}\n0\n');
  });

  it('fails when a stream failed before the run, or a gzip is cut short', async () => {
    const stream = createReadStream(scratch('none.csv'));
    const source = fileSource(stream);
    await new Promise<void>((resolve) => stream.on('close', resolve));
    expect((await rejection(ids(source))).message).to.include('ENOENT');
    const gzip = gzipSync(csv);
    for (let length = 2; length < gzip.length; length++) {
      expect((await rejection(ids(fileSource(inPieces(gzip.subarray(0, length)))))).message).to.include('cut short');
    }
  });

  it('stops waiting for a silent stream when the run is cancelled', async () => {
    const controller = new AbortController();
    const batches = fileSource(new PassThrough()).batches(standaloneContext({ signal: controller.signal }));
    const next = batches[Symbol.asyncIterator]().next();
    setImmediate(() => controller.abort(new Error('enough')));
    expect((await rejection(next)).message).to.equal('enough');
  });

  describe('over HTTP', () => {
    let server: Server;
    const serve = async (listener: RequestListener) => {
      await once((server = createServer(listener).listen(0, '127.0.0.1')), 'listening');
      return `http://ann:hunter2@127.0.0.1:${(server.address() as AddressInfo).port}/data?token=abc`;
    };
    afterEach(() => server.close());

    it('logs in, follows a redirect, and resumes', async () => {
      const url = await serve(({ url, headers }, response) => {
        if (headers.authorization !== `Basic ${btoa('ann:hunter2')}`) response.writeHead(401).end();
        else if (url !== '/moved') response.writeHead(302, { location: '/moved' }).end();
        else response.writeHead(200, { etag: '"1"', 'content-encoding': 'gzip' }).end(gzipSync(csv));
      });
      const source = fileSource(url);
      expect(await ids(source, (await readAll(source)).cursors[0])).to.eql([2]);
      expect(await source.revision?.()).to.be.a('string');
      expect(source.name).to.not.match(/hunter2|abc/);
    });

    const faults: Record<string, [RequestListener, string]> = {
      'an error status': [(_, response) => response.writeHead(404).end(csv), '404'],
      'endless redirects': [(_, response) => response.writeHead(302, { location: '/' }).end(), 'redirected'],
      'a body cut short': [(_, response) => response.write(csv, () => response.destroy()), 'cut short'],
    };
    for (const [name, [listener, message]] of Object.entries(faults)) {
      it(`fails on ${name}, and shows no secret`, async () => {
        const error = await rejection(ids(fileSource(await serve(listener), { interval: 0 })));
        expect(error.message).to.include(message);
        expect(error.message).to.not.match(/hunter2|abc/);
      });
    }
  });

  describe('inspectFile', () => {
    it('describes a CSV, faulty header and all', async () => {
      const text = 'qty; sku;;qty\n1;a;;5\n2;b;;6;x\n3;c;;7\n4;d;;8\n';
      const info = await inspectFile(inPieces(text));
      expect(info).to.deep.include({
        format: 'csv',
        encoding: 'utf-8',
        delimiter: ';',
        headers: ['qty', 'sku', 'qty_2'],
        rawHeaders: ['qty', ' sku', '', 'qty'],
        rows: 4,
        unreadableRows: 1,
        size: text.length,
      });
      expect(info.sample.map(({ sku }) => sku)).to.eql(['a', 'b', 'c']);
      expect(info.warnings[0]).to.include('line 3');
    });

    it('does not take an array of arrays for the header of an empty CSV', async () => {
      expect(await inspectFile(inPieces('[[1,2],[3,4]]'))).to.include({ format: 'json', unreadableRows: 2 });
    });

    it('tells JSON by its content, and lists every key', async () => {
      const lines = await inspectFile(file('upload', '\ufeff{"a":1}\n{"b":2}\n'));
      expect(lines).to.deep.include({ format: 'jsonl', headers: ['a', 'b'], rows: 2 });
      expect(await inspectFile(file('a.jsonl', '[\n {"a":1}\n]'))).to.include({ format: 'json', rows: 1 });
      expect(await inspectFile(file('a.txt', '[id],[name]\n1,2'))).to.include({ format: 'csv', rows: 1 });
    });
  });
});
