// Compiles only if `tx` is exactly each client's own type.
import type { BetterSQLite3Database } from 'drizzle-orm/better-sqlite3';
import type { LibSQLDatabase } from 'drizzle-orm/libsql';
import type { MySql2Database } from 'drizzle-orm/mysql2';
import type { NodePgDatabase } from 'drizzle-orm/node-postgres';
import type { Knex } from 'knex';
import type { Kysely, Transaction as KyselyTransaction } from 'kysely';
import type { Pool as CallbackPool } from 'mysql2';
import type { Pool as MysqlPool, PoolConnection } from 'mysql2/promise';
import type { Pool, PoolClient } from 'pg';
import type { TransactionAdapter } from 'processor-thread';
import type { Sequelize, Transaction } from 'sequelize';
import type { DataSource, EntityManager } from 'typeorm';
import type { PrismaClient } from '../out/prisma/postgres/client.js';
import type { Account, Tx } from './client.js';

/** Unlike `extends`, this tells `any` from every other type. */
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
type All<Checks extends true[]> = Checks;
/** Drizzle has no short name for it. */
type DrizzleTx<Db extends { transaction(work: never): unknown }> = Parameters<Parameters<Db['transaction']>[0]>[0];

declare const prisma: PrismaClient;
export const extended = () => prisma.$extends({ client: { $shard: (): number => 1 } });
type Extended = ReturnType<typeof extended>;

export type Checked = All<
  [
    Same<Tx<Pool>, PoolClient>,
    Same<Tx<MysqlPool>, PoolConnection>,
    Same<Tx<CallbackPool>, PoolConnection>,
    Same<Tx<Knex>, Knex.Transaction>,
    Same<Tx<Kysely<{ accounts: Account }>>, KyselyTransaction<{ accounts: Account }>>,
    Same<Tx<NodePgDatabase>, DrizzleTx<NodePgDatabase>>,
    Same<Tx<MySql2Database>, DrizzleTx<MySql2Database>>,
    Same<Tx<LibSQLDatabase>, DrizzleTx<LibSQLDatabase>>,
    Same<Tx<BetterSQLite3Database>, BetterSQLite3Database>,
    Same<Tx<PrismaClient>['account'], PrismaClient['account']>,
    Same<Extract<keyof Tx<PrismaClient>, '$connect' | '$queryRaw'>, '$queryRaw'>,
    Same<ReturnType<Tx<Extended>['$shard']>, number>,
    Same<Tx<DataSource>, EntityManager>,
    Same<Tx<EntityManager>, EntityManager>,
    Same<Tx<Sequelize>, Transaction>,
    Same<Tx<TransactionAdapter<Account>>, Account>,
  ]
>;
