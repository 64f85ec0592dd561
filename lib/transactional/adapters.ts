import type { TransactionAdapter } from '../contracts/transaction-adapter.js';
import { usageError } from '../support/errors.js';

/** The transaction object of a database client, which `Transactional` hands to `process` as `tx`. */
// prettier-ignore
export type TransactionOf<Db> =
  // Prisma
  Db extends { $transaction(work: (tx: infer Tx) => never): unknown } ? Tx
  // Kysely
  : Db extends { selectFrom: unknown; transaction(): { execute(work: (tx: infer Tx) => never): unknown } } ? Tx
  // Sequelize
  : Db extends { getQueryInterface: unknown; transaction(): Promise<infer Tx> } ? Tx
  // TypeORM
  : Db extends { getRepository: unknown; transaction(level: never, work: (tx: infer Tx) => never): unknown } ? Tx
  // Drizzle on a synchronous driver
  : Db extends { $with: unknown; all(query: never): unknown[] } ? Db
  // knex, Drizzle, and an adapter
  : Db extends { transaction(work: (tx: infer Tx) => never): unknown } ? Tx
  // mysql2, with callbacks and with promises
  : Db extends { promise(): { getConnection(): Promise<infer Tx> } } ? Tx
  : Db extends { getConnection(): Promise<infer Tx> } ? Tx
  // pg
  : Db extends { connect(callback: (error: never, client: infer Tx, done: never) => void): void } ? NonNullable<Tx>
  : unknown;

/** A client or its transaction, as far as the adapters use them. Which methods it has is checked first. */
type Client = Readonly<Record<Method, <Result = Promise<unknown>>(...args: unknown[]) => Result>> & {
  readonly [field: string]: unknown;
};
// prettier-ignore
type Method =
  | 'transaction' | 'query' | 'raw' | 'execute' | 'all' | 'run' | 'withoutPlugins' | 'executeQuery'
  | '$transaction' | '$queryRawUnsafe' | '$executeRawUnsafe'
  | 'connect' | 'getConnection' | 'promise' | 'on' | 'off' | 'release' | 'destroy';
type Adapter = TransactionAdapter<Client>;

/** The longest that a timer can wait. Prisma would give up on a connection after 2 s, and on a transaction after 5 s. */
const PRISMA_LIMITS = { maxWait: 2 ** 31 - 1, timeout: 2 ** 31 - 1 };

/** Each client is known by its methods. TypeORM and Sequelize have those of an adapter too, so that comes last. */
const CLIENTS: readonly (readonly [methods: string[], adapt: (db: Client) => Adapter])[] = [
  [['$transaction', '$queryRawUnsafe'], prisma],
  [['transaction', 'selectFrom'], kysely],
  [['transaction', 'getQueryInterface'], sequelize],
  [['transaction', 'getRepository'], typeorm],
  [['transaction', '$with', 'all'], drizzleOnSqlite],
  [['transaction', '$with', 'execute'], drizzle],
  [['transaction', 'queryBuilder', 'raw'], knex],
  [['getConnection', 'execute', 'promise'], (pool) => mysql2(pool.promise<Client>())],
  [['getConnection', 'execute'], mysql2],
  [['connect', 'query', 'newClient'], pg],
  [['transaction', 'query'], (adapter) => adapter as unknown as Adapter],
];

/** How to open a transaction of `db`, and run SQL in it. */
export function adapterFor(db: unknown): TransactionAdapter {
  const client = Object(db) as Client;
  refuseUnsafe(client);
  const adapt = CLIENTS.find(([methods]) => has(client, ...methods))?.[1];
  if (adapt) return keepingErrors(adapt(client));
  throw usageError(
    'Transactional takes a pg or mysql2 pool, knex, Kysely, Drizzle, Prisma, a TypeORM DataSource or Sequelize. ' +
      'For another SQL client, pass an adapter: { transaction(work), query(tx, sql) }. See docs/orms.md.',
  );
}

function refuseUnsafe(db: Client): void {
  if (has(db, 'then')) throw usageError('Transactional was given a promise. Await it, and pass the client.');
  if (has(db, 'startSession') || [db._activeProvider, Object(db.options).type].includes('mongodb')) {
    throw usageError(
      'Transactional needs PostgreSQL, MySQL or SQLite. On MongoDB, run the processor without it, ' +
        'and make each write safe to repeat. See docs/orms.md.',
    );
  }
  if (db.isTransaction === true || has(db, '$with', 'rollback') || (has(db, 'getRepository') && db.queryRunner)) {
    throw usageError('Transactional opens its own transactions. Pass the client, not a transaction of it.');
  }
  const driver: unknown = has(db, '$with') ? Object(db.session).client : db;
  if (has(driver, 'escapeLiteral', 'connect') || has(driver, 'beginTransaction', 'changeUser')) {
    throw usageError(
      'Transactional needs a pool, since transactions on a single connection would mix. ' +
        'Use new pg.Pool() in place of new pg.Client(), or createPool() in place of createConnection().',
    );
  }
}

/** Where ROLLBACK fails too, some clients throw that error in place of the one that says what went wrong. */
function keepingErrors(adapter: Adapter): Adapter {
  return {
    async transaction(work) {
      let failure: { error: unknown } | undefined;
      try {
        return await adapter.transaction(async (tx) => {
          try {
            return await work(tx);
          } catch (error) {
            failure = { error };
            throw error;
          }
        });
      } catch (error) {
        throw failure ? failure.error : error;
      }
    },
    query: (tx, sql) => adapter.query(tx, sql),
  };
}

function pg(pool: Client): Adapter {
  return {
    async transaction(work) {
      const client = await pool.connect<Promise<Client>>();
      // The pool does not listen to a client that is checked out, and an 'error' that nobody hears ends the process.
      let lost: unknown;
      const onError = (error: unknown): void => void (lost ??= error);
      client.on<void>('error', onError);
      try {
        return await inTransaction(client, work, (sql) => client.query(sql), onError);
      } finally {
        if (!lost) client.off<void>('error', onError);
        client.release<void>(lost);
      }
    },
    query: async (tx, sql) => rowsOf(await tx.query(sql)),
  };
}

function mysql2(pool: Client): Adapter {
  return {
    async transaction(work) {
      const connection = await pool.getConnection<Promise<Client>>();
      const destroy = (): void => connection.destroy<void>();
      try {
        return await inTransaction(connection, work, (sql) => connection.query(sql), destroy);
      } finally {
        connection.release<void>();
      }
    },
    query: async (tx, sql) => rowsOf(await tx.query({ sql, rowsAsArray: false, nestTables: false })),
  };
}

function knex(db: Client): Adapter {
  return { transaction: (work) => db.transaction(work), query: async (tx, sql) => rowsOf(await tx.raw(sql)) };
}

function kysely(db: Client): Adapter {
  return {
    transaction: (work) => db.transaction<Client>().execute(work),
    async query(tx, sql) {
      const query = { kind: 'RawNode', sqlFragments: [sql], parameters: [] };
      const compiled = { sql, query, parameters: [], queryId: { queryId: 'processor-thread' } };
      return rowsOf(await tx.withoutPlugins<Client>().executeQuery(compiled));
    },
  };
}

function drizzle(db: Client): Adapter {
  return { transaction: (work) => db.transaction(work), query: async (tx, sql) => rowsOf(await tx.execute(sql)) };
}

/** A synchronous driver would commit at the first `await`. It has one connection, so `db` itself can be `tx`. */
function drizzleOnSqlite(db: Client): Adapter {
  return {
    transaction: (work) =>
      db.resultKind === 'sync' ? inTransaction(db, work, async (sql) => db.run(sql)) : db.transaction(work),
    query: async (tx, sql) => (isSelect(sql) ? tx.all(sql) : tx.run(sql)),
  };
}

function prisma(db: Client): Adapter {
  return {
    transaction: (work) => db.$transaction(work, PRISMA_LIMITS),
    query: (tx, sql) => (isSelect(sql) ? tx.$queryRawUnsafe(sql) : tx.$executeRawUnsafe(sql)),
  };
}

function typeorm(db: Client): Adapter {
  return { transaction: (work) => db.transaction(work), query: (tx, sql) => tx.query(sql) };
}

function sequelize(db: Client): Adapter {
  return {
    transaction: (work) => db.transaction(work),
    query: (transaction, sql) => db.query(sql, { transaction, type: isSelect(sql) ? 'SELECT' : 'RAW' }),
  };
}

/** `discard` hears of a failed ROLLBACK, after which the connection may still be in the transaction. */
async function inTransaction<T>(
  tx: Client,
  work: (tx: Client) => Promise<T>,
  run: (sql: string) => Promise<unknown>,
  discard: (error: unknown) => void = () => {},
): Promise<T> {
  await run('BEGIN');
  try {
    const result = await work(tx);
    await run('COMMIT');
    return result;
  } catch (error) {
    await run('ROLLBACK').catch(discard);
    throw error;
  }
}

/** pg gives `{ rows }`, mysql2 gives `[rows, fields]`, and the other drivers give the rows. */
function rowsOf(result: unknown): unknown {
  if (!Array.isArray(result)) return Object(result).rows;
  return Array.isArray(result[0]) ? result[0] : result;
}

function isSelect(sql: string): boolean {
  return /^\s*SELECT\b/i.test(sql);
}

function has(value: unknown, ...methods: string[]): boolean {
  return methods.every((method) => typeof Object(value)[method] === 'function');
}
