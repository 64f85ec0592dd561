import { closeSync, existsSync, openSync, readSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { isUrl } from '../shared/files/url-scheme.js';
import { sqlitePathOf } from '../sql/connector.js';

const SQLITE_SIGNATURE = 'SQLite format 3\0';

/** The local path or glob that a location names, if it names one. */
export function pathOf(location: string): string | undefined {
  const sqlite = sqlitePathOf(location);
  if (sqlite) return sqlite;
  if (/^file:\//i.test(location)) return fileURLToPath(location);
  return location === '-' || isUrl(location) ? undefined : location;
}

/** Closing a file drops the SQLite locks that the process holds on it, so this is only for a name that says nothing. */
export function isSqliteFile(path: string): boolean {
  if (!existsSync(path) || !statSync(path).isFile()) return false;
  const head = Buffer.alloc(SQLITE_SIGNATURE.length);
  const file = openSync(path, 'r');
  try {
    readSync(file, head);
  } finally {
    closeSync(file);
  }
  return head.toString('latin1') === SQLITE_SIGNATURE;
}
