import { expect } from 'chai';
import { rmSync } from 'node:fs';
import type { Destination } from 'processor-thread';
import { fileDestination, fileSource, partsDestination } from 'processor-thread/plugins/files';
import { s3Destination, s3Source } from 'processor-thread/plugins/s3';
import { sqlDestination, sqlSource } from 'processor-thread/plugins/sql';
import { checkDestination } from 'processor-thread/testing';
import { DATABASE_KINDS, useDatabase } from '../support/databases.js';
import { rejection, useScratchFolder } from '../support/environment.js';
import { useS3 } from '../support/s3.js';

const rows = [...'abcdefg'].map((id) => ({ id }));
type Letter = (typeof rows)[number];
type Change = (
  right: Required<Pick<Destination<Letter>, 'open' | 'write'>>,
  held: Letter[],
) => Partial<Destination<Letter>>;

/** Checks a destination that undoes writes and refuses an empty id, with some members changed. */
function checkChanged(change: Change, more = {}) {
  const held: Letter[] = [];
  const right: Parameters<Change>[0] = {
    open: ({ journal }) => void held.splice((journal?.state as number | undefined) ?? 0),
    write: (batch) =>
      batch.flatMap((row, offset) => (row.id ? (held.push({ ...row }), []) : { offset, error: 'no id' })),
  };
  const make = () => ({ ...right, checkpoint: () => held.length, ...change(right, held) });
  return checkDestination(make, { rows, refused: { id: '' }, read: () => held, clear: () => held.splice(0), ...more });
}

describe('checkDestination', () => {
  describe('passes the stock destination of', () => {
    const path = useScratchFolder();

    for (const extension of ['csv', 'csv.gz', 'json', 'jsonl', 'xlsx']) {
      it(extension, () => {
        const file = path(`a.${extension}`);
        const loop: Record<string, unknown> = {};
        return checkDestination(() => fileDestination(file), {
          rows,
          refused: { id: Object.assign(loop, { loop }) },
          read: () => fileSource(file),
          clear: () => rmSync(file, { force: true }),
        });
      });
    }

    it('rolling parts', () =>
      checkDestination(() => partsDestination(path('parts'), { rowsPerPart: 3 }), {
        rows,
        read: () => fileSource(path('parts/*.gz')),
        clear: () => rmSync(path('parts'), { force: true, recursive: true }),
      }));

    describe('S3', () => {
      const s3 = useS3();
      it('objects', () =>
        checkDestination(() => s3Destination(s3.url('a.csv'), s3.options), {
          rows,
          read: () => s3Source(s3.url('a.csv'), s3.options),
          clear: () => s3.put('a.csv', ''),
        }));
    });

    for (const kind of DATABASE_KINDS) {
      describe(kind, () => {
        const database = useDatabase(kind);
        it('tables', async () => {
          await database.run('CREATE TABLE t (id varchar(9) NOT NULL)');
          await checkDestination(() => sqlDestination(database.url, { table: 't' }), {
            rows,
            refused: { id: null },
            read: () => sqlSource(database.url, { query: 'SELECT id FROM t' }),
            clear: () => database.run('DELETE FROM t'),
          });
        });
      });
    }
  });

  /** It cannot undo, and stores a receipt with each batch. */
  const withReceipts =
    (receipts: Map<unknown, string | undefined>): Change =>
    ({ write }) => {
      let key: string | undefined;
      return {
        open: ({ journal }) => void (key = journal?.key),
        lastReceipt: () => receipts.get(key),
        write: (batch, context) => (receipts.set(key, context.receipt?.([])), write(batch, context)),
      };
    };
  const onlyWrites: Change = () => ({ open: undefined, checkpoint: undefined });

  it('passes one that undoes writes, and one that stores receipts', async () => {
    await checkChanged(() => ({}));
    await checkChanged(withReceipts(new Map()));
  });

  it('asks no more of a destination than it promises', async () => {
    await checkChanged(onlyWrites, { atLeastOnce: true });
    await checkChanged((_, held) => ({ open: () => void held.splice(0), resumable: false }));
  });

  const broken: [what: string, change: Change, message: RegExp][] = [
    [
      'swaps rows',
      ({ write }) => ({ write: (batch, context) => write(batch.reverse(), context) }),
      /"order".* 'a' } at index 0, but it has { id: 'b' }/,
    ],
    [
      'lets pending writes overtake each other',
      ({ write }) => ({
        pendingWrites: 2,
        async write(batch, context) {
          if (batch[0].id === 'a') await new Promise(setImmediate);
          return write(batch, context);
        },
      }),
      /"order".* but it has { id: 'c' }/,
    ],
    [
      'changes rows that it promised to leave alone',
      ({ write }) => ({
        leavesRowsAlone: true,
        write: (batch, context) => (write(batch, context), (batch[0].id = '?')),
      }),
      /"order": a batch, as it leaves rows alone/,
    ],
    [
      'drops a bad row in silence',
      ({ write }) => ({ write: (batch, context) => void write(batch, context) }),
      /"refusals": what it refuses must have { id: '' }/,
    ],
    [
      'blames the wrong row',
      ({ write }) => ({
        write: (batch, context) => (write(batch, context) as []).map(() => ({ offset: 0, error: 'bad' })),
      }),
      /"refusals".* but it has { id: 'c' }/,
    ],
    [
      'loses the batch of a refused row',
      ({ write }) => ({
        write: (batch, context) => (batch[1]?.id === '' ? [{ offset: 1, error: 'bad' }] : write(batch, context)),
      }),
      /"refusals": what it holds after a refusal/,
    ],
    [
      'begins anew in a resume',
      (_, held) => ({ open: () => void held.splice(0) }),
      /"resume": what it holds after a stop/,
    ],
    [
      'has a checkpoint that cannot be stored',
      () => ({ checkpoint: () => () => {} }),
      /"resume": its checkpoint is a function/,
    ],
    [
      'cannot publish twice',
      () => {
        let published = 0;
        return { publish: () => void expect(++published, 'already renamed').to.equal(1) };
      },
      /"resume": already renamed/,
    ],
    [
      'publishes only what it has just closed',
      (_, held) => {
        let closed = false;
        return { close: () => (closed = true), publish: () => void (closed || held.splice(0)) };
      },
      /"resume".* between close and publish/,
    ],
    [
      'only writes',
      onlyWrites,
      /"exactly once".* 0 checkpointed must have { id: 'f' } at index 5, but it has { id: 'a' }/,
    ],
    [
      'undoes only a run with no checkpoint',
      (_, held) => ({ open: ({ journal }) => void (journal?.state ?? held.splice(0)) }),
      /"exactly once".* 2 checkpointed/,
    ],
    ['forgets its receipts', (...given) => withReceipts(new Map())(...given), /"exactly once"/],
  ];
  for (const [what, change, message] of broken) {
    it(`fails a destination that ${what}`, async () => {
      const error = await rejection(checkChanged(change));
      expect(error.code).to.equal('ERR_BROKEN_RULE');
      expect(error.message).to.match(message);
    });
  }

  it('refuses options with which it could show nothing', async () => {
    expect((await rejection(checkChanged(() => ({}), { rows: rows.slice(2) }))).message).to.include('6 or more');
    expect((await rejection(checkChanged(() => ({}), { read: undefined }))).message).to.include('"read"');
  });
});
