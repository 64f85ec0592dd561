import { existsSync, mkdirSync, realpathSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { digestOf } from '../../../lib/support/identity.js';
import { SqliteConnection, type SqliteStatements } from '../../sqlite/connection.js';
import { isFileLocked, lockFile, type FileLock } from './file-lock.js';
import type { JournalConnection, Statements } from './journal-sql.js';

/** Gives `undefined` if there is no such file and it is not to be created. */
export async function connectSqlite(name: string, create: boolean): Promise<JournalConnection | undefined> {
  const path = resolve(name);
  if (create) mkdirSync(dirname(path), { recursive: true });
  else if (!existsSync(path)) return undefined;
  const connection = await SqliteConnection.open(path, { create });
  // Two paths to one journal must lead to the same locks.
  const lockFolder = `${realpathSync(path)}-locks`;
  const locks = new Set<FileLock>();
  return {
    dialect: 'sqlite',
    types: { bytes: 'BLOB', serialKey: 'INTEGER PRIMARY KEY AUTOINCREMENT' },
    name,
    location: path,
    ...portable(connection),
    transaction: (work) => connection.transaction((statements) => work(portable(statements))),
    async lock(lockName) {
      const lock = await lockFile(join(lockFolder, digestOf(lockName)));
      for (const earlier of locks) if (!earlier.held) locks.delete(earlier);
      if (lock) locks.add(lock);
      return lock;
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
      for (const lock of locks) await lock.release();
    },
  };
}

function portable(statements: SqliteStatements): Statements {
  return {
    all: (sql, params) => statements.all(sql, params),
    run: async (sql, params) => (await statements.run(sql, params)).changes,
  };
}
