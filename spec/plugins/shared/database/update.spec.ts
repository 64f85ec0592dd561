import { expect } from 'chai';
import fc from 'fast-check';
import { existsSync, writeFileSync } from 'node:fs';
import { pipeline, type Destination, type Reject } from 'processor-thread';
import { csvDestination } from 'processor-thread/plugins/csv';
import { sqlDestination, type SqlDestinationOptions } from 'processor-thread/plugins/sql';
import { sqliteDestination } from 'processor-thread/plugins/sqlite';
import { runInterrupted } from 'processor-thread/testing';
import { commandHere } from '../../../support/command.js';
import { DATABASE_KINDS, useDatabase, writeAll } from '../../../support/databases.js';
import { rejection, useScratchFolder } from '../../../support/environment.js';
import { CuttingProxy } from '../../../../benchmarks/crash/proxy.js';
import { numbered, run } from '../../../support/pipelines.js';

const offsets = (refusals: readonly { offset: number }[]) => refusals.map(({ offset }) => offset);
const UPDATE = { table: 'users', update: true };
const UPSERT = { table: 'users', upsert: true };

for (const kind of DATABASE_KINDS) {
  describe(`rows that exist in ${kind}`, () => {
    const db = useDatabase(kind);
    const path = useScratchFolder();
    const column = (name: string) => db.knex('users').orderBy('id').pluck(name);
    const job = (rows: object[], options: SqlDestinationOptions, rejects: Reject[] | Destination<Reject> = []) =>
      pipeline('credit').source(rows).destination(sqlDestination(db.url, options)).rejects(rejects);

    beforeEach(async () => {
      await db.run(
        'CREATE TABLE users (id integer PRIMARY KEY, email varchar(20) NOT NULL UNIQUE, n integer CHECK (n >= 0), note text)',
      );
      await db.knex('users').insert([1, 2, 3].map((id) => ({ id, email: `u${id}`, n: 0, note: 'old' })));
    });

    describe('an update', () => {
      it('sets only the columns given, and names each key that is not there', async () => {
        const rows = [
          { id: 1, n: 5 },
          { id: 9, n: 5 },
          { ID: '2', note: null, n: undefined },
          { id: null, n: 5 },
        ];
        const rejects: Reject[] = [];
        const { result } = await run(job([...rows, { id: 3 }, { id: 8 }, { n: 7 }], UPDATE, rejects));
        expect(result).to.include({ written: 3, rejected: 4 });
        expect(rejects.map(({ error }) => error.replace(/["`]/g, ''))).to.eql([
          'users has no row with id = 9 to update.',
          'users has no row with id = null to update.',
          'users has no row with id = 8 to update.',
          `The row has no 'id', by which users is updated; it has n.`,
        ]);
        expect(await db.read('users')).to.eql([
          { id: 1, email: 'u1', n: 5, note: 'old' },
          { id: 2, email: 'u2', n: 0, note: null },
          { id: 3, email: 'u3', n: 0, note: 'old' },
        ]);
      });

      it('counts a row that has the values already as found', async () => {
        const own = db.connect(kind === 'mysql' ? { connection: { uri: db.url, flags: '-FOUND_ROWS' } } : {});
        const refusals = await writeAll(sqlDestination(own, UPDATE), [[1, 2].map((id) => ({ id, n: 0 }))]);
        await own.destroy();
        expect(refusals).to.eql([]);
      });

      it('goes by a unique index of several columns, and by keys that a float cannot tell apart', async () => {
        const decimal = kind === 'sqlite' ? 'decimal_text' : 'decimal(30,2)';
        await db.run(`CREATE TABLE t (a bigint NOT NULL, b ${decimal} NOT NULL, v integer, UNIQUE (a, b))`);
        const keys = [0n, 1n].flatMap((a) => [1, 2].map((b) => ({ a: 2n ** 60n + a, b: `1234567890123456789.0${b}` })));
        await db.write('t', [keys]);
        const rows = [
          { v: 1, ...keys[1] },
          { v: 2, ...keys[2] },
          { v: 3, a: 1, b: '2' },
        ];
        const refusals = await db.write({ table: 't', update: ['b', 'a'] }, [rows]);
        expect(offsets(refusals)).to.eql([2]);
        expect(refusals[0]!.message).to.contain(`no row with b = '2' and a = 1`);
        expect(await db.knex('t').orderBy(['a', 'b']).pluck('v')).to.eql([null, 1, 2, null]);
      });

      it('lets the last row win where only the database knows two keys to be equal', async () => {
        const type = db.pick({ sqlite: 'text COLLATE NOCASE', postgres: 'uuid', mysql: 'varchar(36) CHARSET latin1' });
        const id = 'abcdef00-0000-4000-8000-000000000000';
        await db.run(`CREATE TABLE t (id ${type} PRIMARY KEY, v integer)`, `INSERT INTO t VALUES ('${id}', 0)`);
        const options = { table: 't', update: true };
        expect(await db.write(options, [[id, id.toUpperCase()].map((id, v) => ({ id, v }))])).to.eql([]);
        expect(await db.knex('t').pluck('v')).to.eql([1]);
        expect(offsets(await db.write(options, [['x', id, '🙂'].map((id) => ({ id, v: 2 }))]))).to.eql([0, 2]);
        expect(await db.knex('t').pluck('v')).to.eql([2]);
      });

      it('takes no other row for that of a key', async () => {
        const [table, keys, given] = db.pick<[string, string, unknown[]]>({
          sqlite: [
            'id text COLLATE NOCASE, v integer, UNIQUE (id COLLATE BINARY)',
            `('a', 0), ('B', 0), ('A', 0)`,
            ['a', 'b'],
          ],
          postgres: ['id real UNIQUE, v integer', '(0.1, 0), (0, 0), (1, 0)', [0.1, '']],
          mysql: ['id float UNIQUE, v integer', '(0.1, 0), (0, 0), (1, 0)', [0.1, '']],
        });
        await db.run(`CREATE TABLE t (${table})`, `INSERT INTO t VALUES ${keys}`);
        expect(offsets(await db.write({ table: 't', update: 'id' }, [given.map((id) => ({ id, v: 1 }))]))).to.eql([1]);
        expect(await db.knex('t').orderBy('v').pluck('v')).to.eql([0, 0, 1]);
      });

      if (kind === 'postgres') {
        it('leaves alone the tables that inherit, as does an upsert', async () => {
          await db.run('CREATE TABLE more () INHERITS (users)', `INSERT INTO more VALUES (4, 'u4', 0)`);
          expect((await rejection(db.write(UPDATE, []))).message).to.contain('other tables inherit');
          expect(offsets(await db.write(UPSERT, [[{ id: 4, n: 1 }]]))).to.eql([0]);
        });
      }

      it('keeps every kind of value as an insert does, and refuses what would be cut', async () => {
        const texts = ['', ' ', '00501', '\\N', "it's", 'a\\', '\t\r\n', '€🙂', '?', '$1', 'NULL', null];
        const rows = texts.map((text, id) => ({
          id,
          text,
          big: [2n ** 63n - 1n, -(2n ** 63n), null][id % 3],
          float: [0.1 + 0.2, 5e-324, -Number.MAX_VALUE, 1e21, null][id % 5],
          bytes: [Buffer.alloc(0), Buffer.from([0, 39, 92, 255]), null][id % 3],
          at: [new Date(1001), null][id % 2],
          flag: [true, false, null][id % 3],
          json: [{ a: [1, "'"] }, null][id % 2],
        }));
        await db.write({ table: 'a', upsert: 'id' }, [rows]);
        await db.write({ table: 'b', upsert: 'id' }, [rows.map(({ id }) => ({ ...rows[(id + 1) % rows.length], id }))]);
        expect(await db.write({ table: 'b', update: true }, [rows])).to.eql([]);
        expect(await db.read('b')).to.eql(await db.read('a'));
        expect(offsets(await db.write({ table: 'b', update: true }, [[{ id: 1, big: 2n ** 63n }]]))).to.eql([0]);
      });

      it('refuses a missing table, a key that may repeat, and upsert beside it', async () => {
        const problem = async (options: SqlDestinationOptions) => (await rejection(db.write(options, []))).message;
        expect(await problem({ table: 'user', update: 'id' })).to.contain('no table "user". The tables are: users');
        expect(await problem({ table: 'users', update: 'n' })).to.match(
          /no unique index on \(n\).*update by.*\(email\)/,
        );
        expect(() => sqlDestination(db.url, { ...UPDATE, ...UPSERT })).to.throw('Choose one');
        expect(await db.knex.schema.hasTable('user')).to.equal(false);
      });

      it('changes each row exactly once through crashes', async () => {
        await db.write('users', [numbered(40, 4).map(({ id }) => ({ id, email: `u${id}`, n: 0 }))]);
        const note = 'INSERT INTO changes VALUES (NEW.id);';
        const when = 'CREATE TRIGGER noted AFTER UPDATE ON users FOR EACH ROW';
        await db.run(
          'CREATE TABLE changes (id integer)',
          kind === 'postgres'
            ? `CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN ${note} RETURN NULL; END'; ${when} EXECUTE FUNCTION note()`
            : `${when} BEGIN ${note} END`,
        );
        const rows = numbered(44).map(({ id }) => ({ id, n: id }));
        const make = () => job(rows, { ...UPDATE, batchSize: 4 }, csvDestination(path('bad.csv')));
        expect(await runInterrupted(make, { after: [14, 30], crash: true })).to.include({ processed: 43, failed: 1 });
        const ids = await column('id');
        expect([await column('n'), await db.knex('changes').orderBy('id').pluck('id')]).to.eql([ids, ids]);
      });

      for (const at of kind === 'sqlite' ? [] : [/UPDATE .users/, /found_rows/, /SAVEPOINT/]) {
        it(`goes on when its connection is cut at ${at.source}`, async () => {
          const proxy = await CuttingProxy.to(db.url);
          const cut = proxy.cutAt(at, { arrives: true });
          const destination = sqlDestination(proxy.through(db.url), UPDATE);
          const refusals = await writeAll(destination, [[1, 9, 3].map((id) => ({ id, n: id }))]).finally(() =>
            proxy.close(),
          );
          await cut;
          expect([offsets(refusals), await column('n')]).to.eql([[1], [1, 0, 3]]);
        });
      }

      it('shows old and new values in a dry run, finds the unknown keys, and writes nothing', async () => {
        const rows = [7, 1, 2, 3, 1, 8].map((id) => ({ id, n: 5 }));
        const { result } = await run(job(rows, { ...UPDATE, batchSize: 2 }), {
          dryRun: true,
          journal: path('runs.db'),
        });
        expect(result).to.include({ written: 4, rejected: 2 });
        expect(result!.destinations[0]!.changes).to.eql(
          [1, 2, 3].map((id) => ({ key: { id }, before: { n: 0 }, after: { n: 5 } })),
        );
        expect(await column('n')).to.eql([0, 0, 0]);
        expect(await db.knex.schema.hasTable('processor_receipts')).to.equal(false);
      });

      it('is what copy --update does', async () => {
        writeFileSync(path('a.csv'), 'email,note\nu2,new\nnobody,new\n');
        const line = ['copy', 'a.csv', db.url, '--table', 'users', '--update', 'email', '--rejects', 'bad.csv'];
        const trial = await commandHere([...line, '--dry-run'], { cwd: path() });
        expect(trial.stdout)
          .to.contain('1 would be updated')
          .and.contain(`{ email: 'u2' }: { note: 'old' } → { note: 'new' }`);
        expect((await commandHere(line, { cwd: path() })).stderr).to.match(/Updated 1 row of users.* 1 row failed/);
        expect(await column('note')).to.eql(['old', 'new', 'old']);
      });
    });

    describe('an upsert that lacks a NOT NULL column', () => {
      it('updates the rows that exist, and refuses a new one alone', async () => {
        const rows = [
          { id: 1, n: 1 },
          { id: 4, n: 4 },
          { id: 2, n: 2 },
          { id: 5, email: 'u5' },
          { id: 5, n: 5 },
          { id: 3 },
        ];
        const refusals = await db.write(UPSERT, [rows]);
        expect(offsets(refusals)).to.eql([1]);
        expect(refusals[0]!.message).to.contain('email');
        expect([await column('email'), await column('n')]).to.eql([
          ['u1', 'u2', 'u3', 'u5'],
          [1, 2, 0, 5],
        ]);
      });

      if (kind === 'sqlite') return;
      it('inserts where a trigger gives the column', async () => {
        const when = 'CREATE TRIGGER filled BEFORE INSERT ON users FOR EACH ROW';
        await db.run(
          kind === 'mysql'
            ? `${when} SET NEW.email = NEW.id`
            : `CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.email = NEW.id; RETURN NEW; END'; ${when} EXECUTE FUNCTION fill()`,
        );
        expect(await db.write(UPSERT, [[3, 4].map((id) => ({ id, n: 1 }))])).to.eql([]);
        expect([await column('email'), await column('n')]).to.eql([
          ['u1', 'u2', 'u3', '4'],
          [0, 0, 1, 1],
        ]);
      });
    });

    for (const options of [UPDATE, UPSERT]) {
      it(`get from an ${Object.keys(options)[1]} of a batch what they would get row by row`, async () => {
        const id = fc.integer({ min: 1, max: 4 }).chain((id) => fc.constantFrom<unknown>(id, `0${id}`));
        const row = fc.record({ id, n: fc.integer({ min: -1, max: 9 }) });
        const held = [0, 0, 0];
        for (const rows of fc.sample(fc.array(row, { minLength: 2, maxLength: 8 }), { seed: 1, numRuns: 8 })) {
          const refused = rows.flatMap(({ id, n }, offset) => {
            if (n < 0 || Number(id) > 3) return offset;
            held[Number(id) - 1] = n;
            return [];
          });
          expect(offsets(await db.write(options, [rows]))).to.eql(refused);
          expect(await column('n')).to.eql(held);
        }
      });
    }
  });
}

describe('an update of a SQLite file that is missing', () => {
  const path = useScratchFolder();

  it('fails, and makes no file', async () => {
    const error = await rejection(writeAll(sqliteDestination(path('a.db'), UPDATE), []));
    expect(error.message).to.contain('Cannot open the SQLite file');
    expect(existsSync(path('a.db'))).to.equal(false);
  });
});
