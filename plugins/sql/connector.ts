import type { EventEmitter } from 'node:events';
import type { Knex } from 'knex';
import type { Connection } from 'mysql2';
import type { Client } from 'pg';
import { isMysqlLoss, isPostgresLoss, markReached, onceReached } from '../../lib/support/connection-loss.js';
import { usageError } from '../../lib/support/errors.js';
import { missingPeer } from '../../lib/support/optional-peer.js';
import type { Connector, Database } from '../shared/database/database.js';
import { failedTo } from '../shared/database/explain-failure.js';
import { withDatabase } from '../shared/database/reconnecting.js';
import { listTables } from '../shared/database/table-query.js';
import { sqliteConnector } from '../sqlite/database.js';
import { mysqlSettings } from './mysql/url.js';
import { postgresSettings } from './postgres/url.js';
import type { Pool } from './shared/pool.js';
import { nameOfUrl, parseDatabaseUrl } from './shared/url.js';

/**
 * A `postgres://`, `mysql://`, `mariadb://` or `sqlite:` URL, or a knex instance, which is borrowed and left open.
 *
 * Besides the settings of pg, a PostgreSQL URL takes `schema`, `currentSchema`, `search_path`, `dbname`,
 * `connect_timeout` and `channel_binding`. Besides those of mysql2, a MySQL URL takes `ssl-mode`, `ssl-ca`, `ssl-cert`,
 * `ssl-key`, `sslaccept`, `user`, `password` and `socket`.
 *
 * A knex instance lends one connection at a time, and gets it back with its settings unchanged. Its `wrapIdentifier`,
 * `postProcessResponse` and type parsers are not used.
 */
export type SqlDatabase = string | { readonly client: unknown; raw(sql: string): unknown };

const SERVERS = {
  pg: {
    title: 'PostgreSQL',
    packages: 'knex pg',
    load: (missing: (cause: unknown) => never) => import('pg').catch(missing),
    isLoss: isPostgresLoss,
    open: async (pool: Pool<Client>, searchPath?: string) =>
      new (await import('./postgres/database.js')).PostgresDatabase(pool, searchPath),
  },
  mysql2: {
    title: 'MySQL',
    packages: 'knex mysql2',
    load: (missing: (cause: unknown) => never) => import('mysql2').catch(missing),
    isLoss: isMysqlLoss,
    open: async (pool: Pool<Connection>) => (await import('./mysql/database.js')).openMysql(pool),
  },
};

type Driver = keyof typeof SERVERS;

const DRIVERS = new Map<string, Driver>([
  ['postgres:', 'pg'],
  ['postgresql:', 'pg'],
  ['mysql:', 'mysql2'],
  ['mariadb:', 'mysql2'],
]);

export function sqlConnector(owner: string, database: SqlDatabase): Connector {
  if (typeof database === 'string') return urlConnector(owner, database);
  const client = (database as Partial<Knex> | undefined)?.client as Knex.Client | undefined;
  if (typeof client?.acquireConnection !== 'function') throw wrongDatabase(owner);
  if ((database as Knex).isTransaction) {
    throw usageError(`${owner} runs transactions of its own. Give it the knex instance, not a transaction.`);
  }
  return knexConnector(owner, client);
}

/** The tables and views of a database, for a message that asks which one is meant. */
export function tablesOf(connector: Connector): Promise<string[]> {
  return withDatabase(connector, listTables).catch(failedTo('read', connector.name));
}

/** The path in a `sqlite:` URL. */
export function sqlitePathOf(url: string): string | undefined {
  return /^sqlite3?:(?:\/\/)?(.+)/is.exec(url)?.[1];
}

function urlConnector(owner: string, text: string): Connector {
  const file = sqlitePathOf(text);
  if (file) return sqliteConnector(file);
  const url = parseDatabaseUrl(text);
  const driver = url && DRIVERS.get(url.protocol);
  if (!url || !driver) throw wrongDatabase(owner);
  const { title, packages, load, isLoss, open } = SERVERS[driver];
  // The driver gets the URL, since knex's own parser knows fewer of its forms.
  const postgres = driver === 'pg' ? postgresSettings(text, url) : undefined;
  const [preferred, withoutTls] = postgres ? [postgres.config] : mysqlSettings(url);
  const openWith = async (connection: object | undefined): Promise<Database> => {
    const missing = missingPeer(packages, title);
    const [{ default: knex }] = await Promise.all([import('knex').catch(missing), load(missing)]);
    // Left alone, knex prints to standard output, where it would mix with data. Its errors are thrown as well.
    const log = { warn: () => {}, error: () => {}, deprecate: () => {}, debug: () => {} };
    const instance = knex({ client: driver, connection: { ...connection }, pool: { min: 0, max: 1 }, log });
    const pool = poolOf<never>(instance.client as Knex.Client, text, () => instance.destroy());
    return open(pool, postgres?.searchPath);
  };
  return {
    name: nameOfUrl(url),
    identity: () => text,
    isLoss: onceReached(text, isLoss),
    open: () =>
      openWith(preferred).catch((error: NodeJS.ErrnoException) => {
        if (withoutTls && error.code === 'HANDSHAKE_NO_SSL_SUPPORT') return openWith(withoutTls);
        throw error;
      }),
  };
}

function knexConnector(owner: string, client: Knex.Client): Connector {
  const settings = (client.connectionSettings ?? {}) as { filename?: string; database?: string };
  if (client.driverName === 'better-sqlite3') {
    throw usageError(
      `${owner} opens SQLite with the sqlite3 package. In one process, that and better-sqlite3 do not see each ` +
        `other's locks and can corrupt the file. Make the knex instance with client: 'sqlite3'.`,
    );
  }
  if (client.driverName === 'sqlite3') {
    if (settings.filename && !settings.filename.includes(':memory:')) return sqliteConnector(settings.filename);
    throw usageError(`${owner} opens its own connection to SQLite, so the database must be a file.`);
  }
  if (!Object.hasOwn(SERVERS, client.driverName)) {
    throw usageError(`${owner} works with the knex clients pg, mysql2 and sqlite3, but not with ${client.driverName}.`);
  }
  const { title, isLoss, open } = SERVERS[client.driverName as Driver];
  return {
    name: `the ${title} database ${settings.database ?? ''}`.trimEnd(),
    identity: () => client,
    isLoss: onceReached(client, isLoss),
    open: () => open(poolOf<never>(client, client, async () => {})),
  };
}

/** The connections are of whichever driver the client was made for, which only the caller knows. */
function poolOf<Connection extends EventEmitter>(
  client: Knex.Client,
  database: string | object,
  close: () => Promise<void>,
): Pool<Connection> {
  // A driver's own pool does not listen to a connection that it has lent. The next query reports the loss.
  const ignore = (): void => {};
  return {
    isOwn: typeof database === 'string',
    async acquire() {
      const connection = (await client.acquireConnection()) as Connection;
      markReached(database);
      return connection.on('error', ignore);
    },
    release: (connection) => client.releaseConnection(connection.off('error', ignore)) as Promise<void>,
    close,
  };
}

/** Does not show the value, which may hold a password in a form that nothing would recognise. */
function wrongDatabase(owner: string): Error {
  return usageError(
    `The database of ${owner} must be a knex instance, or a URL that starts with postgres://, mysql://, mariadb:// or ` +
      `sqlite:. In a password, write / as %2F, ? as %3F and # as %23.`,
  );
}
