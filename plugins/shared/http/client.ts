import { setTimeout as sleep } from 'node:timers/promises';
import type { ReadContext } from '../../../lib/contracts/source.js';
import { messageOf, preview } from '../../../lib/support/errors.js';
import { formatDuration } from '../../../lib/support/format.js';
import { readUpTo } from '../../../lib/support/read-up-to.js';
import { retryAfterMs } from '../../../lib/support/retry-after.js';
import { retry } from '../../../lib/support/retry.js';
import { httpUrlOf, type Credentials } from './credentials.js';
import type { RequestOptions } from './request-options.js';
import { send, type Incoming } from './transport.js';

const MAX_REDIRECTS = 5;
const MAX_BACKOFF_MS = 60_000;
const MAX_EXCERPT = 4096;
const REDIRECTS = [301, 302, 303, 307, 308];
const TRANSIENT_STATUSES = [408, 425, 429, 500, 502, 503, 504, 520, 521, 522, 523, 524];

export interface Client {
  readonly settings: Required<RequestOptions>;
  readonly credentials: Credentials;
  readonly context: Pick<ReadContext, 'signal' | 'warn'>;
}

export interface GetOptions {
  /** They hold no secrets, and go to every origin. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly statuses: readonly number[];
  /** The body comes as it was sent, and the timeout is for each silence, so that a slow job does not use it up. */
  readonly isFile?: boolean;
}

export interface Reply extends Pick<Incoming, 'status' | 'headers'> {
  /** Where it came from in the end, which its links are relative to. */
  readonly url: URL;
  /** Reading it closes the reply. */
  readonly body: AsyncGenerator<Uint8Array>;
  close(): void;
}

/** A failed request. It keeps no `cause`, since the errors of the network may quote the URL with its secrets. */
export class RequestError extends Error {
  /** Set if another request may succeed after that long. */
  readonly waitMs: number | undefined;
  readonly status: number | undefined;

  constructor(message: string, { waitMs, status }: { readonly waitMs?: number; readonly status?: number } = {}) {
    super(message);
    this.waitMs = waitMs;
    this.status = status;
  }
}

/** The retry policy of every request. */
export async function withRetries<T>(client: Client, url: URL, attempt: () => Promise<T>): Promise<T> {
  const { settings, context, credentials } = client;
  const { signal } = context;
  let attempts = 0;
  try {
    return await retry((number) => ((attempts = number), attempt()), {
      retries: settings.attempts - 1,
      minTimeout: settings.interval,
      maxTimeout: Math.max(settings.interval, MAX_BACKOFF_MS),
      signal,
      async shouldRetry(error) {
        if (!(error instanceof RequestError) || error.waitMs === undefined) return false;
        const when = error.waitMs ? ` in ${formatDuration(error.waitMs)}` : '';
        context.warn(credentials.hide(`${credentials.show(url)} will be asked again${when}: ${error.message}`));
        await sleep(error.waitMs, undefined, { signal });
        return true;
      },
    });
  } catch (error) {
    signal.throwIfAborted();
    if (!(error instanceof RequestError) || attempts === 1) throw error;
    throw new RequestError(`${error.message} That was attempt ${attempts}.`, error);
  }
}

/** One attempt, with its redirects. Any status but the `statuses` is an error. */
export async function get(client: Client, first: URL, options: GetOptions): Promise<Reply> {
  const { settings, context, credentials } = client;
  const { statuses, isFile = false } = options;
  const stop = new AbortController();
  const abort = (): void => stop.abort();
  let timer = setTimeout(abort, settings.timeout);
  const close = (): void => {
    clearTimeout(timer);
    context.signal.removeEventListener('abort', close);
    abort();
  };
  const explain = (error: unknown, problem: string): unknown => {
    if (context.signal.aborted) return context.signal.reason;
    if (error instanceof RequestError) return error;
    const message = stop.signal.aborted
      ? `${isFile ? 'the server was silent for' : 'it took'} more than the "timeout" of ${settings.timeout} ms.`
      : `${problem} (${credentials.hide(messageOf((error as Error).cause ?? error))}).`;
    return new RequestError(message, { waitMs: 0 });
  };
  async function* chunksOf({ body }: Incoming): AsyncGenerator<Uint8Array> {
    try {
      for await (const chunk of body) {
        if (isFile) clearTimeout(timer);
        yield chunk;
        if (isFile) timer = setTimeout(abort, settings.timeout);
      }
      // Aborting looks like the end of a body that has no length.
      stop.signal.throwIfAborted();
    } catch (error) {
      throw explain(error, 'the download was cut short');
    } finally {
      close();
    }
  }

  context.signal.addEventListener('abort', close);
  try {
    for (let target = first, redirects = 0; ; redirects++) {
      const request = { ...credentials.request(target, options.headers), signal: stop.signal };
      const answer = await send(request, { raw: isFile });
      const { status, headers } = answer;
      if (statuses.includes(status)) return { url: target, status, headers, body: chunksOf(answer), close };
      const location = REDIRECTS.includes(status) && headers.get('location');
      if (!location) throw await refusalOf(client, target, answer);
      await answer.discard();
      if (redirects === MAX_REDIRECTS) {
        throw new RequestError(`the server redirected more than ${MAX_REDIRECTS} times.`);
      }
      target = linked(client, location, target);
    }
  } catch (error) {
    const failure = explain(error, 'the request failed');
    close();
    throw failure;
  }
}

/** Where a link or a redirect leads. */
export function linked({ credentials }: Client, link: string, base: URL): URL {
  const url = httpUrlOf(link, base.href);
  if (!url) throw new RequestError('the server points to something that is no http: or https: URL.');
  // A server behind a proxy often writes http: in its own links.
  if (base.protocol === 'https:' && url.host === base.host) url.protocol = 'https:';
  return credentials.without(url);
}

async function refusalOf({ settings, credentials }: Client, url: URL, answer: Incoming): Promise<RequestError> {
  const { status, statusText, headers, body } = answer;
  // The body of a success is data, and no explanation.
  const said = status < 300 ? '' : await readUpTo(body, MAX_EXCERPT).then(String, () => '');
  const problem =
    `the server answered ${status} ${statusText}`.trim() + (said && `, ${preview(credentials.hideEchoed(said))}`);
  const waitMs = retryAfterMs(status, headers);
  if (waitMs !== undefined && waitMs > settings.maxWait) {
    const advice = 'Run later, or raise "maxWait".';
    return new RequestError(`${problem}, and asks for a wait of ${formatDuration(waitMs)}. ${advice}`);
  }
  if (waitMs !== undefined || TRANSIENT_STATUSES.includes(status)) {
    return new RequestError(`${problem}.`, { waitMs: waitMs ?? 0 });
  }
  const elsewhere = url.origin === credentials.start.origin ? '' : ' No credentials go to another origin.';
  return new RequestError(`${problem}.${elsewhere}`, { status });
}
