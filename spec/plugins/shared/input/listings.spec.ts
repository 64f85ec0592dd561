import { expect } from 'chai';
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { pipeline } from 'processor-thread';
import { fileSource, inspectFile, partsDestination } from 'processor-thread/plugins/files';
import { s3Source } from 'processor-thread/plugins/s3';
import { rejection, useScratchFolder } from '../../../support/environment.js';
import { readAll, writeAll } from '../../../support/files.js';
import { numbered, run } from '../../../support/pipelines.js';
import { useS3 } from '../../../support/s3.js';

describe('the files of a pattern or a prefix', () => {
  const s3 = useS3();
  const scratch = useScratchFolder();
  const ids = async (place: string) => (await readAll(fileSource(place))).rows.map(({ id }) => id).join('');
  const why = async (place: string) => (await rejection(ids(place))).message;
  const put = async (name: string, content: string | Buffer) => {
    mkdirSync(dirname(scratch(name)), { recursive: true });
    writeFileSync(scratch(name), content);
    await s3.put(name, content);
  };

  for (const [where, at] of [
    ['on disk', scratch],
    ['on S3', s3.url],
  ] as const) {
    it(`leave out names that begin with _ or . ${where}, unless they are spelt out`, async () => {
      await put('_in/a.csv', 'id\n1\n');
      await put('_in/_day=1/b.csv', 'id\n2\n');
      await put('_in/_committed_1', '{"added":["a.csv"],"id":7}');
      await put('_in/_temporary/0/a.csv', 'id\n8\n');
      await put('_in/.a.csv.crc', 'id\n9\n');
      await put('_in/_SUCCESS', '');

      expect(await ids(at('_in/**'))).to.equal('21');
      expect((await readAll(fileSource(at('_in/**')))).warnings).to.eql([]);
      expect(await inspectFile(at('_in/*'))).to.include({ rows: 1 });
      expect([await ids(at('_in/_committed_1')), await ids(at('_in/_c*')), await ids(at('_in/_temporary/**'))]).to.eql([
        '7',
        '7',
        '8',
      ]);
      expect(await why(at('_in/*_1'))).to.include('are passed over');

      await put('_in/_more.csv', 'id\n3\n');
      expect((await readAll(fileSource(at('_in/*.csv')))).warnings.join()).to.include('_more.csv will not be read');
      expect(await ids(at('_in/_*.csv'))).to.equal('3');
    });

    it(`are held against the manifest of their parts ${where}`, async () => {
      await writeAll(partsDestination(scratch('made'), { rowsPerPart: 2, gzip: false }), numbered(6));
      const copy = async (folder: string, without = '') => {
        for (const name of readdirSync(scratch('made'))) {
          if (name !== without) await put(`${folder}/${name}`, readFileSync(scratch(`made/${name}`)));
        }
      };
      await copy('whole');
      await copy('short', 'part-00002.csv');

      expect([await ids(at('whole/*')), await ids(at('whole/*3.csv'))]).to.eql(['012345', '45']);
      expect(await why(at('short/*.csv'))).to.include('lists part-00002.csv, which is missing');
      expect(await ids(at('short/part-00001.csv'))).to.equal('01');
      await put('short/part-00002.csv', 'id\n2\n');
      expect(await why(at('short/*.csv'))).to.include('7 bytes, but it has 5');
      await put('whole/part-00004.csv', 'id\n6\n');
      expect(await why(at('whole/*.csv'))).to.include('does not list');
      await put('whole/manifest.json', '{"entries":[]}');
      expect(await ids(at('whole/*.csv'))).to.equal('0123456');
    });
  }

  it('keep the fingerprint and cursors of the first release, unless that read a hidden file', async () => {
    const tag = async (key: string, body: string) => `${s3.url(key)} ${body.length} ${(await s3.put(key, body)).ETag}`;
    const released = (...tags: string[]) =>
      createHash('sha256')
        .update(JSON.stringify([[], tags]))
        .digest('hex');
    const [marker, data] = [await tag('in/_SUCCESS', ''), await tag('in/a.csv', 'id\n1\n2\n')];
    const source = s3Source(s3.url('in/'));
    const [cursor] = (await readAll(source)).cursors as object[];

    expect(await source.fingerprint?.()).to.equal(released(marker, data));
    expect(cursor).to.include({ file: 1, tag: data });
    const junk = await tag('in/_committed_1', '{"added":[]}');
    expect(await source.fingerprint?.()).not.to.equal(released(marker, junk, data));
    expect(await rejection(readAll(source, { ...cursor, file: 2 }))).to.include({ code: 'ERR_CHANGED' });
  });

  it('are moved without the hidden ones and the manifest, which the next run does not read', async () => {
    await writeAll(partsDestination(s3.url('in/')), numbered(2));
    await s3.put('in/_SUCCESS', '');
    await s3.put('in/_temporary/a.csv', 'id\n8\n');
    const rows: object[] = [];
    const job = () =>
      pipeline()
        .source(s3Source(s3.url('in/'), { moveTo: s3.url('done/') }))
        .destination(rows);
    await run(job());
    await run(job());

    expect(rows).to.have.length(2);
    expect(await s3.keys()).to.eql([
      'done/part-00001.csv.gz',
      'in/_SUCCESS',
      'in/_temporary/a.csv',
      'in/manifest.json',
    ]);
  });

  it('are all read, and once, from a listing that leaves out a size or a flag, or repeats a key', async () => {
    await s3.put('in/a.csv', 'id\n1\n');
    await s3.put('in/b.csv', 'id\n2\n');
    const firstPage = (xml: string) => {
      s3.fault = ({ url = '' }, response) =>
        url.includes('list-type') &&
        !url.includes('continuation-token') &&
        !!response.end(`<ListBucketResult>${xml}</ListBucketResult>`);
    };
    const a = '<Contents><Key>in/a.csv</Key></Contents>';
    firstPage(a);
    expect(await ids(s3.url('in/'))).to.equal('1');
    firstPage(`${a}<NextContinuationToken>20</NextContinuationToken>`);
    expect(await ids(s3.url('in/'))).to.equal('12');
    firstPage(`${a}<IsTruncated>true</IsTruncated><NextContinuationToken></NextContinuationToken>`);
    expect(await why(s3.url('in/'))).to.include('cut its listing short');
  });
});
