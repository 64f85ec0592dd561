import { expect } from 'chai';
import { defineSource, type Batch, type Source } from 'processor-thread';
import { csvSource } from 'processor-thread/plugins/csv';
import { fileDestination, fileSource } from 'processor-thread/plugins/files';
import { httpSource } from 'processor-thread/plugins/http';
import { s3Source } from 'processor-thread/plugins/s3';
import { sqlSource } from 'processor-thread/plugins/sql';
import { checkSource } from 'processor-thread/testing';
import { writeFileSync } from 'node:fs';
import { DATABASE_KINDS, useDatabase } from '../support/databases.js';
import { writeAll } from '../support/files.js';
import { rejection, useScratchFolder } from '../support/environment.js';
import { useS3 } from '../support/s3.js';
import { useServers } from '../support/servers.js';

const rows = [...'abcdefg'].map((id) => ({ id }));
type Letter = (typeof rows)[number];

/** A right source of three records a batch, but for what `change` does to each batch. */
function letters(change: (batch: Batch<Letter>, at: number) => Partial<Batch<Letter>> = () => ({}), more = {}) {
  return (): Source<Letter> =>
    defineSource({
      name: 'letters',
      async *batches({ cursor = 0 }) {
        for (let at = cursor as number; at < rows.length; at += 3) {
          const batch = { records: rows.slice(at, at + 3), cursorAfter: (offset: number) => at + offset + 1 };
          yield { ...batch, ...change(batch, at) };
        }
      },
      ...more,
    });
}

describe('checkSource', () => {
  describe('passes the stock source of', () => {
    const path = useScratchFolder();
    const serve = useServers();

    for (const extension of ['csv', 'csv.gz', 'json', 'jsonl', 'xlsx']) {
      it(extension, async () => {
        await writeAll(fileDestination(path(`a.${extension}`)), rows);
        await checkSource(() => fileSource(path(`a.${extension}`)), rows);
      });
    }

    it('several files, one with an unreadable row', async () => {
      writeFileSync(path('1.csv'), 'id,n\na,1\nb,2,too many\nc,3\n');
      writeFileSync(path('2.csv'), 'id,n\nd,4\n');
      const expected = [{ id: 'a', n: '1' }, null, { id: 'c', n: '3' }, { id: 'd', n: '4' }];
      await checkSource(() => csvSource(path('*.csv')), expected);
    });

    it('an HTTP API', async () => {
      const { url } = await serve((query) => rows.slice(Number(query.get('skip'))).slice(0, 3));
      await checkSource(() => httpSource(url, { offset: 'skip', id: 'id' }), rows);
    });

    describe('S3', () => {
      const s3 = useS3();
      it('objects', async () => {
        await s3.put('in/1.csv', 'id\na\nb\nc\n');
        await s3.put('in/2.csv', 'id\nd\ne\nf\ng\n');
        await checkSource(() => s3Source(s3.url('in/'), s3.options), rows);
      });
    });

    for (const kind of DATABASE_KINDS) {
      describe(kind, () => {
        const database = useDatabase(kind);
        it('tables and queries', async () => {
          await database.run('CREATE TABLE t (id varchar(9) PRIMARY KEY)');
          await database.knex('t').insert(rows);
          await checkSource(() => sqlSource(database.url, { table: 't', pageSize: 3 }), rows);
          await checkSource(() => sqlSource(database.url, { query: 'SELECT id FROM t ORDER BY id' }), rows);
        });
      });
    }
  });

  it('passes a source with a cursor, and one without', async () => {
    await checkSource(letters(), rows);
    await checkSource(
      letters(() => ({ cursorAfter: undefined })),
      rows,
    );
  });

  it('reads a source that cannot resume only once', async () => {
    let made = 0;
    await checkSource(() => (made++, letters(undefined, { resumable: false })()), rows);
    expect(made).to.equal(1);
  });

  let counter = 0;
  let latest = 0;
  const endless = async function* () {
    for (;;) yield { records: rows };
  };
  const broken: [what: string, make: () => Source<Letter>, message: RegExp][] = [
    [
      'swaps records',
      letters(({ records }) => ({ records: records.toReversed() })),
      /"order".* 'a' } at index 0, but it has { id: 'c' }/,
    ],
    ['ends early', letters((_, at) => (at === 6 ? { records: [] } : {})), /"order".* index 6, but it has nothing/],
    ['never ends', letters(undefined, { batches: endless }), /"order".* must have nothing at index 7/],
    ['throws', letters(() => JSON.parse('{')), /"order".*JSON/],
    [
      'counts unreadable offsets from its start',
      letters((_, at) => (at === 3 ? { unreadable: new Map([[4, 'bad']]) } : {})),
      /"refusals": a batch of 3 has the unreadable offset 4/,
    ],
    [
      'repeats a record after its cursor',
      letters((_, at) => ({ cursorAfter: (offset) => at + offset })),
      /"resume": what it gives after record 0, with the cursor 0,/,
    ],
    [
      'gives the cursor of the whole batch',
      letters((_, at) => ({ cursorAfter: () => at + 3 })),
      /"resume".* 'b' } at index 0, but it has { id: 'd' }/,
    ],
    [
      'gives cursors from where it has read to since',
      letters((_, at) => ((latest = at), { cursorAfter: (offset) => latest + offset + 1 })),
      /"resume".*after record 0/,
    ],
    [
      'has a cursor that cannot be stored',
      letters(() => ({ cursorAfter: () => new URL('file:///') })),
      /"resume": its cursor .*an instance of URL/,
    ],
    [
      'has a fingerprint that changes',
      letters(undefined, { fingerprint: async () => String(counter++) }),
      /"resume": its fingerprint changes/,
    ],
    ['has keys that change', letters(() => ({ keyOf: () => counter++ })), /"resume": what keyOf gives a second time/],
    [
      'gives one key twice',
      letters(() => ({ keyOf: (offset) => offset })),
      /"exactly once": keyOf gives 0 for two records/,
    ],
  ];
  for (const [what, make, message] of broken) {
    it(`fails a source that ${what}`, async () => {
      const error = await rejection(checkSource(make, rows));
      expect(error.code).to.equal('ERR_BROKEN_RULE');
      expect(error.message).to.match(message);
    });
  }

  it('refuses a source in place of a function, and too few records to show anything', async () => {
    expect((await rejection(checkSource(letters()() as never, rows))).message).to.include('makes a new source');
    expect((await rejection(checkSource(letters(), []))).message).to.include('a list of 2 or more');
  });
});
