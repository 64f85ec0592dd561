import type { Connection } from 'mysql2';
import { ProcessorError, usageError } from '../../../lib/support/errors.js';
import type { PageSizer } from '../../../lib/support/page-sizer.js';
import {
  extrasOf,
  groupIndexes,
  selectSql,
  type Column,
  type Database,
  type Dialect,
  type Execute,
  type ForeignKey,
  type Reader,
  type Replica,
  type Statement,
  type Table,
} from '../../shared/database/database.js';
import { pageOf, type Page } from '../../shared/database/page.js';
import { checkMatches } from '../../shared/database/keyed-rows.js';
import type { Pool } from '../shared/pool.js';
import { splitTableName } from '../shared/table-name.js';
import { BulkLoader } from './bulk-load.js';
import { backQuote, mysqlDialect } from './dialect.js';
import { mysqlReplicas } from './replicas.js';
import { Session } from './session.js';
import { columnFrom, columnOfField, labelsOf, storedBitsOf, viewColumnFrom } from './types.js';

/** What a packet holds besides the statement, with room to spare. */
const PACKET_OVERHEAD = 16;
/** What the catalog says of a column that gets its value with no default. */
const FILLED = /auto_increment|generated/i;
const GENERATED = /(virtual|stored) generated/i;

export async function openMysql(pool: Pool<Connection>): Promise<Database> {
  try {
    const sql = 'SELECT VERSION(), @@character_set_client, @@max_allowed_packet';
    const { rows } = await withSession(pool, (session) => session.query(sql));
    const [version, charset, packetSize] = rows[0] as [string, string, number];
    if (!charset.startsWith('utf8')) {
      throw usageError(`The connection to MySQL uses ${charset}, which cannot carry all text. Set charset: 'utf8mb4'.`);
    }
    const modern = version.startsWith('5.') ? 'utf8mb4_bin' : 'utf8mb4_0900_bin';
    const collation = version.includes('MariaDB') ? 'utf8mb4_nopad_bin' : modern;
    return new MysqlDatabase(pool, mysqlDialect(collation), packetSize);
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
    const reference = this.dialect.reference(name);
    const ours = `WHERE ${this.#isTable(name, 'table_schema', 'table_name')}`;
    const [found] = await this.#catalog(
      ['engine', 'transactions'],
      `FROM information_schema.tables LEFT JOIN information_schema.engines USING (engine) ${ours}`,
    );
    if (!found) return undefined;
    const onOurs = this.#isTable(name, 'event_object_schema', 'event_object_table');
    const triggers = await this.#catalog(['1'], `FROM information_schema.triggers WHERE ${onOurs}`);
    const columns = await this.#catalog(
      ['column_name', 'column_type', 'is_nullable', 'column_default', 'extra', 'collation_name'],
      `FROM information_schema.columns ${ours} ORDER BY ordinal_position`,
    );
    const parts = await this.#catalog(
      ['index_name', 'column_name', 'non_unique'],
      `FROM information_schema.statistics ${ours} ORDER BY index_name, seq_in_index`,
    );
    const indexes = groupIndexes(parts.filter(([, , mayRepeat]) => !Number(mayRepeat)));
    const constraints = await this.#catalog(
      ['constraint_type', 'constraint_name'],
      `FROM information_schema.table_constraints ${ours}`,
    );
    // MariaDB's JSON is a LONGTEXT with a check that has the column's name.
    const checks = constraints.filter(([kind]) => kind === 'CHECK').map(([, check]) => check);
    const isJson = ([column, declaration, , , , collation]: string[]): boolean =>
      declaration === 'longtext' && collation === 'utf8mb4_bin' && checks.includes(column);
    const hasDefault = ([, , , fallback, extra]: string[]): boolean =>
      (fallback ?? 'NULL') !== 'NULL' || extra === 'auto_increment';
    const isRequired = ([, , nullable, fallback, extra]: string[]): boolean =>
      nullable === 'NO' && fallback === null && !FILLED.test(extra ?? '');
    const [engine, transactions] = found;
    return {
      reference,
      columns: columns.map((facts) => {
        const [column, declaration, nullable, , extra, collation] = facts as [string, string, ...string[]];
        const labels = labelsOf(declaration);
        return {
          ...(engine ? columnFrom : viewColumnFrom)(column, declaration, nullable === 'YES', backQuote(column)),
          ...(collation && { collation }),
          isGenerated: GENERATED.test(extra ?? ''),
          keepsBlank: isJson(facts) ? false : labels?.includes(''),
          labels,
        };
      }),
      extras: extrasOf({
        indexes: parts.some(([index]) => index !== 'PRIMARY'),
        defaults: columns.some(hasDefault),
        'foreign keys': constraints.some(([kind]) => kind === 'FOREIGN KEY'),
        'formulas of generated columns': columns.some(([, , , , extra]) => GENERATED.test(extra ?? '')),
        checks: checks.length > 0,
      }),
      primaryKey: indexes.get('PRIMARY') ?? [],
      uniqueKeys: [...indexes.values()],
      required: columns.filter(isRequired).map(([column]) => column!),
      takesBulkLoad: engine === 'InnoDB' && triggers.length === 0,
      autoIncrement: columns.find(([, , , , extra]) => /auto_increment/i.test(extra ?? ''))?.[0],
      cannotRollBack:
        transactions === 'NO'
          ? `its engine, ${engine}, cannot take back a failed batch. Run: ALTER TABLE ${reference} ENGINE = InnoDB`
          : undefined,
    };
  }

  async foreignKeys(name: string): Promise<ForeignKey[]> {
    const isOurs = (end: string): string => `(${this.#isTable(name, `k.${end}table_schema`, `k.${end}table_name`)})`;
    const endOf = (end: string): string[] => [`k.${end}table_schema`, `k.${end}table_name`, `k.${end}column_name`];
    const rows = await this.#catalog(
      [...endOf(''), ...endOf('referenced_'), 'k.constraint_name', 'delete_rule', isOurs(''), isOurs('referenced_')],
      `FROM information_schema.key_column_usage k JOIN information_schema.referential_constraints r
       ON r.constraint_schema = k.constraint_schema AND r.constraint_name = k.constraint_name AND r.table_name = k.table_name
       WHERE k.referenced_table_name IS NOT NULL AND (${isOurs('')} OR ${isOurs('referenced_')}) ORDER BY ordinal_position`,
    );
    const keys = new Map<string, ForeignKey>();
    for (const [from, child, column, to, parent, parentColumn, key, onDelete, isOutgoing, isIncoming] of rows) {
      const id = JSON.stringify([from, child, key]);
      keys.set(id, {
        child: `${backQuote(from!)}.${backQuote(child!)}`,
        parent: `${backQuote(to!)}.${backQuote(parent!)}`,
        columns: [...(keys.get(id)?.columns ?? []), column!],
        parentColumns: [...(keys.get(id)?.parentColumns ?? []), parentColumn!],
        isOutgoing: Boolean(isOutgoing),
        isIncoming: Boolean(isIncoming),
        isDeferrable: false,
        onDelete: onDelete!,
      });
    }
    return [...keys.values()];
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

  selectMany(expressions: readonly string[], rest: string, sent: () => void): Promise<Page> {
    return withSession(this.pool, (session) => {
      const rows = session.selectMany(selectSql(this.dialect, expressions, rest));
      sent();
      return rows.then(pageOf);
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

  transaction<T>(work: (execute: Execute, reader: Reader) => Promise<T>): Promise<T> {
    return withSession(this.pool, async (session) => {
      await session.query('START TRANSACTION');
      try {
        const result = await work(async (statements) => {
          await this.#loader.execute(session, statements, async (statement) => {
            checkMatches(statement, (await session.query(this.#withinPacket(statement.sql))).matched);
          });
        }, this.#readerOn(session));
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

  #readerOn(session: Session): Reader {
    const select: Reader['select'] = async (expressions, rest) =>
      (await session.query(selectSql(this.dialect, expressions, rest))).rows;
    return Object.assign(new MysqlDatabase(this.pool, this.dialect, this.packetSize), { select });
  }

  /** The condition that two columns of the catalog name this table. */
  #isTable(name: string, schemaColumn: string, tableColumn: string): string {
    const { literal } = this.dialect;
    const { schema, table } = splitTableName(name);
    return `${schemaColumn} = ${schema ? literal(schema) : 'DATABASE()'} AND ${tableColumn} = ${literal(table)}`;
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
