import { errorReply } from '../../../lib/jobs/orders.js';
import { ProcessorError } from '../../../lib/support/errors.js';
import { execAll, type RedisConnection } from '../protocol/redis-connection.js';

/** What the sender of a part wants of it now. */
export type ControlSignal = 'run' | 'pause' | 'drain' | 'interrupt';

const [REPLY, REFUSAL] = ['+', '-'];

/** Where a worker learns what the sender of a part wants, and leaves the reply. It expires unless the sender renews it. */
export class ReplyChannel {
  /** Also the id of the part's BullMQ job. */
  readonly id: string;
  /** The reply is announced here. */
  readonly topic: string;
  readonly #connection: RedisConnection;
  readonly #signalKey: string;
  readonly #replyKey: string;

  constructor(connection: RedisConnection, queueName: string, id: string) {
    this.id = id;
    this.#connection = connection;
    this.#signalKey = `${connection.prefix(queueName)}:wish-${id}`;
    this.topic = this.#replyKey = `${connection.prefix(queueName)}:reply-${id}`;
  }

  async open(controlSignal: ControlSignal, lifeMs: number): Promise<void> {
    const opening = this.#connection.redis.multi().set(this.#signalKey, controlSignal, 'PX', lifeMs);
    await execAll(opening.set(this.#replyKey, '', 'PX', lifeMs));
  }

  /** Gives the reply if there is one, or `lost` if the channel is gone. */
  async renew(controlSignal: ControlSignal, lifeMs: number): Promise<Uint8Array | 'lost' | undefined> {
    const { redis } = this.#connection;
    const [renewed, stored] = await Promise.all([
      redis.set(this.#signalKey, controlSignal, 'PX', lifeMs, 'XX'),
      redis.getexBuffer(this.#replyKey, 'PX', lifeMs),
    ]);
    if (!stored?.length) return stored && renewed ? undefined : 'lost';
    const body = stored.subarray(1);
    return stored.toString('latin1', 0, 1) === REPLY ? body : errorReply(new ProcessorError('ERR_ORDER', String(body)));
  }

  async close(): Promise<void> {
    await this.#connection.redis.del(this.#signalKey, this.#replyKey);
  }

  /** `undefined` if the sender is gone. */
  async controlSignal(): Promise<ControlSignal | undefined> {
    return ((await this.#connection.redis.get(this.#signalKey)) as ControlSignal | null) ?? undefined;
  }

  /** A refusal is plain text, so that any version can read it. */
  async answer(reply: Uint8Array | { readonly refusal: string }): Promise<void> {
    const { redis } = this.#connection;
    const value = 'refusal' in reply ? REFUSAL + reply.refusal : Buffer.concat([Buffer.from(REPLY), reply]);
    await Promise.all([redis.set(this.#replyKey, value, 'KEEPTTL', 'XX'), redis.publish(this.topic, '')]);
  }
}
