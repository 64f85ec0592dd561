import { expect } from 'chai';
import { pipeline, ProcessorThread } from 'processor-thread';
import { sqlDestination, sqlSource } from 'processor-thread/plugins/sql';
import { DATABASE_KINDS, useDatabase } from '../support/databases.js';
import { Backfill } from '../fixtures/backfill.mjs';
import { sharedData } from '../support/environment.js';
import { querySqlite } from '../support/sqlite.js';

describe('a copy from database to database', () => {
  const postgres = useDatabase('postgres');
  const mysql = useDatabase('mysql');
  const sqlite = useDatabase('sqlite');

  /** Copies a table from SQLite through PostgreSQL and MySQL into another SQLite file. */
  async function roundTrip(start: string, table: string, copy = table) {
    let source = sqlSource(start, { table });
    for (const { url } of [postgres, mysql, sqlite]) {
      const job = pipeline('copy')
        .source(source)
        .destination(sqlDestination(url, { table: copy }));
      await new ProcessorThread(job).runSuccessive();
      source = sqlSource(url, { table: copy });
    }
  }

  it('brings every Chinook table back equal, with its primary key', async function () {
    const path = sharedData(this, 'chinook.sqlite');
    const listed = await querySqlite(path, `SELECT name FROM sqlite_schema WHERE type = 'table'`);
    const tables = listed.map(({ name }) => name as string);
    for (const table of tables) await roundTrip(`sqlite:${path}`, table);

    let count = 0;
    for (const table of tables) {
      const rows = `SELECT * FROM ${table} ORDER BY 1, 2`;
      const key = `SELECT name, pk, "notnull" FROM pragma_table_info('${table}')`;
      for (const sql of [rows, key])
        expect(await querySqlite(sqlite.path, sql), sql).to.eql(await querySqlite(path, sql));
      count += (await querySqlite(sqlite.path, rows)).length;
    }
    expect(count).to.equal(15_607);
  });

  it('keeps wide decimals, fine timestamps, bytes and 64-bit integers on the way', async () => {
    await sqlite.run(
      'CREATE TABLE first (id integer PRIMARY KEY, amount decimal_text(30,10), at datetime, bytes blob, n real)',
    );
    const rows = [
      {
        id: 2n ** 60n + 1n,
        amount: '12345678901234567890.0123456789',
        at: '2024-01-01 00:00:00.000001',
        bytes: Buffer.from([0, 255]),
        n: 0.1 + 0.2,
      },
    ];
    await sqlite.write('first', [rows]);
    await roundTrip(sqlite.url, 'first', 'copy');
    expect(await sqlite.read('copy')).to.eql(rows);
  });
});

const MODES: Record<string, (thread: ProcessorThread) => Promise<{ mode: string }>> = {
  successive: (thread) => thread.runSuccessive(),
  concurrent: (thread) => thread.runConcurrently(4),
  threads: (thread) => thread.runInThreads(2, { fallback: false }),
};

for (const kind of DATABASE_KINDS) {
  describe(`a job over ${kind}`, () => {
    const db = useDatabase(kind);

    for (const [mode, run] of Object.entries(MODES)) {
      it(`backfills each row once, through ties and 64-bit ids, in ${mode} mode`, async () => {
        const ids = Array.from({ length: 12 }, (_, index) => 2n ** 60n + BigInt(index));
        await db.run('CREATE TABLE items (id bigint PRIMARY KEY, score integer, done integer DEFAULT 0)');
        await db.write('items', [ids.map((id, index) => ({ id, score: index < 4 ? 7 : 8 }))]);
        for (const [done, orderBy] of ['id', 'score'].entries()) {
          const job = new Backfill(db.url, { table: 'items', where: { done }, orderBy, pageSize: 3 });
          expect(await run(new ProcessorThread(job))).to.include({ mode, processed: 12, failed: 0 });
          expect(job.collected).to.eql(ids);
          expect(await db.knex('items').distinct().pluck('done')).to.eql([done + 1]);
        }
      });
    }

    it('copies from one table to two others in the same database', async () => {
      const rows = Array.from({ length: 60 }, (_, id) => ({ id }));
      await db.write({ table: 'a', upsert: 'id' }, [rows]);
      const job = pipeline('copy')
        .source(sqlSource(db.url, { table: 'a', pageSize: 7 }))
        .destination(sqlDestination(db.url, { table: 'b', batchSize: 5 }))
        .destination(sqlDestination(db.url, { table: 'c', batchSize: 3 }));
      await new ProcessorThread(job).runSuccessive();
      expect([await db.read('b'), await db.read('c')]).to.eql([rows, rows]);
    });
  });
}
