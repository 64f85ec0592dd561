import type * as BullMQ from 'bullmq';
import type { Redis } from 'ioredis';
import { messageOf, ProcessorError } from '../../lib/errors.js';
import { settlesWithin } from '../../lib/support/awaitable.js';
import { loadPeer } from '../../lib/support/optional-peer.js';
import type { Address } from './address.js';

const CONNECT_MS = 10_000;
const OLDEST_REDIS = '6.2';
const PATIENCE_MS = { down: 1000, slow: 4000 };

/** A connection to a queue's Redis. Once it is made it is remade for as long as it takes, and commands wait for that. */
export class Link {
  readonly address: Address;
  readonly redis: Redis;
  readonly bull: typeof BullMQ;

  static async open(address: Address): Promise<Link> {
    const load = () => Promise.all([import('bullmq'), import('ioredis')]);
    const [bull, { Redis }] = await loadPeer('bullmq ioredis', 'A queue', load);
    const redis = new Redis(address.url, {
      maxRetriesPerRequest: null,
      retryStrategy: (attempts) => Math.min(attempts * 100, 1000),
      keepAlive: 10_000,
      disconnectTimeout: 100,
    });
    let timer: NodeJS.Timeout | undefined;
    try {
      const info = await new Promise<string>((resolve, reject) => {
        timer = setTimeout(reject, CONNECT_MS, new Error(`no answer in ${CONNECT_MS} ms`));
        redis.on('error', reject).info('server').then(resolve, reject);
      });
      const version = /redis_version:([\d.]+)/.exec(info)?.[1] ?? OLDEST_REDIS;
      if (version.localeCompare(OLDEST_REDIS, 'en', { numeric: true }) < 0) {
        throw new Error(`it is version ${version}, and ${OLDEST_REDIS} or later is needed`);
      }
      return new Link(address, redis, bull);
    } catch (error) {
      redis.disconnect();
      throw queueError(address, error);
    } finally {
      clearTimeout(timer);
    }
  }

  private constructor(address: Address, redis: Redis, bull: typeof BullMQ) {
    this.address = address;
    this.redis = redis;
    this.bull = bull;
  }

  get up(): boolean {
    return this.redis.status === 'ready';
  }

  /** The start of every key of the queue with this name. */
  prefix(name = this.address.name): string {
    return `processor-thread:${name}`;
  }

  /** Another connection, for commands that block. */
  duplicate(): Redis {
    return this.redis.duplicate().on('error', () => {});
  }

  queue<Data>(name: string, prefix = this.prefix()): BullMQ.Queue<Data> {
    const defaultJobOptions = { removeOnComplete: true, removeOnFail: true };
    const options = { connection: this.redis, prefix, defaultJobOptions, skipVersionCheck: true };
    return new this.bull.Queue<Data>(name, { ...options, streams: { events: { maxLen: 100 } } }).on('error', () => {});
  }

  /** A BullMQ worker that fetches a job only when asked to, since only its owner knows when there is room for one. */
  fetcher<Data>(name: string, options: Partial<BullMQ.WorkerOptions>): BullMQ.Worker<Data> {
    const all = { connection: this.redis, prefix: this.prefix(), skipVersionCheck: true, autorun: false, ...options };
    return new this.bull.Worker<Data>(name, null, all).on('error', () => {});
  }

  /** Waits for last words, but not for a Redis that is away. Never rejects. */
  async patiently(work: Promise<unknown>): Promise<void> {
    if (!(await settlesWithin(work, PATIENCE_MS.down)) && this.up) await settlesWithin(work, PATIENCE_MS.slow);
  }

  close(): void {
    this.redis.disconnect();
  }
}

/** Whether Redis itself said no, as when it is out of memory. Other errors come from a connection that will be remade. */
export function isRefusedByRedis(error: unknown): boolean {
  return error instanceof Error && error.name === 'ReplyError';
}

/** It has no `cause`, since the errors of ioredis hold the command, and that of AUTH the password. */
export function queueError({ label }: Address, error: unknown): ProcessorError {
  const reason = messageOf((error as { previousErrors?: unknown[] }).previousErrors?.[0] ?? error).replace(/\.$/, '');
  return new ProcessorError('ERR_QUEUE', `Cannot use Redis at ${label}: ${reason}. Check the server and the URL.`);
}
