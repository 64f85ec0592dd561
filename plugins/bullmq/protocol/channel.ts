import type { ChainableCommander, Redis } from 'ioredis';
import {
  BATCH_FORMAT,
  checkFormat,
  decode,
  encode,
  type ControlState,
  type EncodedRunSpec,
  type RunSpec,
  type WorkerMessage,
} from './messages.js';
import { execAll, LIFE_IN_LEASES, type RedisConnection } from './redis-connection.js';

const MESSAGES_AT_ONCE = 200;

/** The name of the hash that lists a queue's channels, and of the topic on which changes to them are announced. */
export function directoryOf(connection: RedisConnection): string {
  return `${connection.prefix()}:channels`;
}

/**
 * One run's place in Redis: a BullMQ queue for its chunks, a hash for what workers must know, and a stream for their
 * messages. The hash and the stream expire unless the coordinator renews them. A coordinator that resumes a run, or finds
 * its channel gone, opens a new one, so nothing that was sent or said in one is ever taken for part of another.
 */
export class Channel {
  readonly id: string;
  /** The same for every channel of one run. */
  readonly runId: string;
  readonly queueName: string;
  readonly #connection: RedisConnection;
  readonly #controlKey: string;
  readonly #streamKey: string;
  #receivedUpTo = '0-0';

  static async list(connection: RedisConnection): Promise<Channel[]> {
    const listed = Object.entries(await connection.redis.hgetall(directoryOf(connection)));
    return listed.map(([id, runId]) => new Channel(connection, id, runId));
  }

  constructor(connection: RedisConnection, id: string, runId: string) {
    this.id = id;
    this.runId = runId;
    this.queueName = `chunks-${id}`;
    this.#connection = connection;
    this.#controlKey = `${connection.prefix()}:notice-${id}`;
    this.#streamKey = `${connection.prefix()}:news-${id}`;
  }

  async open({ format, bytes }: EncodedRunSpec, controlState: ControlState): Promise<void> {
    const opening = this.#connection.redis
      .multi()
      .hset(this.#controlKey, { format, briefing: bytes })
      .xadd(this.#streamKey, '*', 'opened', '')
      .hset(directoryOf(this.#connection), this.id, this.runId);
    await this.#renew(opening, controlState, true);
  }

  /** False if the channel has expired, or Redis has lost it. */
  renew(controlState: ControlState, { announce }: { announce: boolean }): Promise<boolean> {
    const trimming = this.#connection.redis.multi().xtrim(this.#streamKey, 'MINID', this.#receivedUpTo);
    return this.#renew(trimming, controlState, announce);
  }

  /** Waits for messages. A connection that breaks loses none, since the stream keeps what has not been received. */
  async receive(reader: Redis): Promise<WorkerMessage[]> {
    const [key, after] = [this.#streamKey, this.#receivedUpTo];
    const found = await reader.xreadBuffer('COUNT', MESSAGES_AT_ONCE, 'BLOCK', 0, 'STREAMS', key, after);
    return (found?.[0]?.[1] ?? []).flatMap(([id, [kind, body]]): WorkerMessage[] => {
      this.#receivedUpTo = String(id);
      if (String(kind) === 'refused') return [{ type: 'refused', reason: String(body) }];
      return String(kind) === 'news' ? [decode<WorkerMessage>(body as Buffer)] : [];
    });
  }

  /** Resolves to false if the channel is gone. Throws at once if the message cannot be encoded. */
  send(message: WorkerMessage): Promise<boolean> {
    const entry = message.type === 'refused' ? ['refused', message.reason] : ['news', encode(message, 'An outcome')];
    return this.#connection.redis.xadd(this.#streamKey, 'NOMKSTREAM', '*', ...entry).then(Boolean);
  }

  /** `undefined` if the channel is gone. */
  async runSpec(): Promise<RunSpec | undefined> {
    const [format, runSpec] = await this.#connection.redis.hmgetBuffer(this.#controlKey, 'format', 'briefing');
    if (!format) return undefined;
    if (String(format) !== String(BATCH_FORMAT)) checkFormat(String(format));
    return decode(runSpec as Buffer);
  }

  /** `undefined` if the channel is gone. */
  async controlState(): Promise<ControlState | undefined> {
    const { redis } = this.#connection;
    const [format, stage, recalled] = await redis.hmget(this.#controlKey, 'format', 'stage', 'recalled');
    return format ? { stage: stage as ControlState['stage'], recalled: Number(recalled) } : undefined;
  }

  /** Removes every key. It leaves the directory last, so that another process finishes what this one could not. */
  async purge(): Promise<void> {
    const { redis } = this.#connection;
    await redis.del(this.#controlKey, this.#streamKey);
    // Otherwise BullMQ writes the queue's settings without waiting, which may be after the removal.
    const queue = this.#connection.queue(this.queueName, { skipMetasUpdate: true });
    try {
      await queue.obliterate({ force: true }).catch((error: unknown) => {
        // BullMQ pauses a queue and then removes it, and another process has removed it in between.
        if (!String(error).includes('non-paused')) throw error;
      });
      // A late command may have brought these back while another process was removing the queue too.
      await redis.del(['meta', 'events', 'marker'].map((type) => queue.toKey(type)));
    } finally {
      await queue.close();
    }
    await redis.hdel(directoryOf(this.#connection), this.id);
    await redis.publish(directoryOf(this.#connection), this.id);
  }

  async #renew(commands: ChainableCommander, controlState: ControlState, announce: boolean): Promise<boolean> {
    const ms = this.#connection.address.lease * LIFE_IN_LEASES;
    if (announce) commands.publish(directoryOf(this.#connection), this.id);
    commands.hset(this.#controlKey, controlState).pexpire(this.#controlKey, ms).pexpire(this.#streamKey, ms);
    return (await execAll(commands)).at(-1) === 1;
  }
}
