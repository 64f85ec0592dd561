import type { Destination } from '../../lib/pipeline/destination.js';
import { aString, checkValue } from '../../lib/support/check-options.js';
import { checkDestinationOptions, type DestinationOptions } from '../database/options.js';
import { TableDestination } from '../database/table-destination.js';
import { sqliteConnector } from './database.js';

export type { DestinationOptions };

/** Inserts or upserts rows into a table of a SQLite file. The file and the table are created if they are missing. */
export function sqliteDestination<R extends object = object>(
  path: string,
  options: DestinationOptions,
): Destination<R> {
  checkValue('The path of sqliteDestination', path, aString);
  checkDestinationOptions('sqliteDestination', options);
  return new TableDestination(sqliteConnector(path), options);
}
