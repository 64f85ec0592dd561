import { createHmac } from 'node:crypto';
import type { ObservedRun } from '../lib/contracts/events.js';
import { anObject, aString, checkOptions } from '../lib/support/check-options.js';
import { usageError } from '../lib/support/errors.js';
import { httpUrlOf } from '../plugins/shared/http/credentials.js';
import type { RunNotification } from './delivery/notification.js';
import { Notifier, notifierRules, type NotifierOptions } from './delivery/notifier.js';
import { httpFailure } from './delivery/outbox.js';

/** How a `Webhook` signs and sends its requests. */
export interface WebhookOptions extends NotifierOptions {
  /**
   * Signs each request. One that starts with `whsec_` is base64 after that; any other is taken as it is.
   *
   * The standard verifier decodes any secret as base64, so for one with no prefix call it as `new
   * Webhook(Buffer.from(secret), { format: 'raw' })`. If the receiver gave you a base64 secret with no prefix, put
   * `whsec_` before it here.
   */
  readonly secret: string;
  readonly headers?: Readonly<Record<string, string>>;
}

const KEY_PREFIX = 'whsec_';
const RAW_KEY_HINT =
  'The secret does not start with whsec_, so its text is the key. A Standard Webhooks verifier needs ' +
  "{ format: 'raw' } for that; or, if the secret is base64, put whsec_ before it here";

/** Posts a run's notifications as JSON, signed as the Standard Webhooks specification says. */
export class Webhook extends Notifier {
  readonly #url: URL;
  readonly #key: Buffer;
  readonly #isRawKey: boolean;
  readonly #headers: [string, string][];

  constructor(url: string | URL, options: WebhookOptions) {
    const target = checkedUrl(url);
    checkOptions('Webhook', options, { ...notifierRules, secret: aString, headers: anObject });
    // Only the origin is ever shown: many services put a token in the path.
    super(target.origin, options);
    const { secret = '', headers } = options;
    this.#url = target;
    this.#isRawKey = !secret.startsWith(KEY_PREFIX);
    this.#key = this.#isRawKey ? Buffer.from(secret) : Buffer.from(secret.slice(KEY_PREFIX.length), 'base64');
    this.#headers = checkedHeaders(headers);
    if (this.#key.length === 0) throw usageError('Webhook needs the option "secret", to sign its requests with.');
  }

  protected async send(notification: RunNotification, _run: ObservedRun, signal: AbortSignal): Promise<void> {
    const body = JSON.stringify(notification);
    const timestamp = String(Math.floor(Date.now() / 1000));
    const signature = createHmac('sha256', this.#key)
      .update(`${notification.id}.${timestamp}.${body}`)
      .digest('base64');
    const headers = {
      'user-agent': 'processor-thread',
      ...Object.fromEntries(this.#headers),
      'content-type': 'application/json',
      'webhook-id': notification.id,
      'webhook-timestamp': timestamp,
      'webhook-signature': `v1,${signature}`,
    };
    const response = await fetch(this.#url, { method: 'POST', headers, body, signal, redirect: 'manual' }).catch(
      (error: Error) => Promise.reject(error.cause ?? error),
    );
    await response.body?.cancel();
    if (response.ok) return;
    const hint = this.#isRawKey && [400, 401, 403].includes(response.status) ? `. ${RAW_KEY_HINT}` : '';
    throw httpFailure(response.status, response.statusText + hint, response.headers);
  }
}

function checkedUrl(given: string | URL): URL {
  const url = httpUrlOf(given);
  if (!url) throw usageError('A Webhook needs an http: or https: URL.');
  if (url.username || url.password) {
    throw usageError('The URL of a Webhook cannot hold a password. Put an Authorization header in "headers".');
  }
  return url;
}

function checkedHeaders(headers: WebhookOptions['headers']): [string, string][] {
  try {
    return [...new Headers(headers)];
  } catch {
    // The error would show the value, which may be a token.
    throw usageError('The option "headers" of Webhook has a name or a value that HTTP does not allow.');
  }
}
