import { setTimeout as sleep } from 'node:timers/promises';
import type { Database, Replica } from '../../shared/database/database.js';

/** Time enough for a standby that keeps up to replay what it has just received. */
const REPLAY_MS = 50;
const NO_RIGHT = 'this user may not see it. Have an administrator run: GRANT pg_monitor TO the_user';

const placeOf = (lsn: string): string => `(${lsn} - '0/0')::text`;
const millisecondsOf = (interval: string): string => `(extract(epoch FROM ${interval}) * 1000)::float8`;

/** The standbys that stream from a primary, or the standby itself, which is then called `ownName`. */
export async function postgresReplicas(database: Database, ownName: string): Promise<Replica[]> {
  const [isStandby] = (await database.select(['pg_is_in_recovery()'], ''))[0]!;
  if (!isStandby) return standbysOf(database);
  const first = await stateOfStandby(database, ownName);
  if (first.lagMs === 0) return [first];
  // After a quiet spell the last commit that it replayed is old, although what it has still to replay is new.
  await sleep(REPLAY_MS);
  const second = await stateOfStandby(database, ownName);
  return [second.log.replayed >= first.log.end ? { ...second, lagMs: 0 } : second];
}

/** Backups replay nothing, and logical consumers may confirm nothing while their tables are quiet. */
async function standbysOf(database: Database): Promise<Replica[]> {
  const rows = await database.select(
    [
      ...['state', 'pid', `concat_ws(' at ', nullif(application_name, ''), host(client_addr))`],
      ...[placeOf('replay_lsn'), placeOf('pg_current_wal_flush_lsn()'), millisecondsOf('replay_lag')],
    ],
    `FROM pg_stat_replication WHERE (state IS NULL OR replay_lsn IS NOT NULL)
     AND NOT EXISTS (SELECT FROM pg_replication_slots WHERE active_pid = pid AND slot_type = 'logical')`,
  );
  if (rows.some(([state]) => state === null)) throw new Error(NO_RIGHT);
  if (rows.length === 0) throw new Error('it is a primary, and no standby is connected to it.');
  return (rows as [string, number, string, string, string, number | null][]).map(
    ([, session, name, replayed, end, lagMs]) => {
      const log = { session, replayed: BigInt(replayed), end: BigInt(end) };
      // The server goes on showing the last lag for a while after a standby has caught up.
      return { name: name || String(session), lagMs: log.replayed >= log.end ? 0 : (lagMs ?? 0), log };
    },
  );
}

async function stateOfStandby(database: Database, name: string): Promise<Replica & Required<Pick<Replica, 'log'>>> {
  const [row] = await database.select(
    [
      ...['status', 'pid', placeOf('pg_last_wal_replay_lsn()')],
      placeOf('greatest(pg_last_wal_replay_lsn(), pg_last_wal_receive_lsn(), latest_end_lsn)'),
      millisecondsOf('clock_timestamp() - coalesce(pg_last_xact_replay_timestamp(), pg_postmaster_start_time())'),
    ],
    'FROM (SELECT) one LEFT JOIN pg_stat_wal_receiver ON true',
  );
  const [status, session, replayed, end, lagMs] = row as [string | null, number | null, string, string, number | null];
  if (session !== null && status === null) throw new Error(NO_RIGHT);
  const log = { session: session ?? 0, replayed: BigInt(replayed), end: BigInt(end) };
  if (status !== 'streaming') return { name, lagMs: 0, log, stopped: 'is not streaming from its primary' };
  return { name, lagMs: log.replayed >= log.end ? 0 : (lagMs ?? 0), log };
}
