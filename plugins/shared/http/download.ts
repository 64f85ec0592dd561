import { createHash } from 'node:crypto';
import { ProcessorError } from '../../../lib/support/errors.js';
import { get, RequestError, withRetries, type Client, type Reply } from './client.js';

const RANGE_NOT_SATISFIABLE = 416;

/** The bytes of one version of a file, over as many connections as it takes. */
export class Download {
  /** Of the first answer. */
  readonly headers: Headers;
  size: number | undefined;
  readonly #client: Client;
  readonly #hash = createHash('sha256');
  #reply: Reply;
  #position = 0;
  /** The header that proves a range to be of the same file. Without one, the start is read again and compared. */
  #validator: 'etag' | 'last-modified' | undefined;

  private constructor(client: Client, reply: Reply) {
    this.headers = reply.headers;
    this.size = lengthOf(reply);
    this.#client = client;
    this.#reply = reply;
    this.#validator = strongValidator(reply.headers);
  }

  static async start(client: Client): Promise<Download> {
    return new Download(client, await withRetries(client, client.credentials.start, () => request(client)));
  }

  async *chunks(): AsyncGenerator<Uint8Array> {
    const { context, credentials } = this.#client;
    for (let body = this.#reply.body, warned = false; ; warned = true) {
      let problem = 'the server ended it early.';
      try {
        for await (const chunk of body) {
          this.#position += chunk.length;
          if (this.#position > (this.size ?? Infinity)) throw this.#changed();
          this.#hash.update(chunk);
          yield chunk;
        }
        if (this.size === undefined) return;
      } catch (error) {
        if (!(error instanceof RequestError)) throw error;
        problem = error.message;
      }
      if (this.#position === this.size) return;
      const name = credentials.show(credentials.start);
      if (!warned) context.warn(`${name} will be read on from byte ${this.#position}: ${problem}`);
      body = await withRetries(this.#client, credentials.start, () => this.#reconnect());
    }
  }

  close(): void {
    this.#reply.close();
  }

  /** Succeeds only with a new byte or the end, so that `attempts` limits the requests that bring nothing. */
  async #reconnect(): Promise<AsyncGenerator<Uint8Array>> {
    const version = this.#validator && this.headers.get(this.#validator);
    const range = version ? { range: `bytes=${this.#position}-`, 'if-range': version } : undefined;
    const reply = (this.#reply = await request(this.#client, range));
    const etags = [this.headers, reply.headers].flatMap((headers) => headers.get('etag')?.replace(/^W\//, '') ?? []);
    const length = reply.status === 200 ? lengthOf(reply) : undefined;
    if (new Set(etags).size > 1 || (length ?? this.size) !== (this.size ?? length)) throw this.#changed();
    if (reply.status !== 200 && !this.#continues(reply)) {
      reply.close();
      this.#validator = undefined;
      return this.#reconnect();
    }
    const rest = reply.status === 200 ? this.#afterWhatWasRead(reply.body) : reply.body;
    const first = await rest.next();
    if (first.done && this.#position < (this.size ?? 0)) throw endedEarly();
    return (async function* () {
      if (!first.done) yield first.value;
      yield* rest;
    })();
  }

  /** A server may ignore If-Range, or send another range than it was asked for. */
  #continues({ status, headers }: Reply): boolean {
    const [, start, size] = /^bytes (\d+)-\d+\/(\d+)$/.exec(headers.get('content-range') ?? '')?.map(Number) ?? [];
    const isSame = (name = ''): boolean => headers.get(name) === this.headers.get(name);
    if (status !== 206 || start !== this.#position || !isSame(this.#validator) || !isSame('content-encoding')) {
      return false;
    }
    return (this.size ??= size) === size;
  }

  async *#afterWhatWasRead(body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    const hash = createHash('sha256');
    let toSkip = this.#position;
    for await (const chunk of body) {
      const old = chunk.subarray(0, toSkip);
      if (old.length > 0) {
        hash.update(old);
        toSkip -= old.length;
        if (toSkip === 0 && !hash.digest().equals(this.#hash.copy().digest())) throw this.#changed();
      }
      if (chunk.length > old.length) yield chunk.subarray(old.length);
    }
    if (toSkip > 0) throw endedEarly();
  }

  #changed(): ProcessorError {
    const { credentials } = this.#client;
    const problem = `${credentials.show(credentials.start)} changed while it was being read.`;
    return new ProcessorError('ERR_CHANGED', `${problem} Run again with "restart".`);
  }
}

async function request(client: Client, range?: Record<string, string>): Promise<Reply> {
  const headers = { ...range, 'accept-encoding': 'identity' };
  const statuses = range ? [200, 206, RANGE_NOT_SATISFIABLE] : [200];
  const reply = await get(client, client.credentials.start, { headers, statuses, isFile: true });
  const encoding = reply.headers.get('content-encoding') ?? 'identity';
  if (/^(identity|(x-)?gzip)$/i.test(encoding)) return reply;
  reply.close();
  throw new RequestError(`the server sent it as ${encoding}, and only gzip is understood.`);
}

function lengthOf({ headers }: Reply): number | undefined {
  const length = headers.get('content-length');
  return length ? Number(length) : undefined;
}

/** A time tells versions apart only if the file could not change again within the same second. */
function strongValidator(headers: Headers): 'etag' | 'last-modified' | undefined {
  if (headers.get('etag')?.startsWith('W/') === false) return 'etag';
  const age = Date.parse(headers.get('date') ?? '') - Date.parse(headers.get('last-modified') ?? '');
  return age >= 1000 ? 'last-modified' : undefined;
}

function endedEarly(): RequestError {
  return new RequestError('the download was cut short (the server ended it early).', { waitMs: 0 });
}
