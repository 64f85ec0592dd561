import { messageOf, ProcessorError } from '../../lib/support/errors.js';
import { retry } from '../../lib/support/retry.js';

const TIMEOUT_MS = 30_000;
/** The allowance of requests is refilled at a little over one a second. */
const AFTER_RATE_LIMIT = { retries: 2, minTimeout: 1000 };
const MAX_DETAIL_LENGTH = 300;

const ADVICE: Record<number, string> = {
  401: 'Check the token: it may have expired.',
  403: 'Check that the token may use this app.',
  404: 'Check the name of the app.',
  429: 'Try again in a minute.',
};

export interface Account {
  readonly apiUrl: string;
  readonly app: string;
  readonly token: string;
}

export interface Dyno {
  readonly command: string;
  readonly env: Readonly<Record<string, string>>;
  readonly size: string | undefined;
  /** In milliseconds. */
  readonly timeToLive: number;
}

/** Only a request that the rate limit turned away is sent again. Any other may have started a dyno. */
export async function createDyno({ apiUrl, app, token }: Account, { timeToLive, ...dyno }: Dyno): Promise<void> {
  const failure = (reason: string): Error =>
    new ProcessorError('ERR_HEROKU', `Cannot start a dyno of ${app}: ${reason.replaceAll(token, '***')}`);
  let status: number | undefined;
  const request = async (): Promise<void> => {
    status = undefined;
    const response = await fetch(new URL(`/apps/${app}/dynos`, apiUrl), {
      method: 'POST',
      headers: {
        accept: 'application/vnd.heroku+json; version=3',
        authorization: `Bearer ${token}`,
        'content-type': 'application/json',
      },
      body: JSON.stringify({ ...dyno, attach: false, type: 'run', time_to_live: Math.ceil(timeToLive / 1000) }),
      redirect: 'manual',
      signal: AbortSignal.timeout(TIMEOUT_MS),
    }).catch((error: Error) =>
      Promise.reject(failure(`${apiUrl} gave no answer (${messageOf(error.cause ?? error)}).`)),
    );
    const { id, message } = Object(await response.json().catch(() => undefined)) as Record<string, unknown>;
    if (response.ok) return;
    ({ status } = response);
    const detail = typeof message === 'string' ? ` (${String(id)}: ${message.slice(0, MAX_DETAIL_LENGTH)})` : '';
    throw failure(`Heroku answered ${status}${detail}. ${ADVICE[status] ?? ''}`.trim());
  };
  await retry(request, { ...AFTER_RATE_LIMIT, shouldRetry: () => status === 429 });
}
