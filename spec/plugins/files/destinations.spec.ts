import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { PassThrough, Writable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { expect } from 'chai';
import fc from 'fast-check';
import Papa from 'papaparse';
import { csvDestination, csvSource, type CsvDestinationOptions } from 'processor-thread/plugins/csv';
import { fileDestination, fileSource, partsDestination } from 'processor-thread/plugins/files';
import { rejection, root, useScratchFolder } from '../../support/environment.js';
import { readAll, seeded, writeAll, writeInterrupted } from '../../support/files.js';

/** New keys appear late, and the twelfth row is refused by every format. */
const rows = Array.from({ length: 24 }, (_, id) => ({
  id,
  text: id === 11 ? Symbol() : `é "${id}"\n`,
  ...(id % 7 === 6 && { [`late${id}`]: true }),
}));
const lives = fc.array(fc.record({ kept: fc.nat(12), lost: fc.nat(25) }), { minLength: 1, maxLength: 3 });
const journal = (state?: unknown) => ({ journal: { key: 'run-1', state }, warn: () => {} });

describe('a file destination', () => {
  const scratch = useScratchFolder();

  for (const name of ['out.csv', 'out.csv.gz', 'out.jsonl', 'out.json', 'out.xlsx']) {
    it(`makes the same ${name} however it is interrupted, and leaves nothing else`, async () => {
      await writeAll(fileDestination(scratch('whole', name)), rows);
      expect(await fileSource(scratch('whole', name)).total?.()).to.equal(23);
      const property = fc.asyncProperty(lives, async (interruptions) => {
        fs.rmSync(scratch('cut'), { recursive: true, force: true });
        await writeInterrupted(() => fileDestination(scratch('cut', name)), rows, interruptions);
        expect(fs.readFileSync(scratch('cut', name))).to.eql(fs.readFileSync(scratch('whole', name)));
        expect(fs.readdirSync(scratch('cut'))).to.eql([name]);
      });
      await fc.assert(property, { ...seeded, numRuns: 15 });
    });
  }

  it('leaves the old file alone until it publishes', async () => {
    fs.writeFileSync(scratch('out.csv'), 'old');
    const destination = csvDestination(scratch('out.csv'));
    await destination.open?.(journal());
    await destination.write([{ a: 1 }], {});
    await destination.close?.();
    await destination.release?.({ keep: false });
    expect([fs.readdirSync(scratch()), fs.readFileSync(scratch('out.csv'), 'utf8')]).to.eql([['out.csv'], 'old']);
  });

  it('writes through a link, and keeps the permissions', async () => {
    fs.writeFileSync(scratch('real'), '', { mode: 0o600 });
    fs.symlinkSync(scratch('real'), scratch('out.csv'));
    await writeAll(csvDestination(scratch('out.csv')), [{ a: 1 }]);
    expect([fs.readFileSync(scratch('real'), 'utf8'), fs.statSync(scratch('real')).mode & 0o777]).to.eql([
      'a\n1\n',
      0o600,
    ]);
  });

  for (const [how, later, expected] of [
    ['keeps', { a: 3 }, 'a\n1\n3\n'],
    ['gains a column in', { a: 3, b: 4 }, 'a,b\n1,\n3,4\n'],
  ] as const) {
    it(`resumes a file that ${how} its header, after it was closed once beyond the checkpoint`, async () => {
      const first = csvDestination(scratch('out.csv'));
      await first.open?.(journal());
      await first.write([{ a: 1 }], {});
      const state = await first.checkpoint?.();
      await first.write([{ a: 2 }], {});
      await first.close?.();
      await first.release?.({ keep: true });

      const second = csvDestination(scratch('out.csv'));
      await second.open?.(journal(state));
      await second.write([later], {});
      await second.close?.();
      await second.publish?.();
      await second.release?.({ keep: true });
      fs.writeFileSync(scratch('new'), '');
      const { mode, nlink } = fs.statSync(scratch('out.csv'));
      expect([fs.readFileSync(scratch('out.csv'), 'utf8'), mode, nlink]).to.eql([
        expected,
        fs.statSync(scratch('new')).mode,
        1,
      ]);
    });
  }

  it('resumes a stored spool, with its header or from before spools had one', async () => {
    for (const [spool, lengths] of [
      ['a\n1\n2\n', { length: 4, head: 2 }],
      ['1\n2\n', { length: 2 }],
    ] as const) {
      fs.writeFileSync(scratch('.out.csv.run-0.spool'), spool);
      const state = { ...lengths, rows: 1, encoder: { names: ['a'], rows: 1, narrow: [] } };
      await writeAll(csvDestination(scratch('out.csv')), [{ a: 3 }], { journal: { key: 'run-0', state } });
      expect(fs.readFileSync(scratch('out.csv'), 'utf8')).to.equal('a\n1\n3\n');
    }
  });

  it('refuses to resume when its spool is short or gone', async () => {
    const destination = csvDestination(scratch('out.csv'));
    await destination.open?.(journal());
    await destination.write([{ a: 100 }], {});
    const state = await destination.checkpoint?.();
    await destination.release?.({ keep: true });
    const spool = scratch(fs.readdirSync(scratch())[0]);
    for (const damage of [() => fs.truncateSync(spool, 2), () => fs.rmSync(spool)]) {
      damage();
      const error = await rejection(Promise.resolve(csvDestination(scratch('out.csv')).open?.(journal(state))));
      expect(error).to.include({ code: 'ERR_SPOOL_LOST' });
    }
  });

  it('does not take an older file for the one that it lost', async () => {
    fs.writeFileSync(scratch('out.csv'), 'a\n2\n');
    const destination = csvDestination(scratch('out.csv'));
    await destination.open?.(journal());
    await destination.write([{ a: 1 }], {});
    await destination.close?.();
    await destination.release?.({ keep: false });
    expect((await rejection(Promise.resolve(destination.publish?.()))).code).to.equal('ERR_SPOOL_LOST');
  });

  it('fails when the disk takes only part of a write', () => {
    const script = `
      import { csvDestination } from 'processor-thread/plugins/csv';
      const out = csvDestination(process.argv[1]);
      await out.open({});
      await out.write([{ a: 'x'.repeat(50_000) }]).catch((error) => console.log(error.code));`;
    const command = ['-c', 'ulimit -f 8; exec "$@"', 'sh', process.execPath, '--input-type=module', '-e', script];
    expect(String(spawnSync('sh', [...command, scratch('out.csv')], { cwd: root }).stdout)).to.equal(
      'ERR_FILE_WRITE\n',
    );
  });

  it('refuses a folder, and a name that gives no format', async () => {
    expect((await rejection(writeAll(csvDestination(scratch()), []))).message).to.include('is a folder');
    expect(() => fileDestination('out.dat')).to.throw(/"format"/);
    expect(() => fileDestination('out.json', { delimiter: ';' })).to.throw(/Unknown option/);
  });

  describe('into a stream', () => {
    it('refuses a row with a key that the header lacks', async () => {
      const stream = new PassThrough();
      const destination = csvDestination(stream);
      const [output, { refusals }] = await Promise.all([text(stream), writeAll(destination, [{ a: 1 }, { b: 2 }])]);
      expect([output, destination.resumable]).to.eql(['a\n1\n', false]);
      expect(refusals[0].error.message).to.match(/'b'.*"columns"/);
    });

    it('gzips on request', async () => {
      const stream = new PassThrough();
      const [bytes] = await Promise.all([
        buffer(stream),
        writeAll(fileDestination(stream, { gzip: true }), [{ a: 1 }]),
      ]);
      expect(String(gunzipSync(bytes))).to.equal('{"a":1}\n');
    });

    it('fails when the stream does', async () => {
      const broken = new Writable({ write: (_chunk, _encoding, done) => done(new Error('gone')) });
      expect((await rejection(writeAll(csvDestination(broken), [{ a: 1 }]))).message).to.include('gone');
    });
  });
});

describe('csvDestination', () => {
  const scratch = useScratchFolder();
  const written = async (rows: object[], options?: CsvDestinationOptions) => {
    await writeAll(csvDestination(scratch('out.csv'), options), rows);
    return fs.readFileSync(scratch('out.csv'), 'utf8');
  };

  it('adds a column for a key that appears late', async () => {
    const late = [{ a: 'x\r\ny' }, { b: 2 }, { c: 3, a: 1 }];
    expect(await written(late, { newline: '\r\n' })).to.equal('a,b,c\r\n"x\r\ny",,\r\n,2,\r\n1,,3\r\n');
  });

  it('warns that chosen columns leave a key out', async () => {
    const { warnings } = await writeAll(csvDestination(scratch('o'), { columns: ['b'] }), [{ a: 1, b: 2 }]);
    expect([fs.readFileSync(scratch('o'), 'utf8'), warnings.length]).to.eql(['b\n2\n', 1]);
  });

  it('has an exact form for each kind of value', async () => {
    const row = { a: 2n ** 64n, b: NaN, c: new Date(0), d: Buffer.from('hi'), e: [1], f: null, g: '\\N', h: '🙂' };
    expect(await written([row], { header: false, nullAs: '\\N' })).to.equal(
      '18446744073709551616,NaN,1970-01-01T00:00:00.000Z,aGk=,[1],\\N,"\\N",🙂\n',
    );
    expect((await writeAll(csvDestination(scratch('o')), [{ a: '🙂'[0] }, [1]])).refusals).to.have.length(2);
  });

  it('shows a formula as text only on request, and leaves numbers alone', async () => {
    const row = { '=a': '=1+1', b: '-5', c: -5, d: '@x', e: '-1+2' };
    expect(await written([row])).to.equal('=a,b,c,d,e\n=1+1,-5,-5,@x,-1+2\n');
    expect(await written([row], { formulaSafe: true })).to.equal("'=a,b,c,d,e\n'=1+1,-5,-5,'@x,'-1+2\n");
  });

  it('writes the header of an empty table', async () => {
    await writeAll(csvDestination(scratch('o')), [], { sourceColumns: () => ['id'] });
    expect(fs.readFileSync(scratch('o'), 'utf8')).to.equal('id\n');
  });

  it('writes what csvSource, with no options, and papaparse read back', async () => {
    const cell = fc.string({ unit: fc.constantFrom(...'a1 ,;|"\n\r\t\u00a0🙂'), maxLength: 4 });
    const table = fc
      .uniqueArray(fc.constantFrom('a', 'b;c', 'd, e', '__proto__', '<html>', '# f'), { minLength: 1, maxLength: 3 })
      .chain((names) =>
        fc.array(fc.tuple(...names.map((name) => fc.tuple(fc.constant(name), cell))), { minLength: 1 }),
      );
    const property = fc.asyncProperty(table, fc.constantFrom(...',;\t|'), async (entries, delimiter) => {
      const rows = entries.map((row) => Object.fromEntries(row));
      const csv = await written(rows, { delimiter });
      const read = await readAll(csvSource(scratch('out.csv')));
      expect(read).to.deep.include({ rows, errors: [] });
      // Random cells may well look like a second header.
      expect(read.warnings.filter((warning) => !warning.includes('is read as a record, but'))).to.eql([]);
      expect(Papa.parse(csv, { delimiter, newline: '\n' }).data.slice(1, -1)).to.eql(rows.map(Object.values));
    });
    await fc.assert(property, seeded);
  });
});

describe('partsDestination', () => {
  const scratch = useScratchFolder();
  const contents = (folder: string) =>
    fs.readdirSync(scratch(folder)).map((name) => [name, fs.readFileSync(scratch(folder, name), 'hex')]);

  it('writes gzipped parts of 10,000 rows and a manifest', async () => {
    const many = Array.from({ length: 20_001 }, (_, id) => ({ id: String(id) }));
    const { published } = await writeAll(partsDestination(scratch()), many);
    const manifest = JSON.parse(fs.readFileSync(scratch('manifest.json'), 'utf8'));
    const last = fs.readFileSync(scratch('part-00003.csv.gz'));
    const sha256 = createHash('sha256').update(last).digest('hex');
    expect(manifest).to.include({ format: 'csv', gzip: true, rows: 20_001 });
    expect(manifest.parts[2]).to.eql({ file: 'part-00003.csv.gz', rows: 1, bytes: last.length, sha256 });
    expect(published).to.have.length(4);
    expect((await readAll(fileSource(scratch('part-*')))).rows).to.eql(many);
  });

  for (const format of ['csv', 'jsonl'] as const) {
    it(`hands over each ${format} part once, however it is interrupted`, async () => {
      const { refusals } = await writeAll(partsDestination(scratch('whole'), { format, rowsPerPart: 5 }), rows);
      expect(refusals.map(({ offset }) => offset)).to.eql([11]);
      const property = fc.asyncProperty(lives, async (interruptions) => {
        fs.rmSync(scratch('cut'), { recursive: true, force: true });
        const seen: number[] = [];
        const onPart = ({ rows }: { rows: number }) => seen.push(rows);
        await writeInterrupted(
          () => partsDestination(scratch('cut'), { format, rowsPerPart: 5, onPart }),
          rows,
          interruptions,
        );
        expect(contents('cut')).to.eql(contents('whole'));
        expect(seen).to.eql([5, 5, 5, 5, 3]);
      });
      await fc.assert(property, { ...seeded, numRuns: 25 });
    });
  }

  it("removes an earlier export's surplus parts, and nothing else", async () => {
    fs.writeFileSync(scratch('notes.txt'), '');
    await writeAll(partsDestination(scratch(), { rowsPerPart: 5 }), rows);
    await writeAll(partsDestination(scratch(), { rowsPerPart: 5 }), rows.slice(0, 5));
    expect(fs.readdirSync(scratch())).to.eql(['manifest.json', 'notes.txt', 'part-00001.csv.gz']);
  });

  it('leaves no manifest when the hook fails', async () => {
    await writeAll(partsDestination(scratch()), rows);
    const onPart = () => Promise.reject(new Error('no upload'));
    expect((await rejection(writeAll(partsDestination(scratch(), { onPart }), rows))).message).to.equal('no upload');
    expect(fs.readdirSync(scratch())).to.eql(['part-00001.csv.gz']);
  });
});
