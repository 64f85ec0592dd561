import { expect } from 'chai';
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { buffer, text } from 'node:stream/consumers';
import { gunzipSync, gzipSync } from 'node:zlib';
import { pipeline, ProcessorThread, type Processor, type RunOptions } from 'processor-thread';
import { csvDestination, csvSource } from 'processor-thread/plugins/csv';
import { fileSource, inspectFile, partsDestination } from 'processor-thread/plugins/files';
import { s3Destination, s3Source, s3Storage, s3Url } from 'processor-thread/plugins/s3';
import { command } from '../../support/command.js';
import { eventually, rejection, useScratchFolder } from '../../support/environment.js';
import { readAll, writeAll, writeInterrupted } from '../../support/files.js';
import { refuse, useS3 } from '../../support/s3.js';

const numbered = (count: number) => Array.from({ length: count }, (_, id) => ({ id: `${id}`, pad: 'x'.repeat(90) }));
const csvOf = (rows: { id: string; pad: string }[]) =>
  `id,pad\n${rows.map(({ id, pad }) => `${id},${pad}\n`).join('')}`;
const run = (job: Processor, options?: RunOptions) => new ProcessorThread(job, { update() {} }).runSuccessive(options);
const idsIn = async (source: ReturnType<typeof fileSource>) =>
  (await readAll(source)).rows.map(({ id }) => id).join('');
const MB = 1024 * 1024;

describe('S3', () => {
  const s3 = useS3();
  const scratch = useScratchFolder();

  /** Lets the body of each of the next downloads break after this many bytes. */
  function breakDownloads(afterBytes: number, times: number) {
    s3.fault = (request, response) => {
      if (request.method !== 'GET' || times-- <= 0) return;
      const write = response.write.bind(response);
      response.write = (chunk: Buffer) => {
        response.flushHeaders();
        write(chunk.subarray(0, afterBytes), () => request.socket.end());
        response.write = () => false;
        return false;
      };
    };
  }

  it('serves at both ends of "processor copy", which then exits by itself', async () => {
    writeFileSync(scratch('in.csv'), 'id,name\n007,Zoë\n');
    expect(await command(['copy', scratch('in.csv'), s3.url('people.xlsx')])).to.include({ code: 0 });
    expect(await command(['copy', s3.url('people.xlsx'), scratch('out.csv')])).to.include({ code: 0 });
    expect(readFileSync(scratch('out.csv'), 'utf8')).to.equal('id,name\n007,Zoë\n');
  });

  describe('as a source', () => {
    it('reads an object by its key as typed, gzipped or not', async () => {
      const key = 'in/q3 #1 (50%25)+é?.csv';
      await s3.put(key, 'id\n1\n');
      await s3.put('b.jsonl.gz', gzipSync('{"id":2}\n'));

      expect(await idsIn(csvSource(s3.url(key)))).to.equal('1');
      expect(await idsIn(csvSource(s3Url(s3.url(key), s3.options)))).to.equal('1');
      expect(await idsIn(s3Source(s3.url('b.jsonl.gz'), { client: s3.client }))).to.equal('2');
      expect(await inspectFile(s3.url(key))).to.include({ name: s3.url(key), rows: 1, size: 5, delimiter: ',' });
    });

    it('reads a prefix or a pattern in key order, over several pages', async () => {
      for (const id of [7, 6, 5, 4, 3, 2, 1]) await s3.put(`in/${id}.csv`, `id\n${id}\n`);
      await s3.put('in/deep/8.csv', 'id\n8\n');
      await s3.put('in/z.jsonl', '{"id":9}\n');
      await s3.put('in/folder/', '');
      await s3.put('inbox.csv', 'id\n0\n');

      expect(await idsIn(s3Source(s3.url('in/')))).to.equal('123456789');
      expect(await idsIn(s3Source(s3.url('in/*.csv')))).to.equal('1234567');
      expect(await idsIn(s3Source(s3.url('in/**/*.csv')))).to.equal('12345678');
    });

    it('resumes with a range of bytes, and refuses if the object was replaced', async () => {
      const rows = numbered(5000);
      await s3.put('big.csv', csvOf(rows));
      const { cursors } = await readAll(csvSource(s3.url('big.csv')));
      const last = cursors.length - 1;
      s3.requests.length = 0;

      expect((await readAll(csvSource(s3.url('big.csv')), cursors[last])).rows).to.deep.equal(rows.slice(last + 1));
      expect(s3.requests.at(-1)?.range).to.equal(`bytes=${csvOf(rows.slice(0, last + 1)).length}-`);

      const before = await csvSource(s3.url('big.csv')).fingerprint?.();
      await s3.put('big.csv', csvOf(rows).replace('\n2500,', '\n0052,'));
      expect(await csvSource(s3.url('big.csv')).fingerprint?.()).not.to.equal(before);
      expect(await rejection(readAll(csvSource(s3.url('big.csv')), cursors[last]))).to.include({ code: 'ERR_CHANGED' });
    });

    it('goes on from the byte where a connection broke, and gives up on one that gives nothing', async () => {
      const rows = numbered(2000);
      await s3.put('big.csv', csvOf(rows));
      breakDownloads(1001, 8);
      expect((await readAll(csvSource(s3.url('big.csv')))).rows).to.deep.equal(rows);

      breakDownloads(0, Infinity);
      expect((await rejection(readAll(csvSource(s3.url('big.csv'))))).message).to.include('cut short at byte 0');
    });

    for (const honoursIfMatch of [true, false]) {
      it(`never mixes two versions of an object, on a server that ${honoursIfMatch ? 'honours' : 'ignores'} If-Match`, async () => {
        await s3.put('big.csv', csvOf(numbered(2000)));
        breakDownloads(1001, 1);
        const breakOnce = s3.fault;
        s3.honoursIfMatch = honoursIfMatch;
        s3.fault = async (request, response) => {
          if (request.headers.range) await s3.put('big.csv', csvOf(numbered(2000).reverse()));
          return breakOnce?.(request, response);
        };
        expect(await rejection(readAll(csvSource(s3.url('big.csv'))))).to.include({ code: 'ERR_CHANGED' });
      });
    }

    it('goes past an empty page of a listing, and refuses one that is cut short with no way on', async () => {
      await s3.put('in/a.csv', 'id\n1\n');
      const firstPage = (more: string) => {
        s3.fault = ({ url = '' }, response) => {
          if (!url.includes('list-type') || url.includes('continuation-token')) return false;
          return !!response.end(`<ListBucketResult><IsTruncated>true</IsTruncated>${more}</ListBucketResult>`);
        };
      };
      firstPage('<NextContinuationToken>20</NextContinuationToken>');
      expect(await idsIn(s3Source(s3.url('in/')))).to.equal('1');
      firstPage('');
      expect((await rejection(readAll(s3Source(s3.url('in/'))))).message).to.include('cut its listing short');
    });

    it('refuses an object whose size the server does not give, rather than read it as empty', async () => {
      await s3.put('a.jsonl', '{"id":1}\n');
      s3.fault = ({ method }, response) => method === 'HEAD' && !!response.writeHead(200, { etag: '"1"' }).end();
      expect((await rejection(readAll(s3Source(s3.url('a.jsonl'))))).message).to.include('does not say how large');
    });

    it("has more downloads under way than the SDK's 50", async () => {
      await s3.put('a.csv', 'id\n1\n');
      const url = s3Url(s3.url('a.csv'), s3.options);
      let asked = 0;
      s3.fault = async ({ method }) => void (method === 'GET' && ++asked && (await eventually(() => asked >= 55)));
      const ids = await Promise.all(Array.from({ length: 55 }, () => idsIn(csvSource(url))));
      expect(ids.join('')).to.equal('1'.repeat(55));
    });

    it('tells an archived object from a missing permission', async () => {
      await s3.put('a.csv', 'id\n1\n');
      s3.fault = ({ method }, response) => method === 'GET' && refuse(response, 403, 'InvalidObjectState');
      expect((await rejection(readAll(s3Source(s3.url('a.csv'))))).message).to.include('is archived');
    });

    it('says what is wrong with an address, a bucket or the access', async () => {
      const failure = async (address: string) => (await rejection(readAll(s3Source(address)))).message;
      expect(await failure(s3.url('in'))).to.include('end a prefix with /');
      expect(await failure(s3.url('in/'))).to.include('No object matches');
      expect(await failure('s3://nowhere/in/')).to.include('no such bucket');
      s3.fault = (_request, response) => refuse(response, 403, 'AccessDenied');
      expect(await failure(s3.url('a.csv'))).to.include(`Cannot read ${s3.url('a.csv')}: S3 denied access.`);

      expect(() => csvSource('s3://id:hunter2@bucket/a.csv')).to.throw(/^(?!.*hunter2).*no credentials/);
      expect(() => s3Source('bucket/a.csv')).to.throw('s3://bucket/key');
      expect(() => s3Source(s3.url('in/'), { moveTo: s3.url('in') })).to.throw('Name another');
      expect(() => s3Source(s3.url('in/'), { endpoint: 'localhost:9000' })).to.throw('"endpoint" of s3Source');
      expect(() => s3Destination(s3.url('out/'), { format: 'csv' })).to.throw('is a folder');
    });
  });

  describe('as an inbox', () => {
    const inbox = (process: (row: Record<string, unknown>) => unknown = () => {}): Processor => ({
      records: () => s3Source(s3.url('in/'), { moveTo: s3.url('in/done') }),
      process,
    });
    beforeEach(async () => {
      await s3.put('in/a b.csv', 'id\n1\n');
      await s3.put('in/deep/c.csv', 'id\n2\n');
    });

    it('moves the objects that it has finished, and finds nothing to do the next time', async () => {
      expect(await run(inbox())).to.include({ status: 'completed', processed: 2 });
      expect(await s3.keys()).to.deep.equal(['in/done/a b.csv', 'in/done/deep/c.csv']);
      expect(String(await s3.get('in/done/a b.csv'))).to.equal('id\n1\n');
      expect(await run(inbox())).to.include({ status: 'completed', processed: 0 });
    });

    it('leaves what arrived or was replaced after it was read', async () => {
      await run(
        inbox(({ id }) => id === '2' && Promise.all([s3.put('in/a b.csv', 'id\n3\n'), s3.put('in/e.csv', 'id\n4\n')])),
      );
      expect(await s3.keys()).to.deep.equal(['in/a b.csv', 'in/done/deep/c.csv', 'in/e.csv']);
    });

    it('leaves an object that is replaced just before it is deleted', async () => {
      s3.fault = async ({ method, url }) =>
        void (method === 'DELETE' && url?.includes('a%20b') && (await s3.put('in/a b.csv', 'id\n3\n')));
      await run(inbox());
      expect(String(await s3.get('in/a b.csv'))).to.equal('id\n3\n');
    });

    it('leaves an object that is being written while it is deleted', async () => {
      s3.fault = ({ method }, response) => method === 'DELETE' && refuse(response, 409, 'ConditionalRequestConflict');
      expect(await run(inbox())).to.include({ status: 'completed' });
      expect(await s3.keys()).to.include('in/a b.csv');
    });

    it('moves nothing after a failed record, a subset, a dry run or a copy that failed', async () => {
      await run(inbox(({ id }) => id === '2' && Promise.reject(new Error('bad'))));
      await run(inbox(), { limit: 1 });
      await run({ ...inbox(), supportsDryRun: true }, { dryRun: true });
      s3.fault = (request, response) => request.method === 'PUT' && refuse(response, 403, 'AccessDenied');
      expect(await rejection(run(inbox()))).to.include({ code: 'ERR_FILE_MOVE' });
      expect(await s3.keys()).to.deep.equal(['in/a b.csv', 'in/deep/c.csv']);
    });
  });

  describe('as a destination', () => {
    const large = Array.from({ length: 900 }, (_, id) => ({ id: `${id}`, pad: `${id % 10}`.repeat(10_000) }));
    const destination = (key: string) => s3Destination(s3.url(key), { workFolder: scratch() });

    it('uploads a large file in parts, and leaves no work file', async () => {
      const { result } = await run(pipeline('export').source(large).destination(destination('out.csv')));

      expect(result).to.deep.include({ files: [s3.url('out.csv')] });
      expect(String(await s3.get('out.csv')) === csvOf(large)).to.equal(true);
      expect(s3.requests.filter(({ url }) => url.includes('partNumber'))).to.have.length(2);
      expect(readdirSync(scratch())).to.deep.equal([]);
    });

    it('aborts an upload that fails, and keeps the old object', async () => {
      await s3.put('out.csv', 'old');
      s3.fault = ({ url }, response) => url?.includes('partNumber=2') && refuse(response, 403, 'AccessDenied');

      expect(await rejection(writeAll(destination('out.csv'), large))).to.include({ code: 'ERR_FILE_WRITE' });
      expect(s3.requests.at(-1)?.method).to.equal('DELETE');
      expect(s3.unfinished.size).to.equal(0);
      expect(String(await s3.get('out.csv'))).to.equal('old');
    });

    it('finds a wrong bucket before it reads a row', async () => {
      const job = pipeline('export')
        .source(() => expect.fail('The source was opened.'))
        .destination(csvDestination('s3://nowhere/out.csv'));
      expect((await rejection(run(job))).message).to.include('no such bucket');
    });

    it('gives the same bytes after interruptions, and uploads once', async () => {
      const rows = numbered(50);
      await writeInterrupted(() => destination('out.csv.gz'), rows, [
        { kept: 10, lost: 7 },
        { kept: 30, lost: 20 },
      ]);

      expect(String(gunzipSync(await s3.get('out.csv.gz')))).to.equal(csvOf(rows));
      expect(s3.requests.filter(({ method }) => method === 'PUT')).to.have.length(1);
    });

    it('takes rolling parts with a manifest, and removes those of a longer export', async () => {
      const seen: string[] = [];
      const parts = () => partsDestination(s3.url('export'), { rowsPerPart: 2, onPart: ({ path }) => seen.push(path) });
      await writeAll(parts(), numbered(11));
      await writeAll(parts(), numbered(3));

      const names = ['export/part-00001.csv.gz', 'export/part-00002.csv.gz'];
      expect(await s3.keys()).to.deep.equal(['export/manifest.json', ...names]);
      expect(seen.slice(6)).to.deep.equal(names.map(s3.url));
      const manifest = JSON.parse(String(await s3.get('export/manifest.json')));
      expect(manifest.parts[1].sha256).to.equal(
        createHash('sha256')
          .update(await s3.get(names[1]))
          .digest('hex'),
      );
      expect(await idsIn(s3Source(s3.url('export/part-*')))).to.equal('012');
    });
  });

  describe('as storage', () => {
    it('stores, reads and removes keys of any text, each with what is beneath it', async () => {
      const storage = s3Storage(s3.url('work'), s3.options);
      for (const name of 'abcde') await storage.put(['run-1', name], [name]);
      await storage.put(['run-10', '../Über *.csv'], ['id\n', Buffer.from('7\n')]);
      await storage.put(['empty'], []);
      await storage.remove(['run-1']);

      expect(await s3.keys()).to.have.length(2);
      expect(await text(await storage.read(['empty']))).to.equal('');
      expect(await text(await storage.read(['run-10', '../Über *.csv']))).to.equal('id\n7\n');
      expect(await rejection(storage.read(['run-1', 'a']))).to.include({ code: 'ERR_NOT_STORED' });
    });

    it('has its addresses read with its own credentials', async () => {
      const storage = s3Storage(s3.url('work'), { ...s3.options, region: 'storage-region' });
      s3.fault = ({ headers }, response) =>
        !headers.authorization?.includes('storage-region') && refuse(response, 403, 'AccessDenied');
      await storage.put(['a.csv'], ['id\n7\n']);
      expect(await idsIn(csvSource(storage.locate(['a.csv'])))).to.equal('7');
    });

    it('streams a large upload, and stores nothing of one that breaks', async () => {
      const storage = s3Storage(s3.url('work'), s3.options);
      const broken = new Error('The browser went away.');
      function* content(fails: boolean) {
        for (let block = 0; block < 9; block++) yield Buffer.alloc(MB, block);
        if (fails) throw broken;
      }
      expect(await rejection(storage.put(['upload'], content(true)))).to.equal(broken);
      expect(s3.requests.at(-1)?.method).to.equal('DELETE');
      expect([s3.unfinished.size, await s3.keys()]).to.deep.equal([0, []]);

      await storage.put(['upload'], content(false));
      expect((await buffer(await storage.read(['upload']))).equals(Buffer.concat([...content(false)]))).to.equal(true);
    });
  });
});
