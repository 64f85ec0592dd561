import { digestOf } from './identity.js';
import type { LossTest } from './reconnect.js';

const NETWORK = /^(ECONN(RESET|REFUSED|ABORTED)|EPIPE|ETIMEDOUT|E(HOST|NET)(UNREACH|DOWN)|ENOTFOUND|EAI_AGAIN)$/;
/** A connection exception, a server that is stopping or starting, a session that timed out, or no free connection. */
const POSTGRES_STATES = /^(08...|57P0[1235]|25P03|53300)$/;
/** What pg says, with no code, of a socket that has closed or never opened. */
const POSTGRES_MESSAGES = /^(Connection terminated|timeout expired)|is not queryable$/;
/** Too many connections, a shutdown, a broken socket, a killed connection, an idle one, a cluster node not ready. */
const MYSQL_NUMBERS = [1040, 1047, 1053, 1152, 1158, 1159, 1160, 1161, 1927, 4031];
const MYSQL_READ_ONLY = [1290, 1792, 1836];

interface DriverError extends NodeJS.ErrnoException {
  readonly errors?: readonly unknown[];
}

const reachedUrls = new Set<string>();
const reachedClients = new WeakSet<object>();

/** Notes that the database of a URL or a knex client has answered. Only such a one is ever waited for. */
export function markReached(database: string | object): void {
  if (typeof database === 'string') reachedUrls.add(digestOf(database));
  else reachedClients.add(database);
}

export function onceReached(database: string | object, isLoss: LossTest): LossTest {
  return (error, state) =>
    isLoss(error, state) &&
    (typeof database === 'string' ? reachedUrls.has(digestOf(database)) : reachedClients.has(database));
}

/** During a failover, the name may lead to the old primary for a while, which by then is read-only. */
export const isPostgresLoss: LossTest = (error, { waiting }) => {
  const { code = '', message } = Object(error) as DriverError;
  if (waiting && code === '25006') return true;
  return isNetworkLoss(error) || POSTGRES_STATES.test(code) || (!code && POSTGRES_MESSAGES.test(message));
};

export const isMysqlLoss: LossTest = (error, { waiting }) => {
  const { code, errno = 0, message } = Object(error) as DriverError;
  if (waiting && MYSQL_READ_ONLY.includes(errno)) return true;
  const isClosed = code === 'PROTOCOL_CONNECTION_LOST' || (!code && /in closed state$/.test(message));
  return isNetworkLoss(error) || isClosed || MYSQL_NUMBERS.includes(errno);
};

/** A server that has stopped takes the file of its Unix socket with it. */
function isNetworkLoss(error: unknown): boolean {
  const { code = '', syscall, errors } = Object(error) as DriverError;
  return NETWORK.test(code) || (code === 'ENOENT' && syscall === 'connect') || (errors?.some(isNetworkLoss) ?? false);
}
