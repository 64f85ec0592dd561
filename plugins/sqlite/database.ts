import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { existsSync, realpathSync } from 'node:fs';
import { mkdir, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import type { PageSizer } from '../../lib/support/page-sizer.js';
import type { Row } from '../../lib/support/rows.js';
import { withMembers } from '../../lib/support/with-members.js';
import {
  doubleQuote,
  extrasOf,
  groupIndexes,
  type Column,
  type Connector,
  type Database,
  type Execute,
  type Reader,
  type Statement,
  type Table,
} from '../shared/database/database.js';
import { pageOf, type Page } from '../shared/database/page.js';
import { readPages } from '../shared/database/read-pages.js';
import { sameNames } from '../shared/database/row-key.js';
import { InvalidText } from '../shared/database/values.js';
import { hintAtLargeBlocks } from './allocator-hint.js';
import { Backlog } from './backlog.js';
import { SqliteConnection } from './connection.js';
import { columnFrom, sqliteDialect } from './dialect.js';
import { parseJsonColumns, selectJsonColumns } from './json-columns.js';
import { toSteps } from './json-rows.js';

/** Starts a value that SQL had to disguise as text to get it past the driver. No stored text can know it. */
const DISGUISE = `\x01${randomUUID()}`;

/** All that could make a table refuse a row. Only its SQL shows a CHECK. */
const GUARDS = `
  SELECT 1 FROM sqlite_schema WHERE tbl_name = ?1 COLLATE NOCASE AND (type <> 'table' OR sql LIKE '%check%')
  UNION SELECT 1 FROM pragma_table_xinfo(?1) WHERE pk OR "notnull" OR hidden OR dflt_value IS NOT NULL
  UNION SELECT 1 FROM pragma_foreign_key_list(?1)`;

/** A key with collations of its own may hold values that its columns take to be equal, and pages would skip those. */
const KEY_COLLATIONS = `
  SELECT part.name, coll FROM sqlite_schema own, pragma_index_list(?1) list, pragma_index_xinfo(list.name) part
  WHERE own.name = ?1 COLLATE NOCASE AND own.sql LIKE '%primary%key%(%collate%' AND origin = 'pk' AND part.key`;

const EXTRAS = `
  SELECT EXISTS (SELECT 1 FROM pragma_index_list(?1) WHERE origin <> 'pk') AS indexes,
    EXISTS (SELECT 1 FROM pragma_table_xinfo(?1) WHERE dflt_value IS NOT NULL) AS defaults,
    EXISTS (SELECT 1 FROM pragma_foreign_key_list(?1)) AS "foreign keys",
    EXISTS (SELECT 1 FROM pragma_table_xinfo(?1) WHERE hidden > 1) AS "formulas of generated columns",
    type = 'table' AND (sql LIKE '%check(%' OR sql LIKE '%check (%') AS checks,
    type = 'table' AND sql LIKE '% collate %' AS collations
  FROM sqlite_schema WHERE name = ?1 COLLATE NOCASE`;

interface ColumnInfo {
  readonly name: string;
  readonly type: string;
  readonly notnull: number;
  readonly pk: number;
  /** Whether it has a default or is generated. */
  readonly filled: number;
  readonly hidden: number;
}

export function sqliteConnector(path: string): Connector {
  return {
    name: path,
    identity: () => (path === ':memory:' ? path : realpathSync(path)),
    exists: () => existsSync(path),
    place: () => realPathOf(resolve(path)),
    async open(purpose) {
      const create = purpose === 'write';
      if (create) {
        hintAtLargeBlocks();
        await mkdir(dirname(path), { recursive: true });
      }
      return new SqliteDatabase(await SqliteConnection.open(path, { create }));
    },
    // The file is never opened here: closing it would drop the locks that this process holds on it.
    async revision() {
      const file = realpathSync(path);
      const states = [file, `${file}-wal`].map((name) => stat(name, { bigint: true }).catch(() => undefined));
      return (await Promise.all(states)).map((state) => (state?.size ? `${state.size}@${state.mtimeNs}` : '')).join();
    },
  };
}

/** A file that is still to be made is named as it will be afterwards. */
function realPathOf(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(realPathOf(dirname(path)), basename(path));
}

class SqliteDatabase implements Database {
  readonly dialect = sqliteDialect;
  readonly #connection: SqliteConnection;
  /** Known once a table has been described. */
  #isUtf8 = true;

  constructor(connection: SqliteConnection) {
    this.#connection = connection;
  }

  async tableNames(): Promise<string[]> {
    const rest = `FROM sqlite_schema WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*' ORDER BY name`;
    return (await this.select(['name'], rest)).flat() as string[];
  }

  async describe(name: string): Promise<Table | undefined> {
    // Reading the schema table first makes SQLite notice what other connections have created.
    await this.#connection.all('SELECT 1 FROM sqlite_schema LIMIT 1');
    const [kind] = await this.#connection.all<{ type: string; wr: number; strict: number }>(
      'SELECT type, wr, strict FROM pragma_table_list(?)',
      [name],
    );
    if (!kind) return undefined;
    this.#isUtf8 = await this.#readsAsUtf8();
    const collations = await this.#connection.all<{ name: string; coll: string }>(KEY_COLLATIONS, [name]);
    const infos = await this.#columnsOf(name);
    const indexes = await this.#connection.all<{ index: string; column: string | null; origin: string; coll: string }>(
      `SELECT list.name AS "index", info.name AS "column", origin, coll
       FROM pragma_index_list(?) list, pragma_index_xinfo(list.name) info WHERE "unique" AND NOT partial AND info.key`,
      [name],
    );
    const primaryKey = infos
      .filter(({ pk }) => pk > 0)
      .sort((a, b) => a.pk - b.pk)
      .map((info) => info.name);
    // Any primary key but the rowid itself has an index, and may hold NULL unless it says otherwise.
    const keyIsRowId = !indexes.some(({ origin }) => origin === 'pk');
    const columns = infos.map((info) => {
      const declaration = kind.strict && info.type === 'ANY' ? '' : info.type;
      const column = {
        ...columnFrom(info.name, declaration, !info.notnull && !(info.pk && keyIsRowId)),
        ...(info.hidden && { isGenerated: true }),
        ...(/^(JSONB?|UUID)$/i.test(declaration) && { keepsBlank: false }),
      };
      const collation = collations.find((part) => part.name === info.name)?.coll;
      if (!collation) return column;
      return { ...column, sortAs: `${doubleQuote(name)}.${doubleQuote(info.name)} COLLATE ${doubleQuote(collation)}` };
    });
    const rowId = ['rowid', '_rowid_', 'oid'].find((alias) => !infos.some((info) => info.name.toLowerCase() === alias));
    const unique = groupIndexes(indexes.map(({ index, column }) => [index, column]));
    return {
      reference: doubleQuote(name),
      columns,
      primaryKey,
      uniqueKeys: [...(keyIsRowId && primaryKey.length ? [primaryKey] : []), ...unique.values()],
      collationsOf(key) {
        const [found] = [...unique].find(([, names]) => sameNames(names, key)) ?? [];
        return key.map((part) => indexes.find(({ index, column }) => index === found && column === part)?.coll);
      },
      required: infos
        .filter((info) => info.notnull && !info.filled && !(info.pk && keyIsRowId))
        .map((info) => info.name),
      rowId: rowId && kind.type === 'table' && !kind.wr ? columnFrom(rowId, 'INTEGER', false) : undefined,
      extras: extrasOf((await this.#connection.all(EXTRAS, [name]))[0] ?? {}),
      refusesNothing:
        kind.type === 'table' && !kind.strict && (await this.#connection.all(GUARDS, [name])).length === 0,
    };
  }

  async describeQuery(sql: string): Promise<Column[]> {
    const view = `query_${randomUUID()}`;
    await this.#connection.run(`CREATE TEMP VIEW "${view}" AS ${sql}`);
    const infos = await this.#columnsOf(view);
    return infos.map(({ name, type }) => {
      // A view tells repeated names apart as `id` and `id:1`.
      const repeated = infos.find((other) => other.name === name.replace(/:\d+$/, ''));
      // It also gives BLOB as the type of a column that has none.
      return columnFrom(repeated?.name ?? name, type === 'BLOB' ? '' : type, true);
    });
  }

  async select(expressions: readonly string[], rest: string): Promise<unknown[][]> {
    const rows = await this.#select(expressions, rest, false);
    // The driver puts U+FFFD for bytes that are not UTF-8. Only the bytes can tell whether it was really there.
    const isSuspect = rows.some((row) => row.some((value) => typeof value === 'string' && value.includes('\ufffd')));
    return isSuspect && (await this.#readsAsUtf8()) ? this.#select(expressions, rest, true) : rows;
  }

  async selectMany(expressions: readonly string[], rest: string, sent: () => void): Promise<Page> {
    const sql = selectJsonColumns(expressions, rest);
    const [texts] = await this.#connection.allInBackground<Record<string, string | null>>(sql, sent);
    return parseJsonColumns(Object.values(texts!)) ?? pageOf(await this.select(expressions, rest));
  }

  /** An open statement would keep writers out of the file, so the result goes to a temporary table on disk first. */
  async *stream(sql: string, width: number, pages: PageSizer): AsyncGenerator<unknown[][]> {
    const table = `temp."result_${randomUUID()}"`;
    const columns = Array.from({ length: width }, (_, index) => `v${index}`);
    await this.#connection.run(`CREATE TABLE ${table} (${columns})`);
    await this.#connection.run(`INSERT INTO ${table} ${sql}`);
    const restAfter = (page?: Page): string =>
      `FROM ${table} WHERE rowid > ${Number(page?.lastValue(width) ?? 0)} ORDER BY rowid`;
    for await (const rows of readPages(this, pages, [...columns, 'rowid'], restAfter)) {
      for (const row of rows) row.pop();
      yield rows;
    }
    await this.#connection.run(`DROP TABLE ${table}`);
  }

  commit(statements: readonly Statement[]): Promise<void> {
    return this.#connection.commit(toSteps(statements, this.#isUtf8));
  }

  transaction<T>(work: (execute: Execute, reader: Reader) => Promise<T>): Promise<T> {
    return this.#connection.transaction((inside) => {
      const reader = new SqliteDatabase(withMembers(this.#connection, inside));
      return work((statements) => inside.runSteps(toSteps(statements, this.#isUtf8)), reader);
    });
  }

  load(work: (execute: Execute) => Promise<void>): Promise<void> {
    return this.transaction((execute) => {
      const backlog = new Backlog(execute);
      return work(backlog.add).finally(() => backlog.drain());
    });
  }

  dropIfEmpty(name: string): Promise<void> {
    return this.#connection.transaction(async ({ all, run }) => {
      const exists = await all('SELECT 1 FROM sqlite_schema WHERE name = ?', [name]);
      if (exists.length === 0 || (await all(`SELECT 1 FROM ${doubleQuote(name)} LIMIT 1`)).length > 0) return;
      await run(`DROP TABLE ${doubleQuote(name)}`);
    });
  }

  close(): Promise<void> {
    return this.#connection.close();
  }

  async #readsAsUtf8(): Promise<boolean> {
    const [pragma] = await this.#connection.all('PRAGMA encoding');
    return pragma?.encoding === 'UTF-8';
  }

  #columnsOf(name: string): Promise<ColumnInfo[]> {
    const columns = 'name, type, "notnull", pk, hidden, dflt_value IS NOT NULL OR hidden AS filled';
    return this.#connection.all(`SELECT ${columns} FROM pragma_table_xinfo(?) WHERE hidden <> 1`, [name]);
  }

  async #select(expressions: readonly string[], rest: string, textAsBytes: boolean): Promise<unknown[][]> {
    // The aliases keep a name such as __proto__ from the driver, and hide no column from ORDER BY.
    const aliases = expressions.map((_, index) => `\x01${index}`);
    const list = expressions.map((sql, index) => `${disguised(sql, textAsBytes)} AS "${aliases[index]}"`);
    const rows = await this.#connection.all<Row>(`SELECT ${list} ${rest}`);
    return rows.map((row) => Object.values(row).map(undisguised));
  }
}

function disguised(sql: string, textAsBytes: boolean): string {
  const safe = Number.MAX_SAFE_INTEGER;
  const integer = `WHEN 'integer' THEN iif(${sql} BETWEEN -${safe} AND ${safe}, ${sql}, '${DISGUISE}i' || ${sql})`;
  const text = textAsBytes ? `WHEN 'text' THEN '${DISGUISE}t' || hex(${sql})` : '';
  return `CASE typeof(${sql}) ${integer} ${text} ELSE ${sql} END`;
}

function undisguised(value: unknown): unknown {
  if (typeof value !== 'string' || value.charCodeAt(0) !== 1 || !value.startsWith(DISGUISE)) return value;
  const content = value.slice(DISGUISE.length + 1);
  if (value[DISGUISE.length] === 'i') return BigInt(content);
  const bytes = Buffer.from(content, 'hex');
  return isUtf8(bytes) ? bytes.toString() : new InvalidText(bytes);
}
