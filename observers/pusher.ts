import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { ClientRequest, IncomingMessage } from 'node:http';
import type { ObservedRun } from '../lib/contracts/events.js';
import {
  aBoolean,
  aFunction,
  aString,
  aWholeNumber,
  checkOptions,
  either,
  rule,
  textLike,
} from '../lib/support/check-options.js';
import { messageOf, PermanentError, preview, usageError } from '../lib/support/errors.js';
import { missingPeer } from '../lib/support/optional-peer.js';
import type { RunNotification } from './delivery/notification.js';
import { Notifier, notifierRules, type NotifierOptions } from './delivery/notifier.js';
import { DEFAULT_TIMEOUT_MS, httpFailure } from './delivery/outbox.js';

/** The part of the official client that is used. */
interface PusherClient {
  trigger(channel: string, event: string, data: object): Promise<unknown>;
}

interface PusherError {
  readonly status?: number;
  readonly body?: string;
  readonly url?: string;
  readonly error?: unknown;
}

/** The channel of a `Pusher`, and the account, server or client that reaches it. */
export interface PusherOptions extends NotifierOptions {
  /** A name, or a function that gives one for each run. */
  readonly channel: string | ((run: ObservedRun) => string);
  readonly appId?: string;
  readonly key?: string;
  readonly secret?: string;
  readonly cluster?: string;
  /** In place of `cluster`, for a compatible server. */
  readonly host?: string;
  readonly port?: number;
  /** Default true. */
  readonly useTLS?: boolean;
  /** Your own client, in place of all the above but `channel`. */
  readonly client?: PusherClient;
}

const RESPONSES = 'http.client.response.finish';

const aChannel = textLike(/^[\w\-=@,.;]{1,164}$/, 'up to 164 letters, digits and _ - = @ , . ;');

/** Triggers a run's notifications on a Pusher channel, each as an event named for its type. */
export class Pusher extends Notifier {
  readonly #options: PusherOptions;
  #client: Promise<PusherClient> | undefined;

  constructor(options: PusherOptions) {
    checkOptions('Pusher', options, {
      ...notifierRules,
      ...{ appId: aString, key: aString, secret: aString, cluster: aString, host: aString, useTLS: aBoolean },
      channel: either(aChannel, aFunction),
      port: aWholeNumber(1, 65_535),
      client: rule('a Pusher client', (value) => aFunction.accepts(Object(value).trigger)),
    });
    const { channel, appId, key, secret, cluster, host, client } = options;
    const needed = { channel, ...(!client && { appId, key, secret, cluster: cluster ?? host }) };
    const missing = Object.entries(needed).find(([, value]) => value === undefined);
    if (missing) throw usageError(`Pusher needs the option "${missing[0]}".`);
    super('Pusher', options);
    this.#options = options;
  }

  protected async send(notification: RunNotification, run: ObservedRun): Promise<void> {
    const { channel, client } = this.#options;
    const name = typeof channel === 'string' ? channel : channel(run);
    if (!aChannel.accepts(name)) throw new PermanentError(`its channel ${preview(name)} must be ${aChannel.expected}`);
    await trigger(client ?? (await (this.#client ??= connect(this.#options))), name, notification);
  }
}

/** The client's error leaves out the headers, so Retry-After is taken from what Node reports of its responses. */
async function trigger(client: PusherClient, channel: string, notification: RunNotification): Promise<void> {
  const refusals = new Map<string, IncomingMessage>();
  const keep = (message: unknown): void => {
    const { request, response } = message as { request: ClientRequest; response: IncomingMessage };
    if ((response.statusCode ?? 0) >= 400) refusals.set(queryOf(request.path), response);
  };
  subscribe(RESPONSES, keep);
  try {
    const response = await client.trigger(channel, notification.type, notification);
    // An answer that nobody reads keeps its socket.
    Object(response).body?.resume?.();
  } catch (error) {
    const { status, body, url = '', error: cause = error } = error as PusherError;
    const get = (name: string): string | null => refusals.get(queryOf(url))?.headers[name]?.toString() ?? null;
    // The message of a network error has the signed URL.
    throw status ? httpFailure(status, body?.slice(0, 200), { get }) : new Error(messageOf(cause).replace(/\?\S*/, ''));
  } finally {
    unsubscribe(RESPONSES, keep);
  }
}

/** It holds the signature, and so tells one request from all others. */
function queryOf(url: string): string {
  return url.slice(url.indexOf('?'));
}

async function connect(options: PusherOptions): Promise<PusherClient> {
  const { appId = '', key = '', secret = '', cluster = '', host, port } = options;
  const { useTLS = true, timeout = DEFAULT_TIMEOUT_MS } = options;
  const { default: Client } = await import('pusher').catch(missingPeer('pusher', 'Pusher'));
  const server = host ? { host, port: port?.toString() } : { cluster };
  return new Client({ appId, key, secret, useTLS, timeout, ...server });
}
