import type { Client, ClientConfig } from 'pg';
import { settlesWithin } from '../../../lib/support/awaitable.js';
import { missingPeer } from '../../../lib/support/optional-peer.js';
import { printWarning } from '../../../lib/support/print-warning.js';
import { useSearchPath, type PostgresSettings } from '../../sql/postgres/url.js';

/** int8, int2, int4, float4, float8 and numeric. */
const NUMBER_TYPES = new Set([20, 21, 23, 700, 701, 1700]);
/** A machine that vanishes says no goodbye. With these the server frees its locks within about half a minute. */
const SETTINGS = `SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
  SET tcp_user_timeout = 30000; SET synchronous_commit = on; SET default_transaction_isolation = 'read committed'`;
/** A pooler in session mode that has no second server connection to give keeps a client waiting. */
const PROBE_MS = 2000;
const PROBE_ROUNDS = 3;

export interface Session {
  readonly client: Client;
  readonly schema: string;
  /** A pooler gives its transactions to whichever server session is free. */
  readonly isShared: boolean;
  readonly locks: Set<string>;
  lost: boolean;
}

export async function openSession({ config, searchPath }: PostgresSettings): Promise<Session> {
  const client = await connect(config);
  const session = { client, schema: '', isShared: false, locks: new Set<string>(), lost: false };
  client.on('error', () => (session.lost = true));
  try {
    session.isShared = await sharesSessions(client, config);
    // Settings would stay behind for the pooler's other clients.
    if (!session.isShared) await client.query(SETTINGS);
    if (searchPath !== undefined && !session.isShared) await enterSchema(client, searchPath);
    session.schema = String((await client.query('SELECT current_schema() AS name')).rows[0].name);
    return session;
  } catch (error) {
    await client.end().catch(() => {});
    throw error;
  }
}

async function connect(config: ClientConfig): Promise<Client> {
  const { default: pg } = await import('pg').catch(missingPeer('pg', 'A journal in PostgreSQL'));
  const getTypeParser = (type: number): unknown => (NUMBER_TYPES.has(type) ? Number : pg.types.getTypeParser(type));
  const client = new pg.Client({ ...config, types: { getTypeParser: getTypeParser as typeof pg.types.getTypeParser } });
  client.on('error', () => void client.end().catch(() => {}));
  try {
    await client.connect();
    return client;
  } catch (error) {
    await client.end().catch(() => {});
    throw error;
  }
}

/**
 * A pooler greets a client with a process id of its own making. In transaction mode a second client then gets the
 * session that the first has just used, or the first gets another.
 */
async function sharesSessions(client: Client, config: ClientConfig): Promise<boolean> {
  const idOf = async (asked: Client): Promise<number> =>
    (await asked.query('SELECT pg_backend_pid() AS id')).rows[0].id;
  const first = await idOf(client);
  if (first === (client as Client & { processID?: number }).processID) return false;
  const other = await connect(config);
  let isShared = false;
  const probe = async (): Promise<void> => {
    // A pooler in statement mode refuses a transaction.
    isShared = await other.query('BEGIN').then(
      () => false,
      (error: NodeJS.ErrnoException) => /statement pooling/.test(error.message),
    );
    isShared ||= (await idOf(other)) === first;
    for (let round = 0; round < PROBE_ROUNDS; round++) isShared ||= (await idOf(client)) !== first;
    await other.query('ROLLBACK');
  };
  await settlesWithin(probe(), PROBE_MS);
  other.connection.stream.destroy();
  return isShared;
}

/** The first release took no notice of the schema in a URL, and a journal that it made stays in use. */
async function enterSchema(client: Client, searchPath: string): Promise<void> {
  const sql =
    "SELECT schemaname FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'processor_journal'";
  const find = async (): Promise<string | undefined> => (await client.query(sql)).rows[0]?.schemaname;
  const unnamed = await find();
  await client.query(useSearchPath(searchPath, { local: false }));
  if (unnamed === undefined || (await find())) return;
  await client.query('RESET search_path');
  printWarning(
    `The journal's URL names the schema ${searchPath}, but the journal that is in "${unnamed}" already is used. For a ` +
      'new one in the other, write ?options=-csearch_path=NAME in the URL.',
  );
}
