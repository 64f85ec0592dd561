import { promisify } from 'node:util';
import sqlite3 from 'sqlite3';

/** Runs statements in turn with the bare driver, and gives the rows of the last as lists of values. */
export async function querySqlite(path: string, ...statements: string[]): Promise<unknown[][]> {
  const database = new sqlite3.Database(path);
  const all = promisify<string, object[]>(database.all.bind(database));
  let rows: object[] = [];
  try {
    for (const sql of statements) rows = await all(sql);
  } finally {
    await promisify(database.close.bind(database))();
  }
  return rows.map(Object.values);
}
