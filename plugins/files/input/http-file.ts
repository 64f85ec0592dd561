import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { messageOf } from '../../../lib/errors.js';
import { maskSecrets } from '../../../lib/support/secrets.js';
import { CHUNK_BYTES, type ByteSource, type Identity, type Location } from './byte-source.js';

const MAX_REDIRECTS = 5;
const MAX_SILENCE_MS = 60_000;

/** Uses `node:http` because `fetch` refuses a URL with a password, and forgives a gzip body that is cut short. */
export function httpFile(url: URL): Location {
  const name = maskSecrets(url.href);
  const file: ByteSource = {
    name,
    identify: () => identify(url),
    async open(signal) {
      const response = await request(url, signal);
      const length = response.headers['content-length'];
      return {
        size: length ? Number(length) : undefined,
        chunks: body(response),
        close: () => void response.destroy(),
      };
    },
  };
  return { name, isRepeatable: () => true, list: async () => [file] };
}

async function request(url: URL, signal?: AbortSignal, redirects = 0): Promise<IncomingMessage> {
  const { get } = url.protocol === 'https:' ? await import('node:https') : await import('node:http');
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    const headers = { 'accept-encoding': 'identity', 'user-agent': 'processor-thread' };
    const outgoing = get(url, { signal, headers, agent: false }, resolve).on('error', reject);
    const timer = failWhenSilent(outgoing);
    outgoing.on('response', () => clearTimeout(timer)).on('close', () => clearTimeout(timer));
  });
  response.on('error', () => {});
  const { statusCode = 0, statusMessage, headers } = response;
  const encoding = headers['content-encoding'] ?? 'identity';
  if (statusCode === 200 && /^(identity|(x-)?gzip)$/i.test(encoding)) return response;
  response.destroy();
  if (statusCode === 200) throw new Error(`the server sent it as ${encoding}, and only gzip is understood`);
  if (statusCode < 300 || statusCode >= 400 || !headers.location) {
    throw new Error(`the server answered ${statusCode} ${statusMessage}`);
  }
  if (redirects === MAX_REDIRECTS) throw new Error(`the server redirected more than ${MAX_REDIRECTS} times`);
  return request(new URL(headers.location, url), signal, redirects + 1);
}

function failWhenSilent(stream: { destroy(error: Error): unknown }): NodeJS.Timeout {
  const fail = (): unknown => stream.destroy(new Error(`the server sent nothing for ${MAX_SILENCE_MS / 1000} s`));
  return setTimeout(fail, MAX_SILENCE_MS).unref();
}

/** The clock runs only while we wait for the server, so a slow job is not taken for a dead connection. */
async function* body(response: IncomingMessage): AsyncGenerator<Buffer> {
  let timer = failWhenSilent(response);
  try {
    for await (const chunk of response) {
      clearTimeout(timer);
      yield chunk as Buffer;
      timer = failWhenSilent(response);
    }
  } catch (cause) {
    throw new Error(`the download was cut short (${messageOf(cause)})`, { cause });
  } finally {
    clearTimeout(timer);
  }
}

async function identify(url: URL): Promise<Identity> {
  const response = await request(url);
  const { etag, 'last-modified': modified, 'content-length': length } = response.headers;
  const hash = createHash('sha256').update(`${length}:${etag}:`);
  let wanted = CHUNK_BYTES;
  for await (const chunk of body(response)) {
    hash.update(chunk.subarray(0, wanted));
    wanted -= chunk.length;
    if (wanted <= 0) break;
  }
  return { content: hash.digest('hex'), version: etag ?? modified };
}
