import type { Connection } from 'mysql2';
import { ProcessorError, usageError } from '../../../lib/support/errors.js';
import type { PageSizer } from '../../../lib/support/page-sizer.js';
import {
  groupIndexes,
  selectSql,
  type Column,
  type Database,
  type Dialect,
  type Execute,
  type Replica,
  type Statement,
  type Table,
} from '../../shared/database/database.js';
import { checkMatches } from '../../shared/database/keyed-rows.js';
import type { Pool } from '../shared/pool.js';
import { splitTableName } from '../shared/table-name.js';
import { BulkLoader } from './bulk-load.js';
import { backQuote, mysqlDialect } from './dialect.js';
import { mysqlReplicas } from './replicas.js';
import { Session } from './session.js';
import { columnFrom, columnOfField, storedBitsOf, viewColumnFrom } from './types.js';

/** What a packet holds besides the statement, with room to spare. */
const PACKET_OVERHEAD = 16;
/** What the catalog says of a column that gets its value with no default. */
const FILLED = /auto_increment|generated/i;

export async function openMysql(pool: Pool<Connection>): Promise<Database> {
  try {
    const sql = 'SELECT VERSION(), @@character_set_client, @@max_allowed_packet';
    const { rows } = await withSession(pool, (session) => session.query(sql));
    const [version, charset, packetSize] = rows[0] as [string, string, number];
    if (!charset.startsWith('utf8')) {
      throw usageError(`The connection to MySQL uses ${charset}, which cannot carry all text. Set charset: 'utf8mb4'.`);
    }
    const modern = version.startsWith('5.') ? 'utf8mb4_bin' : 'utf8mb4_0900_bin';
    return new MysqlDatabase(
      pool,
      mysqlDialect(version.includes('MariaDB') ? 'utf8mb4_nopad_bin' : modern),
      packetSize,
    );
  } catch (error) {
    await pool.close();
    throw error;
  }
}

class MysqlDatabase implements Database {
  /** For each query that was described. */
  readonly #storedBits = new Map<string, string[]>();
  readonly #loader: BulkLoader;

  constructor(
    readonly pool: Pool<Connection>,
    readonly dialect: Dialect,
    readonly packetSize: number,
  ) {
    this.#loader = new BulkLoader(packetSize - PACKET_OVERHEAD);
  }

  async tableNames(): Promise<string[]> {
    const rest = 'FROM information_schema.tables WHERE table_schema = DATABASE() ORDER BY 1';
    return (await this.#catalog(['table_name'], rest)).flat();
  }

  async describe(name: string): Promise<Table | undefined> {
    const { literal, reference } = this.dialect;
    const { schema, table } = splitTableName(name);
    const ours = `WHERE table_schema = ${schema ? literal(schema) : 'DATABASE()'} AND table_name = ${literal(table)}`;
    const [found] = await this.#catalog(
      ['engine', 'transactions'],
      `FROM information_schema.tables LEFT JOIN information_schema.engines USING (engine) ${ours}`,
    );
    if (!found) return undefined;
    const onOurs = `event_object_schema = ${schema ? literal(schema) : 'DATABASE()'} AND event_object_table = ${literal(table)}`;
    const triggers = await this.#catalog(['1'], `FROM information_schema.triggers WHERE ${onOurs}`);
    const columns = await this.#catalog(
      ['column_name', 'column_type', 'is_nullable', 'column_default', 'extra'],
      `FROM information_schema.columns ${ours} ORDER BY ordinal_position`,
    );
    const indexes = groupIndexes(
      await this.#catalog(
        ['index_name', 'column_name'],
        `FROM information_schema.statistics ${ours} AND non_unique = 0 ORDER BY index_name, seq_in_index`,
      ),
    );
    const [engine, transactions] = found;
    return {
      reference: reference(name),
      columns: (columns as [string, string, string][]).map(([column, declaration, nullable]) =>
        (engine ? columnFrom : viewColumnFrom)(column, declaration, nullable === 'YES', backQuote(column)),
      ),
      primaryKey: indexes.get('PRIMARY') ?? [],
      uniqueKeys: [...indexes.values()],
      required: columns
        .filter(
          ([, , nullable, fallback, extra]) => nullable === 'NO' && fallback === null && !FILLED.test(extra ?? ''),
        )
        .map(([column]) => column!),
      takesBulkLoad: engine === 'InnoDB' && triggers.length === 0,
      autoIncrement: columns.find(([, , , , extra]) => /auto_increment/i.test(extra ?? ''))?.[0],
      cannotRollBack:
        transactions === 'NO'
          ? `its engine, ${engine}, cannot take back a failed batch. Run: ALTER TABLE ${reference(name)} ENGINE = InnoDB`
          : undefined,
    };
  }

  async describeQuery(sql: string): Promise<Column[]> {
    const described = `SELECT * FROM (${sql}) described LIMIT 0`;
    const { fields } = await withSession(this.pool, (session) => session.query(described));
    this.#storedBits.set(sql, storedBitsOf(fields));
    return fields.map(columnOfField);
  }

  async select(expressions: readonly string[], rest: string): Promise<unknown[][]> {
    return (await withSession(this.pool, (session) => session.query(selectSql(this.dialect, expressions, rest)))).rows;
  }

  selectMany(expressions: readonly string[], rest: string, sent: () => void): Promise<unknown[][]> {
    return withSession(this.pool, (session) => {
      const rows = session.selectMany(selectSql(this.dialect, expressions, rest));
      sent();
      return rows;
    });
  }

  async *stream(sql: string, _width: number, pages: PageSizer): AsyncGenerator<unknown[][]> {
    const session = await Session.borrow(this.pool);
    try {
      yield* session.stream(sql, pages, this.#storedBits.get(sql) ?? []);
    } finally {
      await session.giveBack();
    }
  }

  commit(statements: readonly Statement[], committing?: () => void): Promise<void> {
    return this.transaction((execute) => execute(statements).then(committing));
  }

  transaction<T>(work: (execute: Execute) => Promise<T>): Promise<T> {
    return withSession(this.pool, async (session) => {
      await session.query('START TRANSACTION');
      try {
        const result = await work(async (statements) => {
          await this.#loader.execute(session, statements, async (statement) => {
            checkMatches(statement, (await session.query(this.#withinPacket(statement.sql))).matched);
          });
        });
        await session.query('COMMIT');
        return result;
      } catch (error) {
        // This fails only if the connection is lost, and then the server has rolled back.
        await session.query('ROLLBACK').catch(() => {});
        throw error;
      }
    });
  }

  place(): Promise<string> {
    return withSession(this.pool, async (session) => {
      const { rows } = await session.query('SELECT DATABASE()');
      return `mysql://${session.address}/${String(rows[0]![0] ?? '')}`;
    });
  }

  /** The upper bits of such a number are the server's id and the second in which it started. */
  async startId(): Promise<string> {
    return String(await this.select(['UUID_SHORT() >> 24'], ''));
  }

  replicas(): Promise<Replica[]> {
    return withSession(this.pool, mysqlReplicas);
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  /** MySQL 8 gives some of the text of its catalog as bytes. */
  async #catalog(columns: readonly string[], rest: string): Promise<string[][]> {
    const rows = await this.select(columns, rest);
    return rows.map((row) => row.map((value) => (Buffer.isBuffer(value) ? value.toString() : (value as string))));
  }

  /** The server would hang up. Refused here, the batch is split like any other, until the row to blame stands alone. */
  #withinPacket(sql: string): string {
    const size = Buffer.byteLength(sql) + PACKET_OVERHEAD;
    if (size <= this.packetSize) return sql;
    const message = `It takes ${size} bytes to send, but the server's max_allowed_packet is ${this.packetSize}. Raise that.`;
    throw new ProcessorError('ERR_ROW_SIZE', message);
  }
}

async function withSession<T>(pool: Pool<Connection>, work: (session: Session) => Promise<T>): Promise<T> {
  const session = await Session.borrow(pool);
  try {
    return await work(session);
  } finally {
    await session.giveBack();
  }
}
