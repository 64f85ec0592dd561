import type { Destination } from '../../lib/contracts/destination.js';
import type { Source } from '../../lib/contracts/source.js';
import type { Row } from '../../lib/support/rows.js';
import { databaseSource, type TableSource } from '../shared/database/database-source.js';
import {
  checkDestinationOptions,
  checkSourceOptions,
  type SqlDestinationOptions,
  type SqlSourceOptions,
  type TableSourceOptions,
} from '../shared/database/options.js';
import { TableDestination } from '../shared/database/table-destination.js';
import { sqlConnector, type SqlDatabase } from './connector.js';

export type { KeyRange } from '../shared/database/table-query.js';
export { replicationLag, type ReplicationLagOptions } from './replication-lag.js';
export type { SqlDestinationOptions, SqlSourceOptions, SqlDatabase, TableSource };

/** Reads a table, a view or a query of PostgreSQL, MySQL, MariaDB or SQLite. */
export function sqlSource<R extends object = Row>(database: SqlDatabase, options: TableSourceOptions): TableSource<R>;
/** Reads a query, or whichever of a table and a query the options name. */
export function sqlSource<R extends object = Row>(database: SqlDatabase, options: SqlSourceOptions): Source<R>;
export function sqlSource<R extends object>(database: SqlDatabase, options: SqlSourceOptions): Source<R> {
  checkSourceOptions('sqlSource', options);
  return databaseSource(sqlConnector('sqlSource', database), options);
}

/** Inserts, upserts or updates rows of a table of PostgreSQL, MySQL, MariaDB or SQLite. */
export function sqlDestination(database: SqlDatabase, options: SqlDestinationOptions): Destination<object> {
  checkDestinationOptions('sqlDestination', options);
  return new TableDestination(sqlConnector('sqlDestination', database), options);
}
