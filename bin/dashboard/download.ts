import type { ServerResponse } from 'node:http';
import type { FailedRecord, Journal, RunSummary } from '../../plugins/journal/index.js';

/** Streams the file that `processor failures --csv` prints, so `processor retry --fixes` takes it. */
export async function sendFailures(
  journal: Journal,
  run: RunSummary,
  cause: string | undefined,
  response: ServerResponse,
): Promise<void> {
  const { printFailuresCsv } = await import('../journal/failures-csv.js');
  const runId = run.retryOf ?? run.id;
  response.writeHead(200, {
    'content-type': 'text/csv; charset=utf-8',
    'content-disposition': `attachment; filename="failures-${runId}.csv"`,
  });
  if (response.req.method === 'HEAD') return void response.end();
  // Finding the columns takes a pass over all the failures, and the browser should show a download meanwhile.
  response.flushHeaders();
  async function* failures(): AsyncGenerator<FailedRecord> {
    for await (const failure of journal.eachFailure(runId, { cause })) {
      if (response.destroyed) throw new Error('The download was given up.');
      yield failure;
    }
  }
  await printFailuresCsv(runId, failures, response);
}
