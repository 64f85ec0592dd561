import type * as BullMQ from 'bullmq';
import type { ChainableCommander, Redis } from 'ioredis';
import { settlesWithin } from '../../../lib/support/awaitable.js';
import { messageOf, ProcessorError } from '../../../lib/support/errors.js';
import { missingPeer } from '../../../lib/support/optional-peer.js';
import { printWarning } from '../../../lib/support/print-warning.js';
import type { Address } from './address.js';
import { certificateAdvice, tlsOptionsOf } from './tls.js';

const CONNECT_MS = 10_000;
const OLDEST_REDIS = '6.2';
const WAIT_MS = { down: 1000, slow: 4000 };

/** What a process renews in Redis outlives its silence by this many leases, since a hook may keep its thread busy. */
export const LIFE_IN_LEASES = 3;
/** Redis may be silent this long before the user is told, and before a run that is stopping gives up on it. */
export const OUTAGE_MS = 2000;

const warnedOfEviction = new Set<string>();

/** A connection to a queue's Redis. Once it is made it is remade for as long as it takes, and commands wait for that. */
export class RedisConnection {
  readonly address: Address;
  readonly redis: Redis;
  readonly bull: typeof BullMQ;
  readonly #connections: Set<Redis>;
  readonly #bullOptions: Pick<BullMQ.QueueOptions, 'connection' | 'prefix' | 'skipVersionCheck'>;

  static async open(address: Address): Promise<RedisConnection> {
    const missing = missingPeer('bullmq ioredis', 'A queue');
    const [bull, ioredis] = await Promise.all([import('bullmq').catch(missing), import('ioredis').catch(missing)]);
    // The first versions of ioredis 5 export the class by no other name.
    const { default: Redis } = ioredis.default;
    const connections = new Set<Redis>();
    const redis = new Redis({
      ...address.server,
      tls: await tlsOptionsOf(address.server),
      maxRetriesPerRequest: null,
      retryStrategy: (attempts) => Math.min(attempts * 100, 1000),
      reconnectOnError: (error) => leaveReplica(error, connections),
      keepAlive: 10_000,
      disconnectTimeout: 100,
    });
    const info = new Promise<string>((resolve, reject) => void redis.on('error', reject).info().then(resolve, reject));
    try {
      if (!(await settlesWithin(info, CONNECT_MS))) throw new Error(`no answer in ${CONNECT_MS} ms`);
      checkServer(address, await info);
      return new RedisConnection(address, redis, bull, connections.add(redis));
    } catch (error) {
      redis.disconnect();
      throw queueError(address, error);
    }
  }

  private constructor(address: Address, redis: Redis, bull: typeof BullMQ, connections: Set<Redis>) {
    this.address = address;
    this.redis = redis;
    this.bull = bull;
    this.#connections = connections;
    this.#bullOptions = { connection: redis, prefix: this.prefix(), skipVersionCheck: true };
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
    const redis = this.redis.duplicate().on('error', () => {});
    this.#connections.add(redis);
    return redis.once('end', () => this.#connections.delete(redis));
  }

  queue<Data>(name: string, more: Partial<BullMQ.QueueOptions> = {}): BullMQ.Queue<Data> {
    const defaultJobOptions = { removeOnComplete: true, removeOnFail: true };
    const options = { ...this.#bullOptions, defaultJobOptions, ...more, streams: { events: { maxLen: 100 } } };
    return new this.bull.Queue<Data>(name, options).on('error', () => {});
  }

  /** A BullMQ worker that fetches a job only when asked to, since only its owner knows when there is room for one. */
  fetcher<Data>(name: string, options: Partial<BullMQ.WorkerOptions>): BullMQ.Worker<Data> {
    const all = { ...this.#bullOptions, autorun: false, ...options };
    return new this.bull.Worker<Data>(name, null, all).on('error', () => {});
  }

  /** Waits for last words, but not for a Redis that is away. Never rejects. */
  async waitBriefly(work: Promise<unknown>): Promise<void> {
    if (!(await settlesWithin(work, WAIT_MS.down)) && this.up) await settlesWithin(work, WAIT_MS.slow);
  }

  close(): void {
    this.redis.disconnect();
  }
}

/** After a failover the address leads to a new server. Subscribers write nothing, and would never find that out. */
function leaveReplica({ message }: Error, connections: ReadonlySet<Redis>): boolean {
  // The second is how a server that is demoted ends a blocking command.
  if (!/READONLY|^UNBLOCKED/.test(message)) return false;
  for (const redis of connections) if (redis.status === 'ready') redis.disconnect(true);
  return true;
}

function checkServer({ label }: Address, info: string): void {
  const fact = (name: string): string | undefined => new RegExp(`^${name}:(\\S+)`, 'm').exec(info)?.[1];
  const version = fact('redis_version') ?? OLDEST_REDIS;
  if (version.localeCompare(OLDEST_REDIS, 'en', { numeric: true }) < 0) {
    throw new Error(`it is version ${version}, and ${OLDEST_REDIS} or later is needed`);
  }
  // The second is Valkey's name for it.
  const mode = fact('redis_mode') ?? fact('server_mode') ?? 'standalone';
  if (mode !== 'standalone') throw new Error(`it is in ${mode} mode, and a single server is needed`);
  if (fact('role') === 'slave') throw new Error('it is a replica, and the primary is needed');
  const policy = fact('maxmemory_policy') ?? 'noeviction';
  if (policy === 'noeviction' || fact('maxmemory') === '0' || warnedOfEviction.has(label)) return;
  warnedOfEviction.add(label);
  printWarning(`Redis at ${label} may drop waiting work when it is full (${policy}). Set maxmemory-policy noeviction.`);
}

/** A transaction resolves even when its commands fail. This rejects, and otherwise gives their results. */
export async function execAll(commands: ChainableCommander): Promise<unknown[]> {
  return ((await commands.exec()) ?? []).map(([error, result]) => {
    if (error) throw error;
    return result;
  });
}

/** Whether Redis itself said no, as when it is out of memory. Other errors come from a connection that will be remade. */
export function isRefusedByRedis(error: unknown): boolean {
  return error instanceof Error && error.name === 'ReplyError';
}

/** It has no `cause`, since the errors of ioredis hold the command, and that of AUTH the password. */
export function queueError({ label, server }: Address, error: unknown): ProcessorError {
  const reason = messageOf((error as { previousErrors?: unknown[] }).previousErrors?.[0] ?? error).replace(/\.$/, '');
  const advice = certificateAdvice(server, error) ?? 'Check the server and the URL.';
  return new ProcessorError('ERR_QUEUE', `Cannot use Redis at ${label}: ${reason}. ${advice}`);
}
