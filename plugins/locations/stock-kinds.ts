import { existsSync } from 'node:fs';
import { usageError } from '../../lib/support/errors.js';
import { fileDestination } from '../files/file-destination.js';
import { fileSource } from '../files/file-source.js';
import type { FileFormat } from '../files/formats.js';
import { httpSource } from '../http/index.js';
import { sqlConnector, tablesOf } from '../sql/connector.js';
import { sqlDestination, sqlSource, type SqlDestinationOptions, type SqlSourceOptions } from '../sql/index.js';
import type { LocationKind } from './kind.js';
import { pathOf } from './local-path.js';

function files(format?: FileFormat): LocationKind {
  return {
    schemes: format ? [] : ['file', 'http', 'https', 's3'],
    source: (location, options) => fileSource(location, { format, ...options }),
    destination: (location, options) => fileDestination(location, { format, ...options }),
  };
}

function database(schemes: string[], urlOf = (location: string): string => location): LocationKind {
  return {
    schemes,
    source: (location, options) => sqlSource(urlOf(location), options as unknown as SqlSourceOptions),
    destination: (location, options) => sqlDestination(urlOf(location), options as unknown as SqlDestinationOptions),
    async tables(location) {
      const path = pathOf(location);
      return path !== undefined && !existsSync(path) ? [] : tablesOf(sqlConnector('a location', urlOf(location)));
    },
  };
}

function sqliteUrl(location: string): string {
  const path = pathOf(location);
  if (path === undefined) throw usageError('A SQLite database must be a local file, not a stream or a remote URL.');
  return `sqlite://${path}`;
}

export const STOCK_KINDS: Readonly<Record<string, LocationKind>> = {
  file: files(),
  csv: files('csv'),
  json: files('json'),
  jsonl: files('jsonl'),
  xlsx: files('xlsx'),
  api: { schemes: [], source: (location, options) => httpSource(location, options) },
  sqlite: { ...database(['sqlite', 'sqlite3'], sqliteUrl), extensions: ['db', 'db3', 'sqlite', 'sqlite3'] },
  postgres: database(['postgres', 'postgresql']),
  mysql: database(['mysql', 'mariadb']),
};
