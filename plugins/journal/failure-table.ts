import type { StoredFailure } from '../../lib/contracts/journal-store.js';
import type { ErrorJson } from '../../lib/support/error-to-json.js';
import { digestOf } from '../../lib/support/identity.js';
import { insertRows, placeholders, statementSized, type SqlValue, type Statements } from './sql/journal-sql.js';

const MAX_SUMMARY_LENGTH = 200;
/** What differs between two failures of one cause: quoted values, addresses, and words with a digit in them. */
const PARTICULARS = /(?<!\w)(?:"[^"]*"|'[^']*')|[\w.+-]+@[\w.-]+|[\w-]*\d[\w-]*(?:[.,:]\d+)*/g;

interface FailureRow extends Pick<StoredFailure, 'position' | 'attempts' | 'record'> {
  readonly record_id: string | null;
  readonly failed_at: number;
  readonly unretriable: string | null;
  readonly error: string;
}

/** One run's failed records, with a count for each cause that is kept in step. Change it only in a transaction. */
export class FailureTable {
  readonly #sql: Statements;
  readonly #runId: string;

  constructor(sql: Statements, runId: string) {
    this.#sql = sql;
    this.#runId = runId;
  }

  async page(after: number, limit: number, cause?: string): Promise<StoredFailure[]> {
    const [filter, params] = cause === undefined ? ['', []] : ['AND cause = ?', [cause]];
    const rows = await this.#sql.all<FailureRow>(
      `SELECT * FROM processor_failures WHERE run_id = ? ${filter} AND position > ? ORDER BY position LIMIT ?`,
      [this.#runId, ...params, after, limit],
    );
    return rows.map((row) => ({
      position: row.position,
      recordId: row.record_id ?? undefined,
      record: row.record,
      error: JSON.parse(row.error) as ErrorJson,
      attempts: row.attempts,
      at: row.failed_at,
      unretriable: row.unretriable ?? undefined,
    }));
  }

  async count(): Promise<number> {
    const sql = 'SELECT SUM(count) AS count FROM processor_causes WHERE run_id = ?';
    return (await this.#sql.all<{ count: number | null }>(sql, [this.#runId]))[0]?.count ?? 0;
  }

  /** Takes the place of any failure at the same position. */
  async put(failures: readonly StoredFailure[]): Promise<void> {
    const byPosition = new Map(failures.map((failure) => [failure.position, failure]));
    await this.remove([...byPosition.keys()]);
    const causes = new Map<string, { id: string; count: number }>();
    const rows = [...byPosition.values()].map(({ position, recordId, attempts, at, unretriable, error, record }) => {
      const summary = summarise(error);
      const cause = causes.get(summary) ?? { id: digestOf(summary).slice(0, 12), count: 0 };
      causes.set(summary, cause);
      cause.count++;
      return [this.#runId, position, cause.id, recordId, attempts, at, unretriable, JSON.stringify(error), record];
    });
    const columns = 'run_id, position, cause, record_id, attempts, failed_at, unretriable, error, record';
    await insertRows(this.#sql, `processor_failures (${columns})`, rows);
    await this.#addToCauses([...causes].map(([summary, { id, count }]) => [this.#runId, id, summary, count]));
  }

  /** Gives how many there were. */
  async remove(positions: readonly number[]): Promise<number> {
    let removed = 0;
    for (const piece of statementSized(positions)) {
      removed += await this.#delete(`position IN (${placeholders(piece.length)})`, piece);
    }
    return removed;
  }

  removeFrom(position: number): Promise<number> {
    return this.#delete('position >= ?', [position]);
  }

  async #delete(condition: string, params: readonly SqlValue[]): Promise<number> {
    const sql = `DELETE FROM processor_failures WHERE run_id = ? AND ${condition} RETURNING cause`;
    const rows = await this.#sql.all<{ cause: string }>(sql, [this.#runId, ...params]);
    const counts = new Map<string, number>();
    for (const { cause } of rows) counts.set(cause, (counts.get(cause) ?? 0) + 1);
    await this.#addToCauses([...counts].map(([cause, count]) => [this.#runId, cause, '', -count]));
    return rows.length;
  }

  #addToCauses(rows: readonly SqlValue[][]): Promise<void> {
    const adding = 'ON CONFLICT (run_id, cause) DO UPDATE SET count = processor_causes.count + excluded.count';
    return insertRows(this.#sql, 'processor_causes (run_id, cause, summary, count)', rows, adding);
  }
}

function summarise({ name, code, message }: ErrorJson): string {
  const gist = (message.slice(0, 2 * MAX_SUMMARY_LENGTH).split('\n')[0] as string).replace(PARTICULARS, '…');
  return `${name}${code === undefined ? '' : ` [${code}]`}: ${gist}`.slice(0, MAX_SUMMARY_LENGTH);
}
