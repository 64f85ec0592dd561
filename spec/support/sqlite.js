// The bare driver, which owes nothing to the plugins. JavaScript, since jobs that run under plain Node use it too.
import { promisify } from 'node:util';
import sqlite3 from 'sqlite3';

export function openSqlite(path, mode = sqlite3.OPEN_READWRITE | sqlite3.OPEN_CREATE) {
  const database = new sqlite3.Database(path, mode);
  database.configure('busyTimeout', 30_000);
  const [all, exec, close] = ['all', 'exec', 'close'].map((name) => promisify(database[name].bind(database)));
  return { all, exec, close };
}

export function querySqlite(path, sql) {
  const { all, close } = openSqlite(path, sqlite3.OPEN_READONLY);
  return all(sql).finally(() => close());
}

export function execSqlite(path, sql) {
  const { exec, close } = openSqlite(path);
  return exec(sql).finally(() => close());
}
