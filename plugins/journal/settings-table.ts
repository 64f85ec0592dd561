import type { RunSettings } from '../../lib/contracts/run-settings.js';
import { insertRows, type Statements } from './sql/journal-sql.js';

export async function saveSettings(sql: Statements, runId: string, settings: RunSettings): Promise<void> {
  const replacing = 'ON CONFLICT (run_id) DO UPDATE SET settings = excluded.settings';
  await insertRows(sql, 'processor_settings', [[runId, JSON.stringify(settings)]], replacing);
}

/** JSON writes `Infinity` as `null`, which no setting is. */
export async function readSettings(sql: Statements, runId: string): Promise<RunSettings | undefined> {
  const query = 'SELECT settings FROM processor_settings WHERE run_id = ?';
  const [row] = await sql.all<{ settings: string }>(query, [runId]);
  return row && (JSON.parse(row.settings, (_, value: unknown) => value ?? Infinity) as RunSettings);
}
