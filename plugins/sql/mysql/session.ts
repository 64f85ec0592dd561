import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import type { Connection, FieldPacket, QueryError, QueryOptions, ResultSetHeader } from 'mysql2';
import { isMysqlLoss } from '../../../lib/support/connection-loss.js';
import type { PageSizer } from '../../../lib/support/page-sizer.js';
import type { Pool } from '../shared/pool.js';
import { serverAddress } from '../shared/url.js';
import { rowStream } from './row-stream.js';
import { parserFor, readerFor, type CellReader } from './types.js';

/** What the guard in an upsert raises. */
export const SUBQUERY_GAVE_TWO_ROWS = 1242;

const SETTINGS = Object.entries({
  // Refuse what does not fit, and keep an id of 0 and an empty string as they are.
  sql_mode: `CONCAT(REPLACE(@@sql_mode, 'EMPTY_STRING_IS_NULL', ''), ',STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO')`,
  // In any other zone, one hour a year may name two instants.
  time_zone: `'+00:00'`,
  character_set_results: `'utf8mb4'`,
  // Text in quotes and text in hex must have one collation, or they cannot be compared.
  collation_connection: `COLLATION(_utf8mb4 '')`,
  // A server that caps results would cut a query short in silence.
  sql_select_limit: '18446744073709551615',
  // A slow job keeps the server waiting with the rest of a streamed result.
  net_write_timeout: '31536000',
  // Otherwise a read opens a transaction, and the connection goes on seeing the data as it was then.
  autocommit: '1',
  // Only so that it is put back, since emptying a table may turn it off.
  foreign_key_checks: '@@foreign_key_checks',
  // A sort looks at only this many bytes of a value, and pages of keys that are out of order would skip rows.
  max_sort_length: 'CAST(GREATEST(@@max_sort_length, 8192) AS UNSIGNED)',
  // The server refuses a sort unless this holds several of its longest rows.
  sort_buffer_size: 'CAST(GREATEST(@@sort_buffer_size, 16777216) AS UNSIGNED)',
});

const SAVE = `SET ${SETTINGS.map(([name]) => `@processor_${name} = @@${name}`).join(', ')}`;
const APPLY = `${SAVE}, ${SETTINGS.map(([name, value]) => `${name} = ${value}`).join(', ')}`;
const RESTORE = `SET ${SETTINGS.map(([name]) => `${name} = @processor_${name}`).join(', ')}`;

const RAW_CELLS: Omit<QueryOptions, 'sql'> = {
  rowsAsArray: true,
  nestTables: false,
  namedPlaceholders: false,
  typeCast: (field) => field.buffer(),
};

/** Connections of our own that went back to their pool with the settings in force. */
const stillSetUp = new WeakSet<Connection>();

type Cells = (Buffer | null)[];

/** A borrowed connection, set up to be exact, that goes back to its pool as it came. */
export class Session {
  readonly #pool: Pool<Connection>;
  readonly #connection: Connection;
  /** It is in the middle of a result, or its server has gone or become a replica. */
  #isUnfit = false;
  /** It has read a page and done nothing else, so the next page can do without two round trips for the settings. */
  #hasReadPage = false;

  private constructor(pool: Pool<Connection>, connection: Connection) {
    this.#pool = pool;
    this.#connection = connection;
  }

  static async borrow(pool: Pool<Connection>): Promise<Session> {
    const session = new Session(pool, await pool.acquire());
    try {
      if (!stillSetUp.delete(session.#connection)) await session.query(APPLY);
      return session;
    } catch (error) {
      await session.giveBack();
      throw error;
    }
  }

  get address(): string {
    const { socketPath, host = '', port = 0 } = this.#connection.config;
    return socketPath ?? serverAddress(host, port);
  }

  async query(sql: string): Promise<{ rows: unknown[][]; fields: FieldPacket[]; matched: number }> {
    const [rows, fields] = await new Promise<[unknown, FieldPacket[]]>((resolve, reject) => {
      this.#connection.query({ ...RAW_CELLS, sql }, (error, rows, fields = []) =>
        error ? reject(this.#noted(error, sql)) : resolve([rows, fields]),
      );
    });
    if (!Array.isArray(rows)) return { fields, rows: [], matched: matchedRows(rows as ResultSetHeader) };
    return { fields, rows: rows.length > 0 ? parse(rows as Cells[], fields) : [], matched: rows.length };
  }

  /** Reads each value straight from its packet, where `query` makes a Buffer of it first. */
  selectMany(sql: string): Promise<unknown[][]> {
    this.#hasReadPage = true;
    return new Promise((resolve, reject) => {
      let failure: Error | undefined;
      const { typeCast, adopt } = cellReading([], (error) => (failure = error));
      const query = this.#connection.query({ ...RAW_CELLS, typeCast, sql }, (error, rows) => {
        if (error) return reject(this.#noted(error, sql));
        return failure ? reject(failure) : resolve(rows as unknown[][]);
      });
      query.on('fields', adopt);
    });
  }

  /** The driver cannot send a file over a compressed connection. */
  get canLoad(): boolean {
    return !this.#connection.config.compress;
  }

  /** Runs LOAD DATA LOCAL. Whichever file the server asks for, it gets these chunks and nothing else. */
  load(sql: string, chunks: readonly Buffer[]): Promise<ResultSetHeader> {
    return new Promise((resolve, reject) => {
      const infileStreamFactory = (): Readable => Readable.from(chunks);
      this.#connection.query({ ...RAW_CELLS, sql, infileStreamFactory }, (error, result) =>
        error ? reject(this.#noted(error, sql)) : resolve(result as ResultSetHeader),
      );
    });
  }

  async *stream(sql: string, pages: PageSizer, storedBits: readonly string[]): AsyncGenerator<unknown[][]> {
    const fail = (error: Error): void => void result.destroy(error);
    const { typeCast, adopt } = cellReading(storedBits, fail);
    const query = this.#connection.query({ ...RAW_CELLS, typeCast, sql });
    const result = rowStream(this.#connection, query, pages.size);
    query.on('fields', adopt);
    // The driver tells only the connection when it is lost, and the stream would wait for ever.
    this.#connection.on('error', fail);
    this.#isUnfit = true;
    try {
      let page: unknown[][] = [];
      for await (const row of result) {
        if (page.push(row as unknown[]) < pages.size) continue;
        pages.observe(page);
        yield page;
        page = [];
      }
      this.#isUnfit = false;
      if (page.length) yield page;
    } finally {
      this.#connection.off('error', fail);
    }
  }

  /** The rest of a result cannot be called off, so a connection that was left in one is closed. The pool replaces it. */
  async giveBack(): Promise<void> {
    if (this.#isUnfit) this.#discard();
    else if (this.#hasReadPage && this.#pool.isOwn) stillSetUp.add(this.#connection);
    else await this.query(RESTORE).catch(() => this.#discard());
    await this.#pool.release(this.#connection);
  }

  #noted(error: QueryError, sql: string): Error {
    this.#isUnfit ||= isMysqlLoss(error, { waiting: true });
    if (error.errno === SUBQUERY_GAVE_TWO_ROWS && sql.startsWith('INSERT')) {
      error.message = 'It has the same value as another row in a unique index other than that of the upsert';
    }
    // The driver attaches the statement, which may be a megabyte of other rows.
    return Object.assign(error, { sql: undefined });
  }

  #discard(): void {
    this.#connection.destroy();
    (this.#connection as unknown as { stream: Socket }).stream.destroy();
  }
}

/** Without the flag FOUND_ROWS, only changed rows count as affected. In any language, the message starts with those matched. */
function matchedRows({ info = '', affectedRows }: ResultSetHeader): number {
  return Number(/\d+/.exec(info)?.[0] ?? affectedRows);
}

function parse(rows: readonly Cells[], fields: readonly FieldPacket[]): unknown[][] {
  const parsers = fields.map((field) => parserFor(field, []));
  return rows.map((cells) => cells.map((bytes, index) => bytes && parsers[index]!(bytes)));
}

/** A `typeCast` for the fields that it has adopted. It calls `fail`, since an error thrown there would end the process. */
function cellReading(
  storedBits: readonly string[],
  fail: (error: Error) => void,
): { typeCast: CellReader; adopt: (fields?: readonly FieldPacket[]) => void } {
  let readers: CellReader[] = [];
  let next = 0;
  return {
    typeCast(cell, parseAsDriver) {
      if (next === readers.length) next = 0;
      return readers[next++]!(cell, parseAsDriver);
    },
    adopt(fields = []) {
      try {
        readers = fields.map((field) => readerFor(field, storedBits));
      } catch (error) {
        readers = [(cell) => (fail(error as Error), cell.buffer())];
      }
    },
  };
}
