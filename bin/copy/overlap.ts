import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { usageError } from '../../lib/support/errors.js';
import { locate } from '../../plugins/shared/input/locate.js';
import type { End } from './ends.js';

const DEFAULT_PORTS: Record<string, string> = { postgres: '5432', mysql: '3306' };

/** Refuses a copy that would write over what it reads, or write two things to one file. */
export async function refuseOverlap(from: End, to: End, rejects: End | undefined, journal?: End): Promise<void> {
  const inputs = await placesRead(from);
  if (inputs.includes(placeOf(to)) && to.location !== '-') {
    if (!from.kind.tables || !to.kind.tables) {
      throw usageError(`${to.location} is read by this copy, so it cannot be written too. Choose another name.`);
    }
    if (tableOf(from) === tableOf(to)) {
      throw usageError(`The table ${String(to.options.table)} cannot be copied onto itself. Add --to-table.`);
    }
  }
  const files = [...(from.kind.tables ? [] : inputs), ...(to.kind.tables ? [] : [placeOf(to)])];
  if (journal && files.includes(placeOf(journal))) throw usageError('The journal needs a file of its own.');
  const taken = [...(from.location === '-' ? [] : inputs), placeOf(to), journal && placeOf(journal)];
  if (rejects && taken.includes(placeOf(rejects))) throw usageError('--rejects needs a file of its own.');
}

/** The same for every spelling of a file or a database, as far as that can be told without connecting. */
function placeOf({ path, location, kindName }: End): string {
  if (path) return fileAt(path);
  if (!Object.hasOwn(DEFAULT_PORTS, kindName) || !URL.canParse(location)) return location;
  const { hostname, port, pathname, searchParams } = new URL(location);
  const host = hostname.toLowerCase().replace(/^(127\.0\.0\.1|\[::1\]|)$/, 'localhost');
  return [kindName, host, port || DEFAULT_PORTS[kindName], pathname, searchParams.get('options')].join(' ');
}

function fileAt(path: string): string {
  const stats = existsSync(path) ? statSync(path, { bigint: true }) : undefined;
  return stats?.ino ? `${stats.dev}:${stats.ino}` : resolve(path);
}

async function placesRead(from: End): Promise<string[]> {
  if (!from.path || from.kind.tables) return [placeOf(from)];
  // What cannot be listed is for the run to report.
  const files = await locate(from.location)
    .list()
    .catch(() => []);
  return [placeOf(from), ...files.flatMap(({ path }) => (path ? fileAt(path) : []))];
}

/** Only PostgreSQL is sure to tell names apart by their case. */
function tableOf({ options: { table }, kindName }: End): string | undefined {
  if (typeof table !== 'string') return undefined;
  return kindName === 'postgres' ? table.replace(/^public\./, '') : table.toLowerCase();
}
