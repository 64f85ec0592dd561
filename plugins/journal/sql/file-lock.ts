import { mkdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { orNothing } from '../../../lib/support/or-nothing.js';
import { poll } from '../../../lib/support/retry.js';
import { SqliteConnection } from '../../sqlite/connection.js';
import type { Unlock } from './journal-sql.js';

/** Someone who only looks, or who tries at the same moment, is in the way for an instant. */
const TRIES = 12;
const RETRY_MS = 14;

/** Node has no file locks of its own, so this is SQLite's on an empty database. The system frees it when we die. */
export function lockFile(path: string): Promise<Unlock | undefined> {
  return poll(() => tryLock(path), TRIES, RETRY_MS);
}

async function tryLock(path: string): Promise<Unlock | undefined> {
  const file = createIfMissing(path);
  const connection = await SqliteConnection.open(path);
  let locked = false;
  try {
    // The last holder deletes the file, and a lock on a deleted file keeps nobody out.
    locked = (await succeeds(connection, 'PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE')) && isStill(path, file);
  } finally {
    if (!locked) await connection.close();
  }
  if (!locked) return undefined;
  return async () => {
    // Windows deletes no open file. It is empty, and the next holder uses it again.
    if (locked) orNothing(() => rmSync(path));
    locked = false;
    await connection.close();
  };
}

export async function isFileLocked(path: string): Promise<boolean> {
  const connection = await SqliteConnection.open(path, { create: false }).catch((error: unknown) => {
    // The holder may have left just now.
    if (identify(path) !== undefined) throw error;
  });
  if (!connection) return false;
  return !(await succeeds(connection, 'PRAGMA schema_version').finally(() => connection.close()));
}

async function succeeds(connection: SqliteConnection, script: string): Promise<boolean> {
  try {
    await connection.exec(`PRAGMA busy_timeout = 0; ${script}`);
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'SQLITE_BUSY') return false;
    throw error;
  }
}

/** Never opens a file that exists: closing it would drop any lock that this process has on it. */
function createIfMissing(path: string): string | undefined {
  mkdirSync(dirname(path), { recursive: true });
  try {
    writeFileSync(path, '', { flag: 'wx' });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
  return identify(path);
}

function isStill(path: string, file: string | undefined): boolean {
  return file !== undefined && identify(path) === file;
}

function identify(path: string): string | undefined {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.ino} ${stats.mtimeNs}`;
}
