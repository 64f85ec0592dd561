import type { Row } from '../../../lib/support/rows.js';
import type { Replica } from '../../shared/database/database.js';
import type { Session } from './session.js';

const SYNTAX_ERROR = 1064;
/** MariaDB shows every source only when asked for ALL, and old servers know only the last. */
const SPELLINGS = ['SHOW ALL REPLICAS STATUS', 'SHOW REPLICA STATUS', 'SHOW SLAVE STATUS'];

/** The server itself, once for each source that it replicates. */
export async function mysqlReplicas(session: Session): Promise<Replica[]> {
  const sources = await statusOf(session);
  if (sources.length === 0) throw new Error('it is not a replica. Name the replicas, and not their source.');
  return sources.map((status) => {
    const channel = String(status.Channel_Name ?? status.Connection_name ?? '');
    const name = channel ? `${session.address} (${channel})` : session.address;
    const seconds = status.Seconds_Behind_Source ?? status.Seconds_Behind_Master ?? null;
    const isReceiving = (status.Replica_IO_Running ?? status.Slave_IO_Running) === 'Yes';
    if (isReceiving && seconds !== null) return { name, lagMs: Number(seconds) * 1000 };
    // The text of an error may quote a row.
    const error = Number(status.Last_SQL_Errno) || Number(status.Last_IO_Errno);
    return { name, lagMs: 0, stopped: `is not replicating${error ? `, after error ${error}` : ''}` };
  });
}

async function statusOf(session: Session, [sql, ...others] = SPELLINGS): Promise<Row[]> {
  try {
    const { rows, fields } = await session.query(sql!);
    return rows.map((row) => Object.fromEntries(fields.map(({ name }, index) => [name, row[index]])));
  } catch (error) {
    if ((error as { errno?: number }).errno !== SYNTAX_ERROR || others.length === 0) throw error;
    return statusOf(session, others);
  }
}
