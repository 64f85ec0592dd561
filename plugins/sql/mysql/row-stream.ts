import { Readable } from 'node:stream';
import type { Connection, Query } from 'mysql2';

/** The driver has such a stream, but in older versions it closes before its last rows have been read. */
export function rowStream(connection: Connection, query: Query, highWaterMark: number): Readable {
  const rows = new Readable({ objectMode: true, highWaterMark, read: () => connection.resume() });
  query.on('result', (row) => rows.push(row) || connection.pause());
  query.on('error', (error) => rows.destroy(error));
  query.on('end', () => {
    // Once it has its end, the stream asks for no more, and a paused connection would answer no later query.
    connection.resume();
    rows.push(null);
  });
  return rows;
}
