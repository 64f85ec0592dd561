import { basename, dirname } from 'node:path';
import { migrationNameOf } from '../../lib/jobs/migrations/files.js';
import type { MigrationRun, MigrationServices } from '../../lib/jobs/migrations/history.js';
import { identityOfMigration, identityOfRun } from '../../lib/journal/identity.js';
import { isProcessorError } from '../../lib/support/errors.js';
import { COMPLETION_COLUMNS, completionFrom, type CompletionRow } from './completions.js';
import { connectJournal } from './connect.js';
import { matching } from './feature-sql.js';
import { isComplete } from './run-rows.js';
import type { JournalConnection } from './sql/journal-sql.js';

type FileRun = CompletionRow & { readonly file: string };

export const openMigrationHistory: MigrationServices['openMigrationHistory'] = async (location, options) => {
  const { readOnly, context } = options;
  const sql = await (readOnly ? connectToRead(location) : connectJournal(location, { create: true, context }));
  return {
    runsOf: async (files) => runsOf(files, sql ? await latestRows(sql) : []),
    tryLock: async () => (await sql?.lock('processor migrate')) !== undefined,
    close: async () => sql?.close(),
  };
};

/** The name of the migration that the file at this URL has run as, if it has. */
export async function migrationNameAt(location: string, url: string): Promise<string | undefined> {
  const sql = await connectToRead(location);
  if (!sql) return undefined;
  const name = migrationNameOf(pathOf(url));
  const rows = await latestRows(sql, identityOfMigration(name)).finally(() => sql.close());
  return rows.some(({ file }) => placeOf(pathOf(file)) === placeOf(pathOf(url))) ? name : undefined;
}

function connectToRead(location: string): Promise<JournalConnection | undefined> {
  return connectJournal(location, { create: false, asItIs: true }).catch((error: unknown) =>
    isProcessorError(error, 'ERR_NO_JOURNAL') ? undefined : Promise.reject(error),
  );
}

/** Newest first, pruned or not: for each identity, file and status, the latest run of a file that had no params. */
async function latestRows(sql: JournalConnection, identity?: string): Promise<FileRun[]> {
  const [condition, params] = matching({ identity });
  const latest = `SELECT MAX(number) FROM processor_runs WHERE ${condition} AND parent_id IS NULL AND retry_of IS NULL
    AND params = '{}' AND file IS NOT NULL AND status <> 'abandoned' GROUP BY identity, file, status`;
  const queries = [`SELECT ${COMPLETION_COLUMNS} FROM processor_runs WHERE number IN (${latest})`];
  // Format 1 lacks this table.
  if ((await sql.survey('processor_completions', sql)) === 'journal') {
    queries.push(`SELECT ${COMPLETION_COLUMNS} FROM processor_completions WHERE ${condition} AND file IS NOT NULL`);
  }
  const allParams = queries.flatMap(() => params);
  return sql.all(`${queries.join(' UNION ALL ')} ORDER BY number DESC`, allParams);
}

/** A file that `processor run` has run with no params and no limit counts too, or `migrate` would do its work again. */
function runsOf(files: readonly string[], rows: readonly FileRun[]): (MigrationRun | undefined)[] {
  const plainRuns = rows
    .filter(({ identity, name }) => identity === identityOfRun(name, {}))
    .map((row) => ({ row, place: placeOf(pathOf(row.file)) }));
  return files.map((file) => {
    const [identity, place] = [identityOfMigration(migrationNameOf(file)), placeOf(file)];
    const found = [
      ...rows.filter((row) => row.identity === identity),
      ...plainRuns.filter((run) => run.place === place).map(({ row }) => row),
    ];
    const completed = found.find(({ status }) => isComplete(status));
    const row = completed ?? found[0];
    const completion = completed && completionFrom(completed);
    return row && { runId: row.id, completion, isPlainRun: row.identity !== identity };
  });
}

/** The URL may be from another system, which `fileURLToPath` would refuse. */
function pathOf(url: string): string {
  return decodeURIComponent(new URL(url).pathname);
}

/** As in `migrations/001-users`. */
function placeOf(file: string): string {
  return `${basename(dirname(file))}/${migrationNameOf(file)}`;
}
