import { createHash } from 'node:crypto';
import { ProcessorError } from '../../../lib/support/errors.js';
import { Reconnector, type ReconnectContext } from '../../../lib/support/reconnect.js';
import type { Connector, Database } from './database.js';

/** The part of a database that only reads, and so may be asked again. */
export type Readable = Pick<
  Database,
  'dialect' | 'tableNames' | 'describe' | 'describeQuery' | 'select' | 'selectMany' | 'stream' | 'place' | 'close'
>;

export function reconnectorOf(connector: Connector, context: ReconnectContext | undefined): Reconnector {
  return new Reconnector(connector.name, connector.isLoss ?? (() => false), context);
}

/** Opens a database whose reads wait for a server that has gone away. */
export async function openForReading(connector: Connector, context?: ReconnectContext): Promise<Readable> {
  if (!connector.isLoss) return connector.open('read');
  const reconnector = reconnectorOf(connector, context);
  const database = await reconnector.run(() => connector.open('read'));
  return {
    dialect: database.dialect,
    tableNames: () => reconnector.run(() => database.tableNames()),
    describe: (table) => reconnector.run(() => database.describe(table)),
    describeQuery: (sql) => reconnector.run(() => database.describeQuery(sql)),
    select: (expressions, rest) => reconnector.run(() => database.select(expressions, rest)),
    selectMany: (expressions, rest, sent) => reconnector.run(() => database.selectMany(expressions, rest, sent)),
    stream: (sql, width, pages) => resumedStream(reconnector, () => database.stream(sql, width, pages)),
    place: () => reconnector.run(async () => (await database.place?.()) ?? connector.name),
    close: () => database.close(),
  };
}

export async function withDatabase<T>(
  connector: Connector,
  work: (database: Readable) => Promise<T>,
  context?: ReconnectContext,
): Promise<T> {
  const database = await openForReading(connector, context);
  try {
    return await work(database);
  } finally {
    await database.close();
  }
}

export async function placeOf(connector: Connector, context?: ReconnectContext): Promise<string | undefined> {
  return connector.place?.() ?? withDatabase(connector, async (database) => database.place?.(), context);
}

/** A result is lost with its connection. The query runs again, and goes on if it begins with the very same rows. */
async function* resumedStream(
  reconnector: Reconnector,
  start: () => AsyncIterable<unknown[][]>,
): AsyncGenerator<unknown[][]> {
  const given = new RowDigest();
  let result = start()[Symbol.asyncIterator]();
  const next = async (): Promise<unknown[][] | undefined> => (await result.next()).value as unknown[][] | undefined;
  const catchUp = async (): Promise<unknown[][] | undefined> => {
    result = start()[Symbol.asyncIterator]();
    const again = new RowDigest();
    let page: unknown[][] | undefined = [];
    while (again.count < given.count && (page = await next())) again.add(page.splice(0, given.count - again.count));
    if (again.value === given.value) return page?.length ? page : next();
    throw new ProcessorError(
      'ERR_DATABASE',
      `The connection was lost after ${given.count} rows of a query, which no longer begins with the same rows. Give ` +
        'it an ORDER BY that new rows come last in, or read a table that has a key.',
    );
  };
  try {
    for (let page; (page = await reconnector.run((again) => (again ? catchUp() : next())));) {
      given.add(page);
      yield page;
    }
  } finally {
    await result.return?.();
  }
}

/** The same for the same rows, however they are cut into pages. */
class RowDigest {
  count = 0;
  readonly #hash = createHash('sha1');

  get value(): string {
    return this.#hash.copy().digest('hex');
  }

  add(rows: readonly unknown[][]): void {
    this.count += rows.length;
    if (rows.length > 0) this.#hash.update(`${rows.map((row) => row.map(textOf).join('\0')).join('\0')}\0`);
  }
}

function textOf(value: unknown): unknown {
  return Buffer.isBuffer(value) ? value.toString('latin1') : value;
}
