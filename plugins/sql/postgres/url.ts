import type { ClientConfig } from 'pg';
import { doubleQuote } from '../../shared/database/database.js';
import { checkSettings } from '../shared/url.js';

const CONNECT_SECONDS = 30;
const READ_BY_PG = [
  ...['host', 'port', 'user', 'password', 'options', 'application_name', 'fallback_application_name'],
  ...['ssl', 'sslmode', 'sslcert', 'sslkey', 'sslrootcert', 'sslnegotiation', 'uselibpqcompat', 'client_encoding'],
  ...['statement_timeout', 'lock_timeout', 'idle_in_transaction_session_timeout', 'query_timeout'],
];
/** As Prisma, JDBC and Go spell it. */
const SCHEMA_NAMES = ['schema', 'currentSchema', 'search_path'];
const READ_HERE = [...SCHEMA_NAMES, 'dbname', 'database', 'connect_timeout', 'channel_binding'];

export interface PostgresSettings {
  readonly config: ClientConfig;
  /** The schemas that the URL names, ready for `search_path`. */
  readonly searchPath: string | undefined;
}

export function postgresSettings(text: string, url: URL): PostgresSettings {
  const first = (...names: string[]): string | undefined =>
    names.map((name) => url.searchParams.get(name)).find(Boolean) ?? undefined;
  const decidesTls = first('ssl', 'sslmode', 'sslcert', 'sslrootcert') !== undefined;
  checkSettings(url, { names: [...READ_BY_PG, ...READ_HERE], decidesTls, tlsExample: 'sslmode=verify-full' });
  const config = {
    connectionString: withPortAndDatabase(text, url, first('port'), first('dbname', 'database')),
    connectionTimeoutMillis: Number(first('connect_timeout') ?? CONNECT_SECONDS) * 1000,
    enableChannelBinding: ['require', 'prefer'].includes(first('channel_binding') ?? ''),
    // A server that has vanished says no goodbye.
    keepAlive: true,
    keepAliveInitialDelayMillis: 15_000,
  };
  const schemas = first(...SCHEMA_NAMES)?.split(',');
  return { config, searchPath: schemas?.map((name) => doubleQuote(name.trim().replace(/^"(.*)"$/, '$1'))).join() };
}

/** pg reads no database from the query, and its older versions no port. */
function withPortAndDatabase(text: string, url: URL, port?: string, database?: string): string {
  return text.replace(/^(\w+:\/\/(?:[^/?#]*@)?)([^/?#]*)([^?#]*)/, (_, start: string, server: string, path: string) => {
    const hostname = url.hostname || (url.searchParams.has('host') ? 'localhost' : '');
    return start + (port && hostname ? `${hostname}:${port}` : server) + (database ? `/${encodeURI(database)}` : path);
  });
}

/** A path that already begins there is kept, since the schemas after it may hold extensions. */
export function useSearchPath(searchPath: string, { local }: { local: boolean }): string {
  const wanted = `E'${searchPath.replace(/['\\]/g, '$&$&')}'`;
  const isFirst = `'"' || replace(current_schema(), '"', '""') || '"' = ${wanted}`;
  return `SELECT set_config('search_path', CASE WHEN ${isFirst} THEN current_setting('search_path') ELSE ${wanted} END, ${local})`;
}
