import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { expect } from 'chai';
import { sqliteDestination, sqliteSource } from 'processor-thread/plugins/sqlite';
import { SqliteConnection } from '#internal/plugins/sqlite/connection.js';
import { sqliteDialect } from '#internal/plugins/sqlite/dialect.js';
import { readAll, useDatabase, writeAll } from '../../support/databases.js';
import { rejection, root } from '../../support/environment.js';

describe('the SQLite plugin', () => {
  const db = useDatabase('sqlite');

  it('waits out a lock that another process holds for two seconds', async () => {
    await db.run('CREATE TABLE t (id integer PRIMARY KEY)');
    const holder = `const db = new (require('sqlite3').Database)(process.argv[1]);
      db.exec('BEGIN EXCLUSIVE; INSERT INTO t VALUES (1)', () => {
        console.log('locked');
        setTimeout(() => db.exec('COMMIT'), 2000);
      });`;
    const destination = sqliteDestination(db.path, { table: 't' });
    await destination.open!({ warn() {} });
    const child = spawn(process.execPath, ['-e', holder, db.path], { cwd: root });
    await once(child.stdout, 'data');
    const [refusals, read] = await Promise.all([
      destination.write([{ id: 2 }], {}),
      readAll(sqliteSource(db.path, { table: 't', where: { id: 1 } })),
      once(child, 'exit'),
    ]);
    await destination.release!({ keep: false });
    expect(refusals).to.eql([]);
    expect(read).to.eql([{ id: 1 }]);
    expect(await db.knex('t').pluck('id')).to.eql([1, 2]);
  });

  for (const mode of ['delete', 'wal']) {
    it(`leaves a file in journal mode ${mode} as it was, with no bookkeeping`, async () => {
      await db.run(`PRAGMA journal_mode = ${mode}`, 'CREATE TABLE t (id)');
      await writeAll(sqliteDestination(db.path, { table: 't' }), [[{ id: 1 }]], { journal: { key: 'run' } });
      expect(await db.knex('sqlite_schema').pluck('name')).to.eql(['t']);
      expect(await db.knex.raw('PRAGMA journal_mode')).to.eql([{ journal_mode: mode }]);
    });
  }

  it('throws when the disk is full, rather than blame the rows', async () => {
    const connection = await SqliteConnection.open(db.path);
    await connection.exec('CREATE TABLE t (v); PRAGMA max_page_count = 3');
    const error = await rejection(connection.commit([{ sql: 'INSERT INTO t VALUES (1), (zeroblob(99999))' }]));
    await connection.close();
    expect(error.code).to.equal('SQLITE_FULL');
    expect(sqliteDialect.blamesRows(error)).to.equal(false);
    expect(await db.read('t')).to.eql([]);
  });

  it('repeats no row of a table that keeps part of a failed statement', async () => {
    await db.run('CREATE TABLE t (id, n NOT NULL ON CONFLICT FAIL)');
    await db.write('t', [[1, null, 3].map((n, id) => ({ id, n }))]);
    expect(await db.knex('t').pluck('id')).to.eql([0, 2]);
  });

  it('keeps text that looks like the encoding of a float or of bytes', async () => {
    const rows = ['{"m":1,"e":1}', '{"x":"00"}', Buffer.from('x'), -Infinity, 1.5].map((v) => ({ v }));
    await db.write('t', [rows]);
    expect(await db.read('t')).to.eql(rows);
  });

  it('writes to a file in UTF-16', async () => {
    await db.run(`PRAGMA encoding = 'UTF-16le'`, 'CREATE TABLE t (a, b)');
    const rows = Array.from({ length: 500 }, (_, index) => ({ a: `é🙂\0${index}`, b: Buffer.from([index]) }));
    await db.write('t', [rows.slice(0, 1)]);
    await db.write('t', [rows.slice(1)]);
    expect(await db.read('t')).to.eql(rows);
  });

  it('reads keys that only the collation of the primary key tells apart', async () => {
    await db.run('CREATE TABLE t (n, a text COLLATE NOCASE, PRIMARY KEY (n, a COLLATE BINARY))');
    await db.run(`INSERT INTO t VALUES (1, 'a'), (1, 'A'), (1, 'b'), (1, 'B')`);
    const read = async (orderBy?: string) => (await db.read({ table: 't', pageSize: 1, orderBy })).map(({ a }) => a);
    expect(await read()).to.eql(['A', 'B', 'a', 'b']);
    expect(await read('a desc')).to.eql(['b', 'a', 'B', 'A']);
  });

  it('reads every row whose primary key is NULL', async () => {
    await db.run('CREATE TABLE t (code text PRIMARY KEY, n)', `INSERT INTO t VALUES (NULL, 1), (NULL, 2), ('a', 3)`);
    expect((await db.read({ table: 't', pageSize: 1 })).map(({ n }) => n)).to.eql([1, 2, 3]);
  });

  it('pages by a key that holds values of every type', async () => {
    await db.run('CREATE TABLE t (k PRIMARY KEY) WITHOUT ROWID');
    const rows = [0.1 + 0.2, 2, 2n ** 60n + 1n, '', '1', 'a\0b', 'a\0c', Buffer.from([1])].map((k) => ({ k }));
    await db.write('t', [rows.toReversed()]);
    expect(await db.read({ table: 't', pageSize: 1 })).to.eql(rows);
  });

  it('fails a record whose text is not UTF-8, rather than replace its bytes', async () => {
    await db.run('CREATE TABLE t (v text)', `INSERT INTO t VALUES (CAST(x'e9' AS TEXT))`);
    expect(await rejection(db.read('t'))).to.include({ code: 'ERR_INVALID_TEXT' });
  });

  it('has a revision that changes with the rows, and none for SQL that reads the clock', async () => {
    await db.run('CREATE TABLE t (v)');
    const source = sqliteSource(db.path, { table: 't' });
    const before = await source.revision!();
    expect(await source.revision!()).to.equal(before);
    await db.run('INSERT INTO t VALUES (zeroblob(9999))');
    expect(await source.revision!()).not.to.equal(before);
    expect(await sqliteSource(db.path, { table: 't', where: `v > date('now')` }).revision!()).to.equal(undefined);
  });

  it('does not create a file that it was asked to read', async () => {
    const path = `${db.path}.missing`;
    expect((await rejection(readAll(sqliteSource(path, { table: 't' })))).message).to.contain(path);
    expect(existsSync(path)).to.equal(false);
  });

  it('checks its options before anything opens', () => {
    expect(() => sqliteSource('x.db', {} as never)).to.throw('either "table" or "query"');
    expect(() => sqliteSource('x.db', { query: 'SELECT 1', where: 'a' } as never)).to.throw('goes with "table"');
    expect(() => sqliteSource('x.db', { table: 't', where: { id: undefined } })).to.throw('undefined for "id"');
    expect(() => sqliteSource('x.db', { table: 't', pageSize: 0 })).to.throw('from 1 to 100000');
    expect(() => sqliteDestination('x.db', {} as never)).to.throw('"table"');
  });

  describe('its connection', () => {
    it('binds what the driver would change', async () => {
      const connection = await SqliteConnection.open(db.path);
      await connection.exec('CREATE TABLE t (big integer, text text, at text)');
      await connection.run('INSERT INTO t VALUES (?, ?, ?)', [2n ** 60n + 1n, 3_000_000_000, new Date(0)]);
      await connection.close();
      expect(await db.read('t')).to.eql([{ big: 2n ** 60n + 1n, text: '3000000000', at: '1970-01-01T00:00:00.000Z' }]);
    });

    it('keeps other calls out of a transaction that rolls back', async () => {
      const connection = await SqliteConnection.open(db.path);
      await connection.exec('CREATE TABLE t (v)');
      const failing = connection.transaction(async ({ run }) => {
        await run('INSERT INTO t VALUES (1)');
        throw new Error('Changed my mind');
      });
      await Promise.all([rejection(failing), connection.run('INSERT INTO t VALUES (2)'), connection.close()]);
      expect(await db.read('t')).to.eql([{ v: 2 }]);
    });
  });
});
