import type { Destination } from '../../lib/contracts/destination.js';
import type { Source } from '../../lib/contracts/source.js';
import { aString, checkValue } from '../../lib/support/check-options.js';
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
import { sqliteConnector } from './database.js';

export type { KeyRange } from '../shared/database/table-query.js';
export type { SqlDestinationOptions, SqlSourceOptions, TableSource };

/** Reads a table, a view or a query of a SQLite file. It holds no lock between pages, so the job may write the file. */
export function sqliteSource<R extends object = Row>(path: string, options: TableSourceOptions): TableSource<R>;
/** Reads a query, or whichever of a table and a query the options name. */
export function sqliteSource<R extends object = Row>(path: string, options: SqlSourceOptions): Source<R>;
export function sqliteSource<R extends object>(path: string, options: SqlSourceOptions): Source<R> {
  checkValue('The path of sqliteSource', path, aString);
  checkSourceOptions('sqliteSource', options);
  return databaseSource(sqliteConnector(path), options);
}

/** Inserts, upserts or updates rows of a table of a SQLite file. Except for an update, what is missing is created. */
export function sqliteDestination(path: string, options: SqlDestinationOptions): Destination<object> {
  checkValue('The path of sqliteDestination', path, aString);
  checkDestinationOptions('sqliteDestination', options);
  return new TableDestination(sqliteConnector(path), options);
}
