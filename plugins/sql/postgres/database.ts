import type { Client, QueryArrayResult } from 'pg';
import { checkMatches } from '../../shared/database/keyed-rows.js';
import { isPostgresLoss } from '../../../lib/support/connection-loss.js';
import type { PageSizer } from '../../../lib/support/page-sizer.js';
import {
  mergeInputs,
  type Column,
  type Database,
  type Execute,
  type ForeignKey,
  type Reader,
  type Replica,
  type Statement,
  type Table,
} from '../../shared/database/database.js';
import { pageOf, type Page } from '../../shared/database/page.js';
import { hasManySmallRows } from '../../shared/database/read-pages.js';
import type { Pool } from '../shared/pool.js';
import { serverAddress } from '../shared/url.js';
import { advanceSequences, describeTable, foreignKeysOf, tableNames } from './catalog.js';
import { copyIn, OpenCopy } from './copy-in.js';
import { copyOutFor, parseCopyText } from './copy-out.js';
import { postgresDialect } from './dialect.js';
import { postgresReplicas } from './replicas.js';
import { columnFrom, parserFor } from './types.js';
import { useSearchPath } from './url.js';

/** The settings end with the transaction, so a borrowed connection goes back as it came. */
const READ_EXACTLY = `SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres;
  SET LOCAL extra_float_digits = 3; SET LOCAL bytea_output = hex; SET LOCAL synchronize_seqscans = off`;
/** A slow job may keep a reading transaction waiting. */
const STAY_OPEN = 'SET LOCAL idle_in_transaction_session_timeout = 0';
/** What a server answers that speaks the protocol and has no such COPY. */
const UNSUPPORTED = ['0A000', '42601'];

export class PostgresDatabase implements Database {
  readonly dialect = postgresDialect;
  readonly #pool: Pool<Client>;
  readonly #begin: string;
  readonly #beginReading: string;
  #copiesOut = true;

  /** The path is set in each transaction, since a pooler may give each to another session. */
  constructor(pool: Pool<Client>, searchPath?: string) {
    const settings = searchPath === undefined ? '' : `; ${useSearchPath(searchPath, { local: true })}`;
    this.#pool = pool;
    this.#begin = `BEGIN${settings}`;
    this.#beginReading = `BEGIN READ ONLY${settings}; ${READ_EXACTLY}`;
  }

  tableNames(): Promise<string[]> {
    return tableNames(this);
  }

  describe(table: string): Promise<Table | undefined> {
    return describeTable(this, table);
  }

  foreignKeys(table: string): Promise<ForeignKey[]> {
    return foreignKeysOf(this, table);
  }

  advanceSequences(table: Table): Promise<void> {
    return advanceSequences(this, table);
  }

  async describeQuery(sql: string): Promise<Column[]> {
    const { fields } = await this.#read(`SELECT * FROM (${sql}) described LIMIT 0`);
    const types = fields.map((field) => `format_type(${field.dataTypeID}, ${field.dataTypeModifier})`);
    const [declarations = []] = await this.select(types, '');
    return fields.map(({ name, dataTypeID }, index) => columnFrom(name, dataTypeID, String(declarations[index]), true));
  }

  async select(expressions: readonly string[], rest: string): Promise<unknown[][]> {
    return (await this.#read(`SELECT ${expressions.join(', ')} ${rest}`)).rows;
  }

  async selectMany(expressions: readonly string[], rest: string, sent: () => void): Promise<Page> {
    const text = await this.#borrow(async (client) => {
      const copyOut = this.#copiesOut && (await copyOutFor(client));
      if (!copyOut) return undefined;
      // This takes no lock. The COPY, which does, goes to the server together with the COMMIT.
      await query(client, `${this.#beginReading}; ${STAY_OPEN}`);
      return copyOut(`SELECT ${expressions.join(', ')} ${rest}`, sent);
    }).catch((error: NodeJS.ErrnoException) => {
      if (!UNSUPPORTED.includes(error.code ?? '')) throw error;
      this.#copiesOut = false;
    });
    return text ? parseCopyText(text) : pageOf(await this.select(expressions, rest));
  }

  async *stream(sql: string, _width: number, pages: PageSizer): AsyncGenerator<unknown[][]> {
    const client = await this.#pool.acquire();
    try {
      const patient = `${STAY_OPEN}; SET LOCAL cursor_tuple_fraction = 1`;
      await query(client, `${this.#beginReading}; ${patient}; DECLARE result NO SCROLL CURSOR FOR ${sql}`);
      const fetchPage = async (): Promise<unknown[][]> =>
        (await query(client, `FETCH ${pages.size} FROM result`))[0]!.rows;
      for (let ahead: Promise<unknown[][]> | undefined; ;) {
        const rows = await (ahead ?? fetchPage());
        const isLast = rows.length < pages.size;
        pages.observe(rows);
        ahead = !isLast && hasManySmallRows(pages) ? fetchPage() : undefined;
        ahead?.catch(() => {});
        if (rows.length > 0) yield rows;
        if (isLast) return;
      }
    } finally {
      await rollBack(client);
      await this.#pool.release(client);
    }
  }

  commit(statements: readonly Statement[], committing?: () => void): Promise<void> {
    return this.#borrow(async (client) => {
      await execute(client, [{ sql: this.#begin }, ...statements]);
      committing?.();
      await query(client, 'COMMIT');
    });
  }

  transaction<T>(work: (execute: Execute, reader: Reader) => Promise<T>): Promise<T> {
    return this.#borrow(async (client) => {
      await query(client, `${this.#begin}; SET CONSTRAINTS ALL IMMEDIATE`);
      const reader: Reader = {
        dialect: this.dialect,
        describe: (table) => describeTable(reader, table),
        select: async (expressions, rest) => (await query(client, `SELECT ${expressions.join(', ')} ${rest}`))[0]!.rows,
      };
      const result = await work((statements) => execute(client, statements), reader);
      await query(client, 'COMMIT');
      return result;
    });
  }

  /** Makes one COPY of as many inputs as it can: only a long one gets to reuse the server's buffers. */
  load(work: (execute: Execute) => Promise<void>): Promise<void> {
    return this.#borrow(async (client) => {
      let copy: OpenCopy | undefined;
      const endCopy = async (): Promise<void> => {
        const open = copy;
        copy = undefined;
        await open?.end();
      };
      await query(client, this.#begin);
      await work(async (statements) => {
        for (const { sql, inputs } of mergeInputs(statements)) {
          if (sql !== copy?.sql) await endCopy();
          await (inputs.length > 0 ? (copy ??= new OpenCopy(client, sql)).add(inputs) : query(client, sql));
        }
      }).finally(endCopy);
      await query(client, 'COMMIT');
    });
  }

  /** The cluster's number tells apart two servers that are reached through the same tunnel. */
  async place(): Promise<string> {
    const address = await this.#address();
    const [database, schema] = (await this.select(['current_database()', 'current_schema()'], ''))[0]!;
    const cluster = await this.select(['system_identifier::text'], 'FROM pg_control_system()').catch(
      (error: unknown) => {
        // Some hosts withhold it.
        if (isPostgresLoss(error, { waiting: false })) throw error;
      },
    );
    const details = [`schema ${String(schema)}`, ...(cluster ? [`cluster ${String(cluster[0]![0])}`] : [])];
    return `postgres://${address}/${String(database)} (${details.join(', ')})`;
  }

  async startId(): Promise<string> {
    return String(await this.select(['extract(epoch FROM pg_postmaster_start_time())'], ''));
  }

  async replicas(): Promise<Replica[]> {
    return postgresReplicas(this, await this.#address());
  }

  close(): Promise<void> {
    return this.#pool.close();
  }

  #address(): Promise<string> {
    return this.#borrow(async ({ host, port }) => serverAddress(host, port));
  }

  #read(sql: string): Promise<QueryArrayResult> {
    return this.#borrow(async (client) => (await query(client, `${this.#beginReading}; ${sql}\n; COMMIT`)).at(-2)!);
  }

  async #borrow<T>(work: (client: Client) => Promise<T>): Promise<T> {
    const client = await this.#pool.acquire();
    try {
      return await work(client);
    } catch (error) {
      // Closed, so that the pool makes a new one, which may lead to a new primary.
      if (isPostgresLoss(error, { waiting: true })) client.connection.stream.destroy();
      await rollBack(client);
      throw error;
    } finally {
      await this.#pool.release(client);
    }
  }
}

async function query(client: Client, text: string): Promise<QueryArrayResult[]> {
  return [await client.query({ text, rowMode: 'array', types: { getTypeParser: parserFor } })].flat();
}

/** This fails only if the connection is lost, and then the server has rolled back. */
async function rollBack(client: Client): Promise<void> {
  await client.query('ROLLBACK').catch(() => {});
}

/** Sends statements together, as far as it can: one message may hold any number of them, but only one COPY. */
async function execute(client: Client, statements: readonly Statement[]): Promise<void> {
  let script: string[] = [];
  let inputs: Buffer[] = [];
  const send = async (last: Pick<Statement, 'matches'> = {}): Promise<void> => {
    if (inputs.length) await copyIn(client, script.join(';'), inputs);
    else if (script.length) checkMatches(last, (await query(client, script.join(';'))).at(-1)!.rowCount ?? 0);
    script = [];
    inputs = [];
  };
  for (const statement of mergeInputs(statements)) {
    if (statement.inputs.length && inputs.length) await send();
    script.push(statement.sql);
    inputs.push(...statement.inputs);
    if (statement.matches !== undefined) await send(statement);
  }
  await send();
}
