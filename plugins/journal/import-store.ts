import type { JournalStore } from '../../lib/contracts/journal-store.js';
import type { ImportStore, StoredResult, StoredUpload } from '../../lib/import/ports.js';
import { messageOf, ProcessorError } from '../../lib/support/errors.js';
import { matching, sqlOf } from './feature-sql.js';
import { packResult, unpackResult } from './packed-result.js';
import { insertRows, type JournalSql, type SqlValue } from './sql/journal-sql.js';

interface UploadRow extends Pick<StoredUpload, 'id' | 'name' | 'details'> {
  readonly slot: string | null;
  readonly run_id: string | null;
}

const REPLACING = 'ON CONFLICT (run_id, stage, position) DO UPDATE SET ok = excluded.ok, result = excluded.result';

export function importStoreOf(journal: JournalStore): ImportStore {
  const { dialect, location } = sqlOf(journal);
  const sql = blaming(sqlOf(journal));
  const run = async (statement: string, ...params: (string | number)[]): Promise<void> =>
    void (await sql.run(statement, params));
  return {
    location,

    lock: (name) => sql.lock(`upload ${name}`),

    addUpload: ({ id, name, slot, details }) =>
      insertRows(sql, 'processor_uploads (id, name, slot, details)', [[id, name, slot, details]]),

    async uploads({ id, name, slot }) {
      const [condition, params] = matching({ id, name, slot });
      const query = `SELECT id, name, slot, run_id, details FROM processor_uploads WHERE ${condition} ORDER BY number`;
      const rows = await sql.all<UploadRow>(query, params);
      return rows.map(({ slot, run_id, ...rest }) => ({
        ...rest,
        slot: slot ?? undefined,
        runId: run_id ?? undefined,
      }));
    },

    assignRun: (id, runId) => run('UPDATE processor_uploads SET run_id = ? WHERE id = ?', runId, id),
    freeSlot: (id) => run('UPDATE processor_uploads SET slot = NULL WHERE id = ?', id),
    removeUpload: (id) => run('DELETE FROM processor_uploads WHERE id = ?', id),

    async putResults(runId, results) {
      const each = dialect === 'sqlite' ? 'json_each(?)' : 'json_each_text(CAST(? AS json))';
      const insert = `INSERT INTO processor_row_results
        SELECT ?, ?, CAST(key AS BIGINT), CAST(substr(value, 1, 1) AS BIGINT), substr(value, 2) FROM ${each}
        WHERE true ${REPLACING}`;
      const entryOf = (result: StoredResult): string =>
        `"${result.position}":${JSON.stringify(Number(result.ok) + packResult(result))}`;
      for (const stage of new Set(results.map(({ stage }) => stage))) {
        // One text, since binding five params for each row took most of an import's time.
        await run(
          insert,
          runId,
          stage,
          `{${results
            .filter((result) => result.stage === stage)
            .map(entryOf)
            .join()}}`,
        );
      }
    },

    clearResults: (runId, stage) =>
      run('DELETE FROM processor_row_results WHERE run_id = ? AND stage = ?', runId, stage),

    async results(runId, { stage, afterPosition, limit, failedOnly }) {
      // One text again, since the drivers are slow to make an object of each row.
      const [page] = await sql.all<{ text: string | null }>(
        `SELECT string_agg(position || ' ' || ok || result, '\n') AS text FROM (
          SELECT position, ok, result FROM processor_row_results WHERE run_id = ? AND stage = ? AND position > ?
          ${failedOnly ? 'AND ok = 0' : ''} ORDER BY position LIMIT ?) page`,
        [runId, stage, afterPosition, limit],
      );
      const results = (page?.text?.split('\n') ?? []).map((line): StoredResult => {
        const space = line.indexOf(' ');
        const { rowNumber, primary, messages } = unpackResult(line.slice(space + 2));
        return {
          stage,
          position: Number(line.slice(0, space)),
          ok: line[space + 1] === '1',
          rowNumber,
          primary,
          messages,
        };
      });
      return results.sort((a, b) => a.position - b.position);
    },

    async countResults(runId) {
      const query = 'SELECT COUNT(*) AS total, COALESCE(SUM(ok), 0) AS ok FROM processor_row_results WHERE run_id = ?';
      const [{ total, ok } = { total: 0, ok: 0 }] = await sql.all<{ total: number; ok: number }>(query, [runId]);
      return { succeeded: ok, failed: total - ok };
    },
  };
}

/** An import is kept for a resume if it is the journal that fails, so that must be told from a fault of its own. */
function blaming(sql: JournalSql): Pick<JournalSql, 'all' | 'run' | 'lock'> {
  const blame = (cause: unknown): never => {
    throw new ProcessorError('ERR_JOURNAL', `The journal ${sql.name} failed: ${messageOf(cause)}`, { cause });
  };
  return {
    all: <R>(query: string, params?: readonly SqlValue[]) => sql.all<R>(query, params).catch(blame),
    run: (query, params) => sql.run(query, params).catch(blame),
    lock: (name) => sql.lock(name).catch(blame),
  };
}
