import type { ThrottleCondition } from '../../lib/contracts/throttle.js';
import { settlesWithin } from '../../lib/support/awaitable.js';
import { aNumber, checkOptions } from '../../lib/support/check-options.js';
import { messageOf, ProcessorError, usageError } from '../../lib/support/errors.js';
import { formatDuration } from '../../lib/support/format.js';
import type { Connector, Database, Replica } from '../shared/database/database.js';
import { sqlConnector, type SqlDatabase } from './connector.js';

const DEFAULT_MAX_MS = 5000;
const DAY_MS = 86_400_000;
/** A throttle asks before every attempt, and one reading answers for this long. */
const FRESH_MS = 250;
/** A server that has stopped answering must not keep a run from ending. */
const CLOSING_MS = 2000;

/** The options of `replicationLag`. */
export interface ReplicationLagOptions {
  /** The milliseconds that a replica may be behind. Default 5000. */
  readonly max?: number | undefined;
}

/**
 * A condition for `Throttle` that holds a run back while a replica is too far behind, or has stopped. It takes
 * PostgreSQL's primary or its standbys, or the replicas of MySQL or MariaDB.
 *
 * In PostgreSQL the user needs `pg_monitor`, and a primary does not report logical subscribers, nor a standby that has
 * disconnected. In MySQL the user needs `REPLICATION CLIENT`, and in MariaDB `REPLICA MONITOR`.
 *
 * It asks each server at most four times a second. A standby must stream from its primary, and MySQL reports whole
 * seconds. A replica that has replayed everything has no lag, however long its primary has been idle.
 */
export function replicationLag(
  servers: SqlDatabase | readonly SqlDatabase[],
  options: ReplicationLagOptions = {},
): ThrottleCondition {
  checkOptions('replicationLag', options, { max: aNumber(0, DAY_MS) });
  const { max = DEFAULT_MAX_MS } = options;
  const monitors = [servers].flat().map((server) => new LagMonitor(sqlConnector('replicationLag', server)));
  if (monitors.length === 0) throw usageError('replicationLag needs a server to ask, but its list is empty.');
  let latest: { readonly reason: string | false; readonly at: number } | undefined;
  let reading: Promise<string | false> | undefined;

  const read = async (): Promise<string | false> => {
    const readings = monitors.map((monitor) => monitor.read());
    await Promise.allSettled(readings);
    const replicas = (await Promise.all(readings)).flat();
    latest = { reason: reasonToWait(replicas, max), at: performance.now() };
    return latest.reason;
  };
  const condition = (): string | false | Promise<string | false> =>
    latest && performance.now() - latest.at < FRESH_MS
      ? latest.reason
      : (reading ??= read().finally(() => (reading = undefined)));
  const close = async (): Promise<void> => {
    latest = undefined;
    const closeAll = (): Promise<unknown> => Promise.all(monitors.map((monitor) => monitor.close()));
    await settlesWithin(reading ? reading.then(closeAll, closeAll) : closeAll(), CLOSING_MS);
  };
  return Object.assign(condition, { close });
}

function reasonToWait(replicas: readonly Replica[], max: number): string | false {
  const stopped = replicas.find((replica) => replica.stopped);
  if (stopped) return `replica ${stopped.name} ${stopped.stopped}`;
  const last = replicas.reduce((one, other) => (other.lagMs > one.lagMs ? other : one));
  return last.lagMs > max && `replica ${last.name} is ${formatDuration(last.lagMs)} behind`;
}

/** Asks one server, over a connection that is opened when it is first needed. */
class LagMonitor {
  readonly #connector: Connector;
  #database: Database | undefined;
  /** For each replica, a place in the log that it has not reached, and when that was first seen. */
  #awaited = new Map<string, { readonly place: bigint; readonly since: number }>();

  constructor(connector: Connector) {
    if (!connector.isLoss)
      throw usageError('replicationLag needs PostgreSQL, MySQL or MariaDB. SQLite has no replicas.');
    this.#connector = connector;
  }

  async read(): Promise<Replica[]> {
    const { name } = this.#connector;
    try {
      this.#database ??= await this.#connector.open('read');
      return this.#withStalls(await this.#database.replicas!());
    } catch (cause) {
      const message = `Cannot read the replication lag from ${name}: ${messageOf(cause)}`;
      throw new ProcessorError('ERR_REPLICATION_LAG', message, { cause });
    }
  }

  async close(): Promise<void> {
    const database = this.#database;
    this.#database = undefined;
    await database?.close();
  }

  /** A server's own figure stands still while a replica says nothing. One that waits for a place is at least that late. */
  #withStalls(replicas: readonly Replica[]): Replica[] {
    const [now, before] = [performance.now(), this.#awaited];
    this.#awaited = new Map();
    return replicas.map((replica) => {
      const { name, log, lagMs } = replica;
      if (!log || log.replayed >= log.end) return replica;
      const id = `${name} ${log.session}`;
      const earlier = before.get(id);
      const awaited = earlier && log.replayed < earlier.place ? earlier : { place: log.end, since: now };
      this.#awaited.set(id, awaited);
      return { ...replica, lagMs: Math.max(lagMs, now - awaited.since) };
    });
  }
}
