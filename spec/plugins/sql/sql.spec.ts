import { once } from 'node:events';
import { inspect } from 'node:util';
import { expect } from 'chai';
import type { Knex } from 'knex';
import pg from 'pg';
import { sqlDestination, sqlSource } from 'processor-thread/plugins/sql';
import { mysqlDialect } from '#internal/plugins/sql/mysql/dialect.js';
import { readAll, useDatabase, writeAll } from '../../support/databases.js';
import { eventually, rejection } from '../../support/environment.js';

const withIds = (count: number) => Array.from({ length: count }, (_, index) => ({ id: index + 1 }));

describe('the SQL plugin', () => {
  it('shows no password of a URL that it cannot use', () => {
    expect(() => sqlSource('host=h password=hunter2', { table: 't' })).to.throw(/^(?!.*hunter2).*postgres:\/\//);
    expect(sqlSource('postgres://me:hunter2@h/d?password=hunter2', { table: 't' }).name).to.equal(
      't in postgres://h/d',
    );
  });

  it('refuses a knex instance on better-sqlite3, whose locks it would not see', () => {
    const client = { dialect: 'sqlite3', driverName: 'better-sqlite3', acquireConnection() {} };
    const own = { client: { ...client, connectionSettings: { filename: 'app.db' } }, raw() {} };
    expect(() => sqlSource(own, { table: 't' })).to.throw("client: 'sqlite3'");
  });

  for (const kind of ['postgres', 'mysql'] as const) {
    describe(`with ${kind}`, () => {
      const db = useDatabase(kind);
      const isPostgres = kind === 'postgres';
      const idSql = isPostgres ? 'pg_backend_pid()' : 'CONNECTION_ID()';
      const connectionId = async (own: Knex) => (await own.first(own.raw(`${idSql} AS id`))).id as number;
      const kill = (id: unknown) => db.run(isPostgres ? `SELECT pg_terminate_backend(${id})` : `KILL ${id}`);

      it('shows no password when it cannot log in', async () => {
        const url = Object.assign(new URL(db.url), { username: 'no_such_user', password: 'hunter2' });
        const error = await rejection(readAll(sqlSource(url.href, { table: 't' })));
        expect(error.code).to.equal('ERR_DATABASE');
        expect(inspect(error, { depth: 9 })).not.to.contain('hunter2');
      });

      it('gives a borrowed connection back with its settings as they were', async () => {
        const own = db.connect({ pool: { min: 1, max: 1 } });
        await own.raw(
          isPostgres ? `SET DateStyle = German` : `SET sql_mode = 'NO_BACKSLASH_ESCAPES', time_zone = '+02:00'`,
        );
        const settings = () =>
          own.first(
            own.raw(isPostgres ? `current_setting('DateStyle')` : '@@sql_mode, @@time_zone, @@collation_connection'),
          );
        try {
          const before = await settings();
          await db.run('CREATE TABLE t (day date, note text)');
          const rows = [{ day: '2024-01-02', note: '\\n' }];
          await writeAll(sqlDestination(own, { table: 't' }), [rows]);
          expect(await readAll(sqlSource(own, { table: 't' }))).to.eql(rows);
          expect(await settings()).to.eql(before);
          await own.transaction(async (open) =>
            expect(() => sqlSource(open, { table: 't' })).to.throw('not a transaction'),
          );
        } finally {
          await own.destroy();
        }
      });

      it('writes a batch again when its connection is lost during the write', async () => {
        await db.run('CREATE TABLE t (id integer PRIMARY KEY)');
        const own = db.connect({ pool: { min: 1, max: 1 } });
        const id = await connectionId(own);
        const blocker = await db.knex.transaction();
        await blocker('t').insert({ id: 30 });
        const writing = writeAll(sqlDestination(own, { table: 't' }), [withIds(50)]);
        const blocked = isPostgres
          ? db.knex('pg_stat_activity').where({ pid: id, wait_event_type: 'Lock' })
          : db.knex('information_schema.processlist').where({ id }).where('info', 'like', 'INSERT%');
        await eventually(() => blocked.clone().first());
        await kill(id);
        await blocker.rollback();
        expect(await writing.finally(() => own.destroy())).to.eql([]);
        expect(await db.read('t')).to.eql(withIds(50));
      });

      it('throws when its connection is lost during a query, rather than end early', async () => {
        await db.write('t', [withIds(200)]);
        const query = `SELECT ${idSql} AS id, repeat('x', 200) AS x FROM t a, t b, t c`;
        const rows = sqlSource(db.url, { query })[Symbol.asyncIterator]();
        const { id } = (await rows.next()).value;
        await kill(id);
        expect(await rejection(readAll({ [Symbol.asyncIterator]: () => rows }))).to.include({ code: 'ERR_DATABASE' });
      });

      it('goes on with a new connection when an idle one was killed', async () => {
        await db.write({ table: 't', upsert: 'id' }, [withIds(2)]);
        const own = db.connect({ pool: { min: 1, max: 1 } });
        const rows = [];
        for await (const row of sqlSource(own, { table: 't', pageSize: 1 })) {
          rows.push(row);
          const id = await connectionId(own);
          const idle = await own.client.acquireConnection();
          await own.client.releaseConnection(idle);
          await Promise.all([once(idle, 'error'), kill(id)]);
        }
        await own.destroy();
        expect(rows).to.eql(withIds(2));
      });

      it('refuses a key that is too long to name a column', async () => {
        const refusals = await db.write('t', [[{ id: 1 }, { ['x'.repeat(65)]: 1 }]]);
        expect(refusals.map(({ message }) => message).join()).to.match(/longer than 6[34]/);
      });

      if (isPostgres) {
        it('takes a URL with a user and no host', async () => {
          const { username, password, hostname, port, pathname, search } = new URL(db.url);
          const url = `postgres://${username}:${password}@${pathname}${search}&host=${hostname}&port=${port}`;
          const source = sqlSource(url, { query: 'SELECT 1 AS n' });
          expect(source.name).to.equal(`a query of postgres://${pathname}`);
          expect(await readAll(source)).to.eql([{ n: 1 }]);
        });

        it('gives an interval in the form that means the same to every server', async () => {
          const url = new URL(db.url);
          url.searchParams.set('options', '-cIntervalStyle=sql_standard');
          const rows = await readAll(sqlSource(url.href, { query: "SELECT -interval '1 day 2 hours' AS v" }));
          expect(rows).to.eql([{ v: '-1 days -02:00:00' }]);
        });

        it("throws, and does not crash, when a connection from pg's own pool is lost between pages", async function () {
          // Before 3.3, knex takes no pool from outside.
          if (!('initializeExternalPool' in db.knex.client)) this.skip();
          const connectionPool = new pg.Pool({ connectionString: db.url });
          const ended = once(connectionPool, 'connect').then(([client]) => new Promise((end) => client.on('end', end)));
          const own = db.connect({ connection: undefined, connectionPool });
          const query = `SELECT ${idSql} AS id FROM generate_series(1, 2)`;
          const rows = sqlSource(own, { query, pageSize: 1 })[Symbol.asyncIterator]();
          await kill((await rows.next()).value.id);
          await ended;
          expect(await rejection(rows.next()).finally(() => connectionPool.end())).to.include({ code: 'ERR_DATABASE' });
        });

        it('refuses a table name that the server would cut to that of another', async () => {
          await db.write('t'.repeat(63), [withIds(1)]);
          expect((await rejection(db.write('t'.repeat(64), [withIds(1)]))).message).to.contain('longer than 63');
        });

        it('finds the row that breaks a deferred constraint', async () => {
          await db.run('CREATE TABLE t (id integer UNIQUE DEFERRABLE INITIALLY DEFERRED)');
          const refusals = await db.write('t', [[...withIds(30), { id: 7 }]]);
          expect(refusals.map(({ offset }) => offset)).to.eql([30]);
          expect(await db.read('t')).to.have.length(30);
        });

        it('finds a bad row at the start of a large bulk load', async () => {
          await db.run('CREATE TABLE t (id integer CHECK (id > 1), note text)');
          const batches = withIds(9).map(({ id }) =>
            withIds(900).map((row) => ({ id: id * row.id, note: 'x'.repeat(900) })),
          );
          expect((await db.write('t', batches)).map(({ offset }) => offset)).to.eql([0]);
          expect(await sqlSource(db.url, { table: 't' }).total!()).to.equal(9 * 900 - 1);
        });

        it('knows the limits of a domain, and writes through a view', async () => {
          await db.run('CREATE DOMAIN cents AS numeric(9,2)', 'CREATE TABLE t (id cents)', 'CREATE VIEW v AS TABLE t');
          const refusals = await db.write('v', [[{ id: 1.234 }, ...withIds(30)]]);
          expect(refusals.map(({ offset }) => offset)).to.eql([0]);
        });
      } else {
        it('decodes the name of the database in a URL', async () => {
          const url = db.url.replace('/spec_', '/spec%5F').replace(/^mysql:/, 'mariadb:');
          expect(await readAll(sqlSource(url, { query: 'SELECT 1 AS n' }))).to.eql([{ n: 1 }]);
        });

        it('reads a computed BIT of a view by its value, and refuses that of a query', async () => {
          await db.run('CREATE TABLE t (b bit(8))', 'INSERT INTO t VALUES (5)');
          await db.run('CREATE VIEW v AS SELECT coalesce(b, b) AS b FROM t');
          expect(await db.read('v')).to.eql([{ b: 5 }]);
          expect(await db.read({ query: 'SELECT b FROM t' })).to.eql([{ b: 5 }]);
          for (const query of ['SELECT max(b) AS b FROM t', 'SELECT b FROM v', 'SELECT b FROM v LIMIT 1']) {
            expect((await rejection(db.read({ query }))).message, query).to.contain('+ 0');
          }
        });

        it('throws when a query fails after its first pages', async () => {
          await db.write('t', [withIds(50)]);
          const query = 'SELECT (SELECT u.id FROM t u WHERE u.id = 1 OR t.id = 50) AS n FROM t';
          expect(await rejection(db.read({ query, pageSize: 1 }))).to.include({ code: 'ERR_DATABASE' });
        });

        it('reads the whole of a query on a connection that caps results', async () => {
          const own = db.connect({ pool: { min: 1, max: 1 } });
          await own.raw('SET sql_select_limit = 1');
          const query = 'SELECT 1 AS n UNION ALL SELECT 2';
          const rows = await readAll(sqlSource(own, { query })).finally(() => own.destroy());
          expect(rows).to.eql([{ n: 1 }, { n: 2 }]);
        });

        it('leaves no transaction open on a connection that does not commit by itself', async () => {
          await db.run('CREATE TABLE t (id integer PRIMARY KEY)');
          const own = db.connect({ pool: { min: 1, max: 1 } });
          await own.raw('SET autocommit = 0');
          await readAll(sqlSource(own, { table: 't' }));
          await db.run('INSERT INTO t VALUES (1)');
          const seen = await own('t')
            .select('id', own.raw('@@autocommit AS autocommit'))
            .finally(() => own.destroy());
          expect(seen).to.eql([{ id: 1, autocommit: 0 }]);
        });

        it('reads every row when keys differ only after a long common start', async () => {
          await db.run('CREATE TABLE t (url text, PRIMARY KEY (url(700))) CHARSET utf8mb4');
          const rows = withIds(9).map(({ id }) => ({ url: 'x'.repeat(690) + id }));
          await db.write('t', [rows]);
          expect(await db.read({ table: 't', pageSize: 2 })).to.eql(rows);
        });

        it('refuses a row that is too large for a packet, and keeps the others', async () => {
          const { most } = await db.knex.first(db.knex.raw('@@max_allowed_packet AS most'));
          const refusals = await db.write('t', [['a', 'x'.repeat(most), 'b'].map((v) => ({ v }))]);
          expect(refusals.map(({ offset }) => offset)).to.eql([1]);
          expect(refusals[0]!.message).to.contain('max_allowed_packet');
          expect(await db.read('t')).to.eql([{ v: 'a' }, { v: 'b' }]);
        });

        it('knows the errors that only other versions of the server raise', () => {
          const { blamesRows, lostRace } = mysqlDialect('');
          expect(blamesRows({ errno: 1369, sqlState: 'HY000' }), 'the check of a view in MySQL').to.equal(true);
          expect(lostRace!({ errno: 1020, sqlState: 'HY000' }), 'a stale snapshot in MariaDB').to.equal(true);
        });

        it('refuses a table that cannot roll back', async () => {
          await db.run('CREATE TABLE t (id integer) ENGINE = MyISAM');
          expect(await rejection(db.write('t', []))).to.include({ code: 'ERR_NO_TRANSACTIONS' });
        });

        it('refuses a query whose FLOAT the server would round', async () => {
          await db.run('CREATE TABLE t (v float)');
          expect((await rejection(db.read({ query: 'SELECT v FROM t' }))).message).to.contain('CAST(v AS DOUBLE)');
        });
      }
    });
  }
});
