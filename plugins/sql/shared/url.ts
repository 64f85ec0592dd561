import { usageError } from '../../../lib/support/errors.js';
import { printWarning } from '../../../lib/support/print-warning.js';

/** These size or tune the pool of an ORM that shares the URL, and mean nothing to our one connection. */
const POOL_SETTINGS =
  /^(pool\w*|connection_?limit|pgbouncer|statement_cache_size|socket_timeout|keepalives\w*|reconnect|supa|sharedb)$/i;
const SAYS_WHERE = /host|port$|schema|path|^db|database|user|service|socket/i;
const SAYS_ENCRYPT = /ssl|tls/i;

const warned = new Set<string>();

/** Also takes `postgres://user@/db?host=/run/postgresql`, which has a user and no host. */
export function parseDatabaseUrl(text: string): URL | undefined {
  const parsable = URL.canParse(text) ? text : text.replace(/^(postgres(?:ql)?:\/\/)[^/?#]*@\//i, '$1/');
  return URL.canParse(parsable) ? new URL(parsable) : undefined;
}

/** With no secrets. */
export function nameOfUrl(url: URL): string {
  return `${url.protocol}//${url.host}${url.pathname}`;
}

/** One spelling for the usual ways to name this machine. */
export function serverAddress(host: string, port: number): string {
  return `${host.toLowerCase().replace(/^(127\.0\.0\.1|::1)$/, 'localhost')}:${port}`;
}

export interface KnownSettings {
  readonly names: readonly string[];
  /** Whether those turn TLS on, or off on purpose. */
  readonly decidesTls: boolean;
  /** How to ask for TLS. */
  readonly tlsExample: string;
}

/** Refuses a setting that would have sent rows elsewhere or encrypted them, and says so of any other that is unknown. */
export function checkSettings(url: URL, { names, decidesTls, tlsExample }: KnownSettings): void {
  for (const name of url.searchParams.keys()) {
    if (names.includes(name) || POOL_SETTINGS.test(name)) continue;
    const problem = `The URL ${nameOfUrl(url)} has the setting "${name}", which is not supported`;
    if (SAYS_ENCRYPT.test(name) ? !decidesTls : SAYS_WHERE.test(name)) {
      const advice = SAYS_ENCRYPT.test(name) ? `Use ${tlsExample}` : `The settings are: ${names.join(', ')}`;
      throw usageError(`${problem}. ${advice}.`);
    }
    if (warned.size < warned.add(problem).size) printWarning(`${problem}, and has no effect. Leave it out.`);
  }
}
