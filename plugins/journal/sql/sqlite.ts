import { existsSync, mkdirSync, realpathSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { digestOf } from '../../../lib/support/identity.js';
import { SqliteConnection } from '../../sqlite/connection.js';
import { isFileLocked, lockFile } from './file-lock.js';
import type { JournalConnection, Unlock } from './journal-sql.js';

/** Gives `undefined` if there is no such file and it is not to be created. */
export async function connectSqlite(name: string, create: boolean): Promise<JournalConnection | undefined> {
  const path = resolve(name);
  if (create) mkdirSync(dirname(path), { recursive: true });
  else if (!existsSync(path)) return undefined;
  const connection = await SqliteConnection.open(path, { create });
  // Two paths to one journal must lead to the same locks.
  const lockFolder = `${realpathSync(path)}-locks`;
  const unlocks = new Set<Unlock>();
  return {
    dialect: 'sqlite',
    types: { bytes: 'BLOB', serialKey: 'INTEGER PRIMARY KEY AUTOINCREMENT' },
    name,
    location: path,
    all: (sql, params) => connection.all(sql, params),
    run: (sql, params) => connection.run(sql, params),
    transaction: (work) => connection.transaction(work),
    async lock(lockName) {
      const unlock = await lockFile(join(lockFolder, digestOf(lockName)));
      if (unlock) unlocks.add(unlock);
      return unlock && (() => unlock().then(() => void unlocks.delete(unlock)));
    },
    isLocked: (lockName) => isFileLocked(join(lockFolder, digestOf(lockName))),
    async survey(table, statements) {
      const names = await statements.all<{ name: string }>('SELECT name FROM sqlite_schema').catch((error: unknown) => {
        if ((error as NodeJS.ErrnoException).code !== 'SQLITE_NOTADB') throw error;
      });
      return names?.length === 0 ? 'empty' : names?.some(({ name }) => name === table) ? 'journal' : 'foreign';
    },
    async adopt() {
      await connection.all('PRAGMA journal_mode = WAL');
      // Destinations throw their receipts away on the strength of a commit here, so it has to outlast a power cut.
      await connection.exec('PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON');
    },
    // A transaction has the only write lock already.
    excludeMigrators: async () => {},
    async close() {
      await connection.close();
      for (const unlock of unlocks) await unlock();
    },
  };
}
