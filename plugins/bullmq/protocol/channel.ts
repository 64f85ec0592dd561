import type { Queue } from 'bullmq';
import type { ChainableCommander, Redis } from 'ioredis';
import { execAll, type Link } from './link.js';
import { checkFormat, decode, encode, FORMAT, type Briefing, type Directions, type News } from './messages.js';

const NEWS_AT_ONCE = 200;

/** The name of the hash that lists a queue's channels, and of the topic on which changes to them are announced. */
export function directoryOf(link: Link): string {
  return `${link.prefix()}:channels`;
}

/**
 * One run's place in Redis: a BullMQ queue for its chunks, a hash for what workers must know, and a stream for their
 * news. The hash and the stream expire unless the coordinator renews them. A coordinator that resumes a run, or finds
 * its channel gone, opens a new one, so nothing that was sent or said in one is ever taken for part of another.
 */
export class Channel {
  readonly id: string;
  /** The same for every channel of one run. */
  readonly runId: string;
  readonly queueName: string;
  readonly #link: Link;
  readonly #notice: string;
  readonly #news: string;
  #heardUpTo = '0-0';

  static async list(link: Link): Promise<Channel[]> {
    const listed = Object.entries(await link.redis.hgetall(directoryOf(link)));
    return listed.map(([id, runId]) => new Channel(link, id, runId));
  }

  constructor(link: Link, id: string, runId: string) {
    this.id = id;
    this.runId = runId;
    this.queueName = `chunks-${id}`;
    this.#link = link;
    this.#notice = `${link.prefix()}:notice-${id}`;
    this.#news = `${link.prefix()}:news-${id}`;
  }

  async open(briefing: Buffer, directions: Directions, lifeMs: number): Promise<void> {
    const opening = this.#link.redis
      .multi()
      .hset(this.#notice, { format: FORMAT, briefing })
      .xadd(this.#news, '*', 'opened', '')
      .hset(directoryOf(this.#link), this.id, this.runId);
    await this.#renew(opening, directions, lifeMs, true);
  }

  /** False if the channel has expired, or Redis has lost it. */
  renew(directions: Directions, lifeMs: number, { announce }: { announce: boolean }): Promise<boolean> {
    const trimming = this.#link.redis.multi().xtrim(this.#news, 'MINID', this.#heardUpTo);
    return this.#renew(trimming, directions, lifeMs, announce);
  }

  /** Waits for news. A connection that breaks loses none, since the stream keeps what has not been heard. */
  async hear(reader: Redis): Promise<News[]> {
    const found = await reader.xreadBuffer('COUNT', NEWS_AT_ONCE, 'BLOCK', 0, 'STREAMS', this.#news, this.#heardUpTo);
    return (found?.[0]?.[1] ?? []).flatMap(([id, [kind, body]]): News[] => {
      this.#heardUpTo = String(id);
      if (String(kind) === 'refused') return [{ type: 'refused', reason: String(body) }];
      return String(kind) === 'news' ? [decode<News>(body as Buffer)] : [];
    });
  }

  /** Resolves to false if the channel is gone. Throws at once if the news cannot be encoded. */
  tell(news: News): Promise<boolean> {
    const entry = news.type === 'refused' ? ['refused', news.reason] : ['news', encode(news, 'An outcome')];
    return this.#link.redis.xadd(this.#news, 'NOMKSTREAM', '*', ...entry).then(Boolean);
  }

  /** `undefined` if the channel is gone. */
  async briefing(): Promise<Briefing | undefined> {
    const [format, briefing] = await this.#link.redis.hmgetBuffer(this.#notice, 'format', 'briefing');
    if (!format) return undefined;
    checkFormat(String(format));
    return decode(briefing as Buffer);
  }

  /** `undefined` if the channel is gone. */
  async directions(): Promise<Directions | undefined> {
    const [format, stage, recalled] = await this.#link.redis.hmget(this.#notice, 'format', 'stage', 'recalled');
    return format ? { stage: stage as Directions['stage'], recalled: Number(recalled) } : undefined;
  }

  /** Removes every key. It leaves the directory last, so that another process finishes what this one could not. */
  async purge(): Promise<void> {
    const { redis } = this.#link;
    await redis.del(this.#notice, this.#news);
    // Otherwise BullMQ writes the queue's settings without waiting, which may be after the removal.
    const queue = this.#link.queue(this.queueName, { skipMetasUpdate: true });
    try {
      await obliterate(queue);
      // A late command may have brought these back while another process was removing the queue too.
      await redis.del(['meta', 'events', 'marker'].map((type) => queue.toKey(type)));
    } finally {
      await queue.close();
    }
    await redis.hdel(directoryOf(this.#link), this.id);
    await redis.publish(directoryOf(this.#link), this.id);
  }

  async #renew(commands: ChainableCommander, directions: Directions, ms: number, announce: boolean): Promise<boolean> {
    if (announce) commands.publish(directoryOf(this.#link), this.id);
    commands.hset(this.#notice, directions).pexpire(this.#notice, ms).pexpire(this.#news, ms);
    return (await execAll(commands)).at(-1) === 1;
  }
}

async function obliterate(queue: Queue): Promise<void> {
  try {
    await queue.obliterate({ force: true });
  } catch (error) {
    // BullMQ pauses a queue and then removes it, and another process has removed it in between.
    if (!String(error).includes('non-paused')) throw error;
  }
}
