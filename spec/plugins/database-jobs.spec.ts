import { expect } from 'chai';
import Sqlite from 'better-sqlite3';
import { sqlDestination, sqlSource } from 'processor-thread/plugins/sql';
import { readAll, useDatabase, writeAll } from '../support/databases.js';
import { sharedData } from '../support/environment.js';

describe('a copy from database to database', () => {
  const postgres = useDatabase('postgres');
  const mysql = useDatabase('mysql');
  const sqlite = useDatabase('sqlite');

  /** Copies a table from SQLite through PostgreSQL and MySQL into another SQLite file. */
  async function roundTrip(start: string, table: string, copy = table) {
    let source = sqlSource(start, { table });
    for (const { url } of [postgres, mysql, sqlite]) {
      expect(
        await writeAll(sqlDestination(url, { table: copy }), [await readAll(source)], {
          schema: await source.schema!(),
        }),
      ).to.eql([]);
      source = sqlSource(url, { table: copy });
    }
  }

  it('brings every Chinook table back equal, with its primary key', async function () {
    const path = sharedData(this, 'chinook.sqlite');
    const original = new Sqlite(path, { readonly: true });
    const tables = original.prepare<[], string>(`SELECT name FROM sqlite_schema WHERE type = 'table'`).pluck().all();
    for (const table of tables) await roundTrip(`sqlite:${path}`, table);

    const copy = new Sqlite(sqlite.path, { readonly: true });
    let count = 0;
    for (const table of tables) {
      const rows = `SELECT * FROM ${table} ORDER BY 1, 2`;
      const key = `SELECT name, pk, "notnull" FROM pragma_table_info('${table}')`;
      for (const sql of [rows, key]) expect(copy.prepare(sql).all(), sql).to.eql(original.prepare(sql).all());
      count += copy.prepare(rows).all().length;
    }
    original.close();
    copy.close();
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
