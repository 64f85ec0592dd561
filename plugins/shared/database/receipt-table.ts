import { randomBytes } from 'node:crypto';
import { cannotResume } from '../../../lib/contracts/cannot-resume.js';
import { messageOf, ProcessorError } from '../../../lib/support/errors.js';
import type { Database, Dialect, Statement } from './database.js';

export const RECEIPTS_TABLE = 'processor_receipts';
const COLUMNS = 'destination, target, writer, receipt, created_table';

/** The bookkeeping table goes into the schema of `target`, where the user is known to have rights. */
export function receiptsTableFor(dialect: Dialect, target: string): string {
  const hasSchema = dialect.reference(target) !== dialect.quote(target);
  return (hasSchema ? target.slice(0, target.indexOf('.') + 1) : '') + RECEIPTS_TABLE;
}

/**
 * One destination's row in the bookkeeping table, whose columns are a stored format. Its `writer` names this process
 * and counts its commits, and each commit fails unless it finds the value that the one before left. So a commit shows
 * that the database still holds all before it, and a dead client's transaction that comes late fails.
 */
export class ReceiptTable {
  /** What was stored when this was opened. */
  last: string | undefined;
  createdTable = false;
  /** It begins with the time, which tells a later writer from an earlier one that a restore has brought back. */
  readonly #id = `${Date.now()}.${randomBytes(5).toString('hex')}.`;
  readonly #database: Database;
  readonly #name: string;
  readonly #table: string;
  readonly #key: string;
  readonly #target: string;
  #commits = 0;

  constructor(database: Database, target: string, key: string) {
    const { dialect } = database;
    this.#database = database;
    this.#name = receiptsTableFor(dialect, target);
    this.#table = dialect.reference(this.#name);
    this.#key = dialect.literal(key);
    this.#target = target;
  }

  /** Waits for any transaction that holds the row, so the receipt that it reads is the final one. */
  async open(): Promise<void> {
    // Another run may create or drop the table at the same moment. By the second try that is over.
    await this.#takeOver()
      .catch(() => this.#takeOver())
      .catch((error: unknown) => {
        throw this.#database.dialect.isDenied?.(error) ? this.#denied(error) : error;
      });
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

  /** These fail, by putting NULL where none may be, unless the row is there and is as the last commit left it. */
  store(receipt: string): Statement[] {
    // As JSON, a NUL or half a surrogate pair is text that every database can hold.
    const text = this.#database.dialect.literal(JSON.stringify(receipt));
    const changes = `receipt = CASE WHEN writer = '${this.#writer()}' THEN ${text} END, writer = '${this.#writer(1)}'`;
    const ifMissing = `FROM (SELECT 1 AS one) single WHERE NOT EXISTS (SELECT 1 FROM ${this.#table} ${this.#ourRow})`;
    return [
      { sql: `UPDATE ${this.#table} SET ${changes} ${this.#ourRow}` },
      { sql: `INSERT INTO ${this.#table} (${COLUMNS}) SELECT ${this.#key}, '', '', NULL, 0 ${ifMissing}` },
    ];
  }

  /** A transaction with the statements of `store` has committed. */
  advance(): void {
    this.#commits++;
  }

  /**
   * Whether a transaction with the statements of `store` has committed, although no answer came. Throws if the row is
   * neither as that would leave it, nor as it was before.
   */
  async isAhead(): Promise<boolean> {
    const database = this.#database;
    let found: string | undefined;
    if (await database.describe(this.#name)) {
      // A transaction that got as far as its COMMIT holds the row, so this waits until it is decided.
      await database.commit([{ sql: `UPDATE ${this.#table} SET writer = writer ${this.#ourRow}` }]);
      found = (await database.select(['writer'], `FROM ${this.#table} ${this.#ourRow}`))[0]?.[0] as string | undefined;
    }
    if (found === this.#writer() || found === this.#writer(1)) return found === this.#writer(1);
    if (found && !found.startsWith(this.#id) && !(Number(found.split('.')[0]) < Number(this.#id.split('.')[0]))) {
      throw new ProcessorError('ERR_TAKEN_OVER', 'Another process has resumed this run, so this one stops.');
    }
    throw new ProcessorError(
      'ERR_ROWS_LOST',
      `The table ${this.#target} has lost rows that this run had committed: its database was restored, or failed over ` +
        'to a copy that was behind. Run the job again. It writes them anew if it can, and otherwise says what to do.',
    );
  }

  claimTable(): Statement {
    return { sql: `UPDATE ${this.#table} SET created_table = 1 ${this.#ourRow}` };
  }

  async remove(): Promise<void> {
    const sql = `DELETE FROM ${this.#table} ${this.#ourRow} AND writer LIKE '${this.#id}%'`;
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

  #writer(ahead = 0): string {
    return `${this.#id}${this.#commits + ahead}`;
  }

  async #takeOver(): Promise<void> {
    const { dialect } = this.#database;
    if (!(await this.#database.describe(this.#name))) await this.#database.commit([{ sql: this.#creation }]);
    const onRepeat = dialect.name === 'mysql' ? 'ON DUPLICATE KEY UPDATE' : 'ON CONFLICT (destination) DO UPDATE SET';
    const target = dialect.literal(this.#target);
    const values = `${this.#key}, ${target}, '${this.#writer()}', '', 0`;
    // Until rows are written, the user may still name another table.
    const changes = `writer = '${this.#writer()}', target = CASE WHEN ${RECEIPTS_TABLE}.receipt = '' THEN ${target} ELSE ${RECEIPTS_TABLE}.target END`;
    const sql = `INSERT INTO ${this.#table} (${COLUMNS}) VALUES (${values}) ${onRepeat} ${changes}`;
    await this.#database.commit([{ sql }]);
  }

  get #creation(): string {
    const { dialect } = this.#database;
    const text = dialect.declare({ name: 'receipt', type: 'text', nullable: false }, 0);
    const columns =
      `destination VARCHAR(64) NOT NULL PRIMARY KEY, target ${text} NOT NULL, writer VARCHAR(36) NOT NULL, ` +
      `receipt ${text} NOT NULL, created_table INTEGER NOT NULL`;
    return `CREATE TABLE IF NOT EXISTS ${this.#table} (${columns})${dialect.tableOptions ?? ''}`;
  }

  #denied(cause: unknown): ProcessorError {
    return new ProcessorError(
      'ERR_DATABASE',
      `To write each row exactly once, a run with a journal keeps a receipt in the table ${this.#name}, which this ` +
        `user may not create or write (${messageOf(cause)}). Have an administrator run this, with the user's name:\n` +
        `${this.#creation};\nGRANT SELECT, INSERT, UPDATE, DELETE ON ${this.#table} TO the_user;`,
      { cause },
    );
  }
}
