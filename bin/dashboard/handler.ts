import type { IncomingMessage, ServerResponse } from 'node:http';
import { isProcessorError } from '../../lib/support/errors.js';
import { openJournal, type Journal } from '../../plugins/journal/index.js';
import { isStopped } from '../../plugins/journal/run-rows.js';
import { sendFailures, sendFile } from './download.js';
import { Guard } from './guard.js';
import { checkDashboardOptions, type DashboardOptions } from './options.js';
import { bodyOf, type Page } from './pages/layout.js';
import { refusalPage, welcomePage } from './pages/notices.js';
import { runPage } from './pages/run.js';
import { runsPage } from './pages/runs.js';
import { tasksPage } from './pages/tasks.js';
import { documentOf, SECURITY_HEADERS } from './shared/document.js';
import { choiceIn, linkTo, numberIn, textIn } from './shared/query.js';
import { Refusal } from './shared/refusal.js';
import { startRun } from './start-run.js';

/** Answers every request that it is given, whatever its path, and never rejects. */
export type DashboardHandler = (request: IncomingMessage, response: ServerResponse) => Promise<void>;

interface Visit {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly query: URLSearchParams;
  /** Of the journal. */
  readonly location: string;
}

/**
 * The dashboard, as a request handler for `node:http`, Express and the like. It holds nothing open between requests.
 *
 * It reads no request body, and never rejects.
 */
export function dashboard(options: DashboardOptions): DashboardHandler {
  checkDashboardOptions(options);
  const guard = new Guard(options);
  return async (request, response) => {
    const query = new URLSearchParams(/\?(.*)/.exec(request.url ?? '')?.[1]);
    const visit = { request, response, query, location: options.journal };
    try {
      for (const [name, value] of Object.entries(SECURITY_HEADERS)) response.setHeader(name, value);
      const cookie = await guard.admit(request, query);
      if (cookie === undefined) return await serve(visit);
      query.delete('token');
      response.appendHeader('set-cookie', cookie);
      response.writeHead(303, { location: `?${query}` }).end();
    } catch (error) {
      // Ending it would pass half a download off as the whole.
      if (response.headersSent) return void response.destroy();
      const refusal = Refusal.of(error);
      if (refusal.status === 401) response.setHeader('www-authenticate', 'Bearer');
      if (refusal.status === 405) response.setHeader('allow', 'GET, HEAD, POST');
      show(visit, refusalPage(refusal, query), refusal.status);
    }
  };
}

async function serve(visit: Visit): Promise<void> {
  const { request, query, location } = visit;
  if (!/^(GET|HEAD|POST)$/.test(request.method ?? '')) throw new Refusal(405, 'Use GET or POST.');
  const isAction = request.method === 'POST';
  // Opened anew each time, since a journal may be made, deleted or replaced while the dashboard is up.
  const journal = await openJournal(location).catch((error: unknown) => {
    if (isAction || query.has('run') || !isProcessorError(error, 'ERR_NO_JOURNAL')) throw error;
  });
  if (!journal) return show(visit, welcomePage(location));
  try {
    await (isAction ? act(visit, journal) : view(visit, journal));
  } finally {
    await journal.close();
  }
}

async function view(visit: Visit, journal: Journal): Promise<void> {
  const { response, query, location } = visit;
  if (choiceIn(query, 'view', ['tasks'])) return show(visit, await tasksPage(journal, query));
  const id = textIn(query, 'run');
  if (id === undefined) return show(visit, await runsPage(journal, query, location));
  const run = await journal.run(id);
  if (choiceIn(query, 'download', ['csv'])) return sendFailures(journal, run, textIn(query, 'cause'), response);
  const file = numberIn(query, 'file');
  if (file !== undefined) return sendFile(journal, run, file, response);
  show(visit, await runPage(journal, run, query));
}

async function act({ response, query }: Visit, journal: Journal): Promise<void> {
  const id = textIn(query, 'run');
  const action = choiceIn(query, 'action', ['pause', 'resume', 'cancel', 'retry']);
  if (id === undefined || !action) throw new Refusal(400, 'A POST needs "run" and "action" in its address.');
  const run = await journal.run(id);
  if (action === 'retry' || (action === 'resume' && isStopped(run.status))) await startRun(journal, run, action);
  else await journal[action](run.id);
  response.writeHead(303, { location: linkTo({ run: run.id }) }).end();
}

function show({ request, response }: Visit, page: Page, status = 200): void {
  const text = documentOf(page.title, bodyOf(page), { bare: 'x-live' in request.headers });
  response.writeHead(status, { 'content-type': 'text/html; charset=utf-8', 'content-length': Buffer.byteLength(text) });
  response.end(text);
}
