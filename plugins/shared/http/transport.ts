import type { Agent, IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { pipeline, type Readable } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';

export interface Outgoing {
  readonly url: URL;
  readonly headers: Headers;
  readonly signal: AbortSignal;
}

export interface Incoming {
  readonly status: number;
  readonly statusText: string;
  readonly headers: Headers;
  readonly body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  discard(): unknown;
}

/** The part of an undici dispatcher that is used. */
interface Dispatcher {
  request(options: object): Promise<{ statusCode: number; headers: IncomingHttpHeaders; body: Readable }>;
}

const DISPATCHER_KEYS = [2, 1].map((version) => Symbol.for(`undici.globalDispatcher.${version}`));

/**
 * Sends one GET by the route that Node is set to use. A proxy is either its global dispatcher or its global agent.
 * A `raw` body keeps its Content-Encoding, which `fetch` would undo, forgiving gzip data that is cut short.
 */
export async function send(request: Outgoing, { raw }: { readonly raw: boolean }): Promise<Incoming> {
  const { default: http } = request.url.protocol === 'https:' ? await import('node:https') : await import('node:http');
  const dispatcher = customDispatcher();
  if (!raw && (dispatcher || !isCustom(http.globalAgent))) return byFetch(request);
  const { url, signal } = request;
  const headers = Object.fromEntries(request.headers);
  if (dispatcher) {
    const path = url.pathname + url.search;
    const answer = await dispatcher.request({ origin: url.origin, path, method: 'GET', headers, signal });
    return incoming(answer.statusCode, '', answer.headers, answer.body);
  }
  const answer = await new Promise<IncomingMessage>((resolve, reject) => {
    http.get(url, { headers, signal }, resolve).on('error', reject);
  });
  return incoming(answer.statusCode ?? 0, answer.statusMessage ?? '', answer.headers, raw ? answer : decoded(answer));
}

async function byFetch({ url, headers, signal }: Outgoing): Promise<Incoming> {
  // Left to itself, fetch would carry a header such as X-Api-Key to another origin.
  const answer = await fetch(url, { headers, redirect: 'manual', signal });
  const { status, statusText, body } = answer;
  return { status, statusText, headers: answer.headers, body: body ?? [], discard: () => body?.cancel() };
}

function customDispatcher(): Dispatcher | undefined {
  const dispatchers = DISPATCHER_KEYS.map((key) => Reflect.get(globalThis, key) as Dispatcher | undefined);
  return dispatchers.find((found) => found?.request && !/^(Agent|Dispatcher1Wrapper)$/.test(found.constructor.name));
}

function isCustom(agent: Agent): boolean {
  return agent.constructor.name !== 'Agent' || Boolean(proxyEnvOf(agent));
}

/** The proxy settings that Node has given an agent, as it does under NODE_USE_ENV_PROXY. */
export function proxyEnvOf(agent: Agent): unknown {
  return (agent as { readonly options?: { readonly proxyEnv?: unknown } }).options?.proxyEnv;
}

function decoded(answer: IncomingMessage): Readable {
  const encoding = answer.headers['content-encoding'] ?? '';
  const decoder = /gzip|deflate/i.test(encoding) ? createUnzip() : encoding === 'br' && createBrotliDecompress();
  return decoder ? pipeline(answer, decoder, () => {}) : answer;
}

function incoming(status: number, statusText: string, fields: IncomingHttpHeaders, body: Readable): Incoming {
  // An error that comes while nobody is reading is kept by the stream, and thrown by the next read.
  body.on('error', () => {});
  const headers = new Headers(Object.entries(fields).map(([name, value]) => [name, String(value)]));
  return { status, statusText, headers, body, discard: () => body.destroy() };
}
