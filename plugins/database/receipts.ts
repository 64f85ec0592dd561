import { randomUUID } from 'node:crypto';
import { ProcessorError } from '../../lib/errors.js';
import { cannotResume } from '../../lib/journal/refusal.js';
import type { Database, Statement } from './database.js';

export const RECEIPTS_TABLE = 'processor_receipts';

/**
 * One destination's row in the bookkeeping table, whose columns are a stored format. Opening puts a new `writer` in the
 * row. That waits for a dead client's transaction that holds the row, and makes any that comes later fail, so the
 * receipt read next is the final one.
 */
export class Receipts {
  /** What was stored when this was opened. */
  last: string | undefined;
  createdTable = false;
  readonly #writer = randomUUID();
  readonly #database: Database;
  readonly #name: string;
  readonly #table: string;
  readonly #key: string;
  readonly #target: string;

  /** The bookkeeping table goes into the schema of `target`, where the user is known to have rights. */
  constructor(database: Database, target: string, key: string) {
    const { dialect } = database;
    const hasSchema = dialect.reference(target) !== dialect.quote(target);
    this.#database = database;
    this.#name = (hasSchema ? target.slice(0, target.indexOf('.') + 1) : '') + RECEIPTS_TABLE;
    this.#table = dialect.reference(this.#name);
    this.#key = dialect.literal(key);
    this.#target = target;
  }

  async open(): Promise<void> {
    // Another run may create or drop the table at the same moment. By the second try that is over.
    await this.#takeOver().catch(() => this.#takeOver());
    const [row] = await this.#database.select(
      ['receipt', 'created_table', 'target'],
      `FROM ${this.#table} ${this.#ourRow}`,
    );
    if (row?.[0] && row[2] !== this.#target) {
      throw cannotResume(
        undefined,
        `the destination that wrote to the table ${String(row[2])} now names ${this.#target}`,
      );
    }
    this.last = row?.[0] ? (JSON.parse(row[0] as string) as string) : undefined;
    this.createdTable = row?.[1] === 1;
  }

  /** Fails, by putting NULL where none may be, if another process has taken over. */
  store(receipt: string): Statement {
    // As JSON, a NUL or half a surrogate pair is text that every database can hold.
    const text = this.#database.dialect.literal(JSON.stringify(receipt));
    const value = `CASE WHEN writer = '${this.#writer}' THEN ${text} END`;
    return { sql: `UPDATE ${this.#table} SET receipt = ${value} ${this.#ourRow}` };
  }

  /** What to throw when a statement from `store` has failed. */
  explain(cause: unknown): unknown {
    if (!this.#database.dialect.blamesRows(cause)) return cause;
    return new ProcessorError('ERR_TAKEN_OVER', 'Another process has resumed this run, so this one stops.', { cause });
  }

  claimTable(): Statement {
    return { sql: `UPDATE ${this.#table} SET created_table = 1 ${this.#ourRow}` };
  }

  async remove(): Promise<void> {
    const sql = `DELETE FROM ${this.#table} ${this.#ourRow} AND writer = '${this.#writer}'`;
    await this.#database.commit([{ sql }]);
    await this.#database.dropIfEmpty?.(this.#name);
  }

  /** Removes the row of another run. */
  async discard(key: string): Promise<void> {
    const sql = `DELETE FROM ${this.#table} WHERE destination = ${this.#database.dialect.literal(key)}`;
    await this.#database.commit([{ sql }]);
  }

  get #ourRow(): string {
    return `WHERE destination = ${this.#key}`;
  }

  async #takeOver(): Promise<void> {
    const { dialect } = this.#database;
    const table = (await this.#database.describe(this.#name)) ?? (await this.#createTable());
    const columns = ['destination', 'target', 'writer', 'receipt', 'created_table'].join(', ');
    const onRepeat = dialect.name === 'mysql' ? 'ON DUPLICATE KEY UPDATE' : 'ON CONFLICT (destination) DO UPDATE SET';
    const target = dialect.literal(this.#target);
    const values = `${this.#key}, ${target}, '${this.#writer}', '', 0`;
    // Until rows are written, the user may still name another table.
    const changes = `writer = '${this.#writer}', target = CASE WHEN ${RECEIPTS_TABLE}.receipt = '' THEN ${target} ELSE ${RECEIPTS_TABLE}.target END`;
    const sql = `INSERT INTO ${table.reference} (${columns}) VALUES (${values}) ${onRepeat} ${changes}`;
    await this.#database.commit([{ sql }]);
  }

  async #createTable(): Promise<{ reference: string }> {
    const { dialect } = this.#database;
    const text = dialect.declare({ name: 'receipt', type: 'text', nullable: false }, 0);
    const columns = `destination VARCHAR(64) NOT NULL PRIMARY KEY, target ${text} NOT NULL,
      writer VARCHAR(36) NOT NULL, receipt ${text} NOT NULL, created_table INTEGER NOT NULL`;
    const sql = `CREATE TABLE IF NOT EXISTS ${this.#table} (${columns})${dialect.tableOptions ?? ''}`;
    await this.#database.commit([{ sql }]);
    return { reference: this.#table };
  }
}
