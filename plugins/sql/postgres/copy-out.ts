// The driver makes a message, and a string for each value, of every row of a SELECT. COPY's output is one text.
import type { Client, FieldDef } from 'pg';
import type streams from 'pg-copy-streams';
import type { Page } from '../../shared/database/page.js';
import { parserFor } from './types.js';

const LINE_FEED = 10;
const ESCAPED: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };

/** The output of a COPY. */
export interface CopyText {
  /** Each holds whole lines. */
  readonly pieces: readonly string[];
  readonly fields: readonly FieldDef[];
}

export type CopyOut = (select: string, sent: () => void) => Promise<CopyText>;

/** Where it cannot be loaded, rows are selected as usual. */
let loading: Promise<typeof streams | undefined> | undefined;

/**
 * Gives the function that copies the rows of a SELECT and commits the open transaction, if this client allows it.
 * pg-copy-streams takes over the socket, and could not give it back at a timeout or between pipelined queries.
 */
export async function copyOutFor(client: Client): Promise<CopyOut | undefined> {
  const { pipeline, connectionParameters } = client as { pipeline?: boolean; connectionParameters?: object };
  if (pipeline || (connectionParameters as { query_timeout?: number } | undefined)?.query_timeout) return undefined;
  if ((client.connection as Client['connection'] | undefined)?.stream.listenerCount('data') !== 1) return undefined;
  const library = await (loading ??= import('pg-copy-streams').then(
    (module) => module.default,
    () => undefined,
  ));
  return library && ((select, sent) => copyOut(library, client, select, sent));
}

async function copyOut({ to }: typeof streams, client: Client, select: string, sent: () => void): Promise<CopyText> {
  const pieces: string[] = [];
  let fields: readonly FieldDef[] = [];
  let partial: Buffer[] = [];
  // COPY says nothing of the types. Its lock keeps them as they are until the COMMIT.
  const output = to(`COPY (${select}\n) TO STDOUT; SELECT * FROM (${select}\n) described LIMIT 0; COMMIT`);
  output.on('data', (chunk: Buffer) => {
    const end = chunk.lastIndexOf(LINE_FEED) + 1;
    if (end > 0) {
      pieces.push(
        partial.length
          ? Buffer.concat([...partial, chunk.subarray(0, end)]).toString()
          : chunk.toString('utf8', 0, end),
      );
      partial = [];
    }
    if (end < chunk.length) partial.push(chunk.subarray(end));
  });
  const ended = new Promise((resolve, reject) => output.on('end', resolve).on('error', reject));
  // The stream ends with the last row, but an error may still follow.
  const answered = new Promise((resolve, reject) => {
    const handleRowDescription = (description: { fields: FieldDef[] }): void => void (fields = description.fields);
    client.query(Object.assign(output.on('error', reject), { handleRowDescription, handleReadyForQuery: resolve }));
  });
  sent();
  await Promise.all([ended, answered]).finally(() => output.destroy());
  return { pieces, fields };
}

export function parseCopyText({ pieces, fields }: CopyText): Page {
  const parsers = fields
    .map(({ dataTypeID }) => parserFor(dataTypeID))
    .map((parse) => (parse === String ? undefined : parse));
  const starts: number[] = [];
  /** For each piece, how many rows there are up to its end. */
  const counts = pieces.map((text) => {
    for (let start = 0; start < text.length; start = text.indexOf('\n', start) + 1) starts.push(start);
    return starts.length;
  });
  const rowsIn = (first: number, end: number): unknown[][] => {
    const rows: unknown[][] = [];
    for (const [place, count] of counts.entries()) {
      const next = first + rows.length;
      const wanted = Math.min(count, end) - next;
      if (wanted > 0) parseRows(pieces[place]!, starts[next]!, wanted, parsers, rows);
    }
    return rows;
  };
  const { length } = starts;
  const size = pieces.reduce((sum, text) => sum + text.length, 0);
  return { length, size, lastValue: (column) => rowsIn(length - 1, length)[0]![column], rows: rowsIn };
}

type Parser = ((text: string) => unknown) | undefined;

function parseRows(text: string, from: number, count: number, parsers: readonly Parser[], rows: unknown[][]): void {
  const last = parsers.length - 1;
  let backslash = -1;
  for (let start = from, left = count; left > 0; left--) {
    const row = new Array<unknown>(last + 1);
    for (let index = 0; index <= last; index++) {
      const end = text.indexOf(index === last ? '\n' : '\t', start);
      if (end < 0) throw new Error('A row of COPY has fewer values than the query has columns.');
      if (backslash < start) backslash = (text.indexOf('\\', start) + 1 || text.length + 1) - 1;
      const cell = backslash < end ? unescape(text.slice(start, end)) : text.slice(start, end);
      const parse = parsers[index];
      row[index] = parse && cell !== null ? parse(cell) : cell;
      start = end + 1;
    }
    rows.push(row);
  }
}

function unescape(cell: string): string | null {
  return cell === '\\N' ? null : cell.replace(/\\([^])/g, (_, character: string) => ESCAPED[character] ?? character);
}
