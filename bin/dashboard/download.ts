import type { ServerResponse } from 'node:http';
import { basename } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { eachFailedRecord, type LocatedFailure } from '../../plugins/journal/failed-records.js';
import { readFiles } from '../../plugins/journal/file-table.js';
import type { Journal, RunSummary } from '../../plugins/journal/index.js';
import { originalOf } from '../shared/journal-location.js';
import { openPublished } from './shared/published-file.js';
import { Refusal } from './shared/refusal.js';

/** Streams a file that the run has published. A request gives only its number in the journal, and never a path. */
export async function sendFile(
  { sql }: Journal,
  run: RunSummary,
  number: number,
  response: ServerResponse,
): Promise<void> {
  const [file] = (await readFiles(sql, run.id, { after: number - 1, limit: 1 })).items;
  if (file?.number !== number) throw new Refusal(404, `Run ${run.id} has made no such file.`);
  const handle = await openPublished(file);
  if (!handle)
    throw new Refusal(410, `${file.path} has changed since run ${run.id} made it, or is not on this machine.`);
  try {
    const escaped = (mark: string): string => `%${mark.charCodeAt(0).toString(16)}`;
    const name = encodeURIComponent(basename(file.path)).replace(/['()*]/g, escaped);
    response.writeHead(200, {
      'content-type': 'application/octet-stream',
      'content-disposition': `attachment; filename*=UTF-8''${name}`,
      'content-length': file.bytes,
    });
    if (response.req.method === 'HEAD' || file.bytes === 0) return void response.end();
    await pipeline(handle.createReadStream({ end: file.bytes - 1, autoClose: false }), response);
  } finally {
    await handle.close();
  }
}

/** Streams the file that `processor failures --csv` prints, so `processor retry --fixes` takes it. */
export async function sendFailures(
  journal: Journal,
  run: RunSummary,
  cause: string | undefined,
  response: ServerResponse,
): Promise<void> {
  const { printFailuresCsv } = await import('../journal/failures-csv.js');
  const retried = await originalOf(journal, run);
  response.writeHead(200, {
    'content-type': 'text/csv; charset=utf-8',
    'content-disposition': `attachment; filename="failures-${retried.id}.csv"`,
  });
  if (response.req.method === 'HEAD') return void response.end();
  // Finding the columns takes a pass over all the failures, and the browser should show a download meanwhile.
  response.flushHeaders();
  async function* failures(): AsyncGenerator<LocatedFailure> {
    for await (const failure of eachFailedRecord(journal, retried, { cause })) {
      if (response.destroyed) throw new Error('The download was given up.');
      yield failure;
    }
  }
  await printFailuresCsv(failures, response);
}
