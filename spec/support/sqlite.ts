import sqlite3 from 'sqlite3';

/** The rows of a query, read with the bare driver so that they owe nothing to the plugins. */
export function querySqlite(path: string, sql: string) {
  return new Promise<Record<string, unknown>[]>((resolve, reject) => {
    const database = new sqlite3.Database(path, sqlite3.OPEN_READONLY, (failure) => {
      if (failure) return reject(failure);
      database.all<Record<string, unknown>>(sql, (error, rows) =>
        database.close(() => (error ? reject(error) : resolve(rows))),
      );
    });
  });
}
