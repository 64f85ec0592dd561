import { createHash } from 'node:crypto';
import { defineSource, type Batch, type ReadContext, type Source } from '../../../lib/contracts/source.js';
import type { ColumnSchema, TableSchema } from '../../../lib/contracts/table-schema.js';
import { anObject, aWholeNumber, checkValue } from '../../../lib/support/check-options.js';
import { preview, usageError } from '../../../lib/support/errors.js';
import type { ReconnectContext } from '../../../lib/support/reconnect.js';
import type { Row } from '../../../lib/support/rows.js';
import type { Column, Connector } from './database.js';
import { failedTo } from './explain-failure.js';
import { inlineParams } from './inline-params.js';
import { storePlace } from './keyset.js';
import type { QuerySourceOptions, SqlSourceOptions, TableSourceOptions } from './options.js';
import { pageSizer } from './read-pages.js';
import { readTable, type Cursor } from './read-table.js';
import { openForReading, placeOf, withDatabase, type Readable } from './reconnecting.js';
import { resolveQuery, type KeyRange, type TableQuery } from './table-query.js';
import { batchMaker } from './to-batch.js';

/** SQL whose result may change while the data does not. */
const VOLATILE = /\b(now|random\w*|current_\w+)\b|(date|time|julianday|unixepoch)\(\s*\)/i;

/** A source that can be cut into parts, for workers to read each by themselves. */
export interface TableSource<R> extends Source<R> {
  /** Cuts the rows by key into ranges of about `size` rows. A table with no key is one range. */
  ranges(size: number): Promise<KeyRange[]>;
  /** The rows of one range. */
  slice(range: KeyRange): Source<R>;
}

/** What a table and a query each make of an open database. */
interface Reader {
  /** The SQL that decides which rows come, and in what order. */
  readonly sql: string;
  /** The FROM and WHERE clauses that count them. */
  readonly from: string;
  schema(): Promise<TableSchema>;
  batches(cursor: unknown, fetchesAhead: boolean): AsyncIterable<Batch<Row>>;
}

type MakeReader = (database: Readable) => Promise<Reader>;
type Question<T> = (reader: Reader, database: Readable) => Promise<T>;

export function databaseSource<R>(connector: Connector, options: SqlSourceOptions): Source<R> {
  if (options.query !== undefined) {
    return sourceOf(connector, `a query of ${connector.name}`, (database) => queryReader(database, options));
  }
  const name = `${options.table} in ${connector.name}`;
  const part = (range?: KeyRange): Source<R> =>
    sourceOf(connector, name, (database) => tableReader(database, options, range));
  return Object.assign(part(), {
    async ranges(size: number) {
      checkValue('The size of a range', size, aWholeNumber(1));
      return withDatabase(connector, async (database) =>
        cutRanges(database, await resolveQuery(database, options, undefined), size),
      ).catch(failedTo('read', name));
    },
    slice(range: KeyRange) {
      checkValue('The range of a slice', range, anObject);
      return part(range);
    },
  }) satisfies TableSource<R>;
}

function sourceOf<R>(connector: Connector, name: string, makeReader: MakeReader): Source<R> {
  const fail = failedTo('read', name);
  const ask = <T>(question: Question<T>, context?: ReconnectContext): Promise<T> =>
    withDatabase(connector, async (database) => question(await makeReader(database), database), context).catch(fail);

  return defineSource<R>({
    name,
    async *batches(context: ReadContext) {
      const { cursor, signal, overlapsReads = false } = context;
      // A read locks a SQLite file for a moment, which a plain loop that writes to it does not expect.
      const fetchesAhead = overlapsReads || connector.isLoss !== undefined;
      const database = await openForReading(connector, context).catch(fail);
      try {
        for await (const batch of (await makeReader(database)).batches(cursor, fetchesAhead)) {
          yield batch as Batch<R>;
          if (signal.aborted) return;
        }
      } catch (error) {
        fail(error);
      } finally {
        await database.close();
      }
    },
    total: (context) => ask(({ from }, database) => count(database, from), context),
    schema: (context) => ask((reader) => reader.schema(), context),
    fingerprint: (context) => ask(async ({ sql }) => createHash('sha256').update(sql).digest('hex'), context),
    place: (context) => placeOf(connector, context).catch(fail),
    revision: async () =>
      connector.revision && ask(async ({ sql }) => (VOLATILE.test(sql) ? undefined : connector.revision?.())),
  });
}

async function tableReader(database: Readable, options: TableSourceOptions, range?: KeyRange): Promise<Reader> {
  const query = await resolveQuery(database, options, range);
  const { columns, table, order } = query;
  const hasKey = !table.keysMayRepeat && table.primaryKey.every((key) => columns.some(({ name }) => name === key));
  return {
    // A column that is added to the table does not make a cursor wrong.
    sql: `SELECT ${options.select ? query.expressions.join(', ') : '*'} ${query.from()} ${order.orderBy}`,
    from: query.from(),
    schema: async () => ({
      columns: columns.map(schemaOf),
      primaryKey: hasKey ? table.primaryKey : [],
      ...(table.extras?.length && { extras: table.extras }),
    }),
    batches: (cursor, fetchesAhead) =>
      readTable(database, query, options.pageSize, { cursor: (cursor ?? undefined) as Cursor, fetchesAhead }),
  };
}

async function queryReader(database: Readable, { query, params, pageSize }: QuerySourceOptions): Promise<Reader> {
  const statement = inlineParams(database.dialect, query, params).trimEnd();
  // The line break ends a comment.
  const sql = `${statement.endsWith(';') ? statement.slice(0, -1) : statement}\n`;
  const describe = async (): Promise<Column[]> => {
    const columns = await database.describeQuery(sql);
    const twice = columns.find(({ name }, index) => columns.findIndex((other) => other.name === name) !== index);
    if (twice) throw usageError(`The query gives two columns named ${preview(twice.name)}. Rename one with AS.`);
    return columns;
  };
  return {
    sql,
    from: `FROM (${sql}) counted`,
    schema: async () => ({ columns: (await describe()).map(schemaOf), primaryKey: [] }),
    async *batches() {
      const columns = await describe();
      const toBatch = batchMaker(columns);
      for await (const rows of database.stream(sql, columns.length, pageSizer(pageSize))) yield toBatch(rows);
    },
  };
}

async function cutRanges(database: Readable, query: TableQuery, size: number): Promise<KeyRange[]> {
  const { key } = query;
  const ranges: KeyRange[] = [];
  for (let start: unknown[] | undefined; ;) {
    const from = query.from(start && key?.after(start));
    const after = start && { after: storePlace(start) };
    const edge = `${from} ${key?.orderBy} LIMIT 2 OFFSET ${size - 1}`;
    const [end, next] = key ? await database.select(key.expressions, edge) : [];
    if (!end || !next) return [...ranges, { ...after, count: await count(database, from) }];
    ranges.push({ ...after, through: storePlace(end), count: size });
    start = end;
  }
}

async function count(database: Readable, from: string): Promise<number> {
  return Number((await database.select(['count(*)'], from))[0]![0]);
}

function schemaOf({ readAs, sortAs, isGenerated, keepsBlank, labels, elementType, ...schema }: Column): ColumnSchema {
  return schema;
}
