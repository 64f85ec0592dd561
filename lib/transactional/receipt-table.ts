import { randomUUID } from 'node:crypto';
import type { Dialect, Session } from './receipt.js';

export const TABLE = 'processor_transactions';

/** The row that says whether a session is open. Each transaction holds a shared lock on it, so ending it waits for them. */
const STATE = -2;
/** The row that says below which number receipts may have been deleted. It is never locked. */
const FLOOR = -1;
const PAGE_SIZE = 100;

export type Query = (sql: string) => Promise<readonly Readonly<Record<string, unknown>>[]>;

export interface LockedReceipt {
  readonly body: string;
  /** False if the transaction has ended meanwhile, or can no longer commit. */
  save(body: string): Promise<boolean>;
}

/** The statements for the receipts of one session, inside one transaction. No text in them comes from a user. */
export class ReceiptTable {
  readonly #query: Query;
  readonly #dialect: Dialect;
  readonly #session: Session;
  readonly #ofSession: string;

  constructor(query: Query, dialect: Dialect, session: Session) {
    this.#query = query;
    this.#dialect = dialect;
    this.#session = session;
    this.#ofSession = `run_id = '${session.run}' AND session_id = '${session.session}'`;
  }

  /** Asked first, since a user who may not create tables is refused even `CREATE TABLE IF NOT EXISTS`. */
  async check(): Promise<void> {
    await this.#query(`SELECT body FROM ${TABLE} WHERE 1 = 0`);
  }

  async create(): Promise<void> {
    await this.#query(creationOf(this.#dialect));
  }

  async open(): Promise<void> {
    await this.#insert(`${this.#row(STATE, 'open')}, ${this.#row(FLOOR, '0')}`, '');
  }

  /** Waits for the session's transactions under way, and lets no more begin. False if the table has never known it. */
  async end(): Promise<boolean> {
    await this.#query(`UPDATE ${TABLE} SET body = 'ended' WHERE ${this.#at(STATE)}`);
    return this.has(STATE);
  }

  async has(seq: number): Promise<boolean> {
    return (await this.#query(`SELECT holder FROM ${TABLE} WHERE ${this.#at(seq)}`)).length > 0;
  }

  /** Makes the receipt if need be, and holds it against other transactions. Gives why not, if it is too late for it. */
  async lock(seq: number): Promise<LockedReceipt | 'unknown' | 'ended'> {
    const holder = randomUUID().replaceAll('-', '').slice(-16);
    await this.#insert(this.#row(seq, '', holder), holder);
    const shared = { postgres: ' FOR SHARE', mysql: ' LOCK IN SHARE MODE', sqlite: '' }[this.#dialect];
    const bodyAt = (at: number): string => `SELECT body FROM ${TABLE} WHERE ${this.#at(at)}`;
    const [row] = await this.#query(
      `SELECT (${bodyAt(STATE)}${shared}) AS state, (${bodyAt(FLOOR)}) AS lowest, (${bodyAt(seq)}) AS body`,
    );
    if (row?.state === null || row?.state === undefined) return 'unknown';
    if (String(row.state) !== 'open' || seq < Number(String(row.lowest))) return 'ended';
    const mine = `${this.#at(seq)} AND holder = '${holder}'`;
    return {
      body: String(row.body),
      save: async (body) => {
        await this.#query(`UPDATE ${TABLE} SET body = '${body}' WHERE ${mine}`);
        // After a deadlock that the user's code has caught, MySQL goes on outside any transaction.
        return this.#dialect !== 'mysql' || (await this.#query(`SELECT holder FROM ${TABLE} WHERE ${mine}`)).length > 0;
      },
    };
  }

  async *bodies(from: number): AsyncGenerator<string> {
    for (let rows, seq = from; ; seq = Number(String(rows.at(-1)?.seq)) + 1) {
      const page = `seq >= ${seq} ORDER BY seq LIMIT ${PAGE_SIZE}`;
      rows = await this.#query(`SELECT seq, body FROM ${TABLE} WHERE ${this.#ofSession} AND ${page}`);
      for (const { body } of rows) yield String(body);
      if (rows.length < PAGE_SIZE) return;
    }
  }

  /** The floor must have been above those that are deleted for a while, since a snapshot may still show an old one. */
  async prune({ below, floor }: { below: number; floor: number }): Promise<void> {
    await this.#query(`UPDATE ${TABLE} SET body = '${floor}' WHERE ${this.#at(FLOOR)}`);
    await this.#query(`DELETE FROM ${TABLE} WHERE ${this.#ofSession} AND seq >= 0 AND seq < ${below}`);
  }

  /** Deletes what the other sessions of this run have left. */
  async dropOthers(): Promise<void> {
    const { run, session } = this.#session;
    await this.#query(`DELETE FROM ${TABLE} WHERE run_id = '${run}' AND session_id <> '${session}'`);
  }

  async dropRun(run = this.#session.run): Promise<void> {
    await this.#query(`DELETE FROM ${TABLE} WHERE run_id = '${run}'`);
  }

  #at(seq: number): string {
    return `${this.#ofSession} AND seq = ${seq}`;
  }

  #row(seq: number, body: string, holder = ''): string {
    return `('${this.#session.run}', '${this.#session.session}', ${seq}, '${holder}', '${body}')`;
  }

  async #insert(rows: string, holder: string): Promise<void> {
    const onConflict =
      this.#dialect === 'mysql' ? 'ON DUPLICATE KEY UPDATE' : 'ON CONFLICT (run_id, session_id, seq) DO UPDATE SET';
    await this.#query(
      `INSERT INTO ${TABLE} (run_id, session_id, seq, holder, body) VALUES ${rows} ${onConflict} holder = '${holder}'`,
    );
  }
}

/** A stored format. */
export function creationOf(dialect: Dialect): string {
  const [text, engine] = dialect === 'mysql' ? ['LONGTEXT', ' ENGINE = InnoDB'] : ['TEXT', ''];
  return (
    `CREATE TABLE IF NOT EXISTS ${TABLE} (run_id VARCHAR(32) NOT NULL, session_id VARCHAR(32) NOT NULL, seq BIGINT NOT NULL, ` +
    `holder VARCHAR(16) NOT NULL, body ${text} NOT NULL, PRIMARY KEY (run_id, session_id, seq))${engine}`
  );
}
