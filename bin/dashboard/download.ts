import type { ServerResponse } from 'node:http';
import { eachFailedRecord, type LocatedFailure } from '../../plugins/journal/failed-records.js';
import type { Journal, RunSummary } from '../../plugins/journal/index.js';

/** Streams the file that `processor failures --csv` prints, so `processor retry --fixes` takes it. */
export async function sendFailures(
  journal: Journal,
  run: RunSummary,
  cause: string | undefined,
  response: ServerResponse,
): Promise<void> {
  const { printFailuresCsv } = await import('../journal/failures-csv.js');
  const retried = run.retryOf === undefined ? run : await journal.run(run.retryOf);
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
