import type { JournalStore } from '../../lib/contracts/journal-store.js';
import type { RowResult } from '../../lib/import/definition.js';
import type { ImportStore, StoredUpload } from '../../lib/import/ports.js';
import { messageOf, ProcessorError } from '../../lib/support/errors.js';
import { maskSecrets } from '../../lib/support/secrets.js';
import { matching, sqlOf } from './feature-sql.js';
import { insertRows, type JournalSql, type SqlValue } from './sql/journal-sql.js';

interface UploadRow extends Pick<StoredUpload, 'id' | 'name' | 'details'> {
  readonly slot: string | null;
  readonly run_id: string | null;
}

/** A stored format, as JSON. */
type Packed = [rowNumber: number | null, primary: RowResult['primary'], messages: RowResult['messages']];

const RESULT_COLUMNS =
  'CAST(value ->> 0 AS BIGINT), CAST(value ->> 1 AS BIGINT), CAST(value ->> 2 AS BIGINT), value ->> 3';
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

    putResults(runId, results) {
      const rows = results.map((result) => [result.stage, result.position, Number(result.ok), pack(result)]);
      const each = dialect === 'sqlite' ? 'json_each(?)' : 'json_array_elements(CAST(? AS json))';
      const insert = `INSERT INTO processor_row_results SELECT ?, ${RESULT_COLUMNS} FROM ${each} WHERE true ${REPLACING}`;
      // One text, since binding five params for each row took most of an import's time.
      return run(insert, runId, JSON.stringify(rows));
    },

    clearResults: (runId, stage) =>
      run('DELETE FROM processor_row_results WHERE run_id = ? AND stage = ?', runId, stage),

    async results(runId, { stage, afterPosition, limit, failedOnly }) {
      const rows = await sql.all<{ position: number; ok: number; result: string }>(
        `SELECT position, ok, result FROM processor_row_results WHERE run_id = ? AND stage = ? AND position > ?
          ${failedOnly ? 'AND ok = 0' : ''} ORDER BY position LIMIT ?`,
        [runId, stage, afterPosition, limit],
      );
      return rows.map(({ position, ok, result }) => {
        const [rowNumber, primary, messages] = JSON.parse(result) as Packed;
        return { stage, position, ok: ok === 1, rowNumber: rowNumber ?? undefined, primary, messages };
      });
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

function pack({ rowNumber, primary, messages }: RowResult): string {
  const packed: Packed = [rowNumber ?? null, primary, messages];
  const json = JSON.stringify(packed);
  if (!json.includes('://')) return json;
  return JSON.stringify(packed, (_, item: unknown) => (typeof item === 'string' ? maskSecrets(item) : item));
}
