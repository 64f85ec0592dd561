import { ProcessorError } from '../../../lib/support/errors.js';
import { errorReply } from '../../../lib/jobs/orders.js';
import { execAll, type Link } from '../protocol/link.js';

/** What the sender of a part wants of it now. */
export type Wish = 'run' | 'pause' | 'drain' | 'interrupt';

const [REPLY, REFUSAL] = ['+', '-'];

/** Where a worker learns what the sender of a part wants, and leaves the reply. It expires unless the sender renews it. */
export class Ticket {
  /** Also the id of the part's BullMQ job. */
  readonly id: string;
  /** The reply is announced here. */
  readonly topic: string;
  readonly #link: Link;
  readonly #wish: string;
  readonly #reply: string;

  constructor(link: Link, queueName: string, id: string) {
    this.id = id;
    this.#link = link;
    this.#wish = `${link.prefix(queueName)}:wish-${id}`;
    this.topic = this.#reply = `${link.prefix(queueName)}:reply-${id}`;
  }

  async open(wish: Wish, lifeMs: number): Promise<void> {
    await execAll(this.#link.redis.multi().set(this.#wish, wish, 'PX', lifeMs).set(this.#reply, '', 'PX', lifeMs));
  }

  /** Gives the reply if there is one, or `lost` if the ticket is gone. */
  async renew(wish: Wish, lifeMs: number): Promise<Uint8Array | 'lost' | undefined> {
    const { redis } = this.#link;
    const [wished, stored] = await Promise.all([
      redis.set(this.#wish, wish, 'PX', lifeMs, 'XX'),
      redis.getexBuffer(this.#reply, 'PX', lifeMs),
    ]);
    if (!stored?.length) return stored && wished ? undefined : 'lost';
    const body = stored.subarray(1);
    return stored.toString('latin1', 0, 1) === REPLY ? body : errorReply(new ProcessorError('ERR_ORDER', String(body)));
  }

  async close(): Promise<void> {
    await this.#link.redis.del(this.#wish, this.#reply);
  }

  /** `undefined` if the sender is gone. */
  async wish(): Promise<Wish | undefined> {
    return ((await this.#link.redis.get(this.#wish)) as Wish | null) ?? undefined;
  }

  /** A refusal is plain text, so that any version can read it. */
  async answer(reply: Uint8Array | { readonly refusal: string }): Promise<void> {
    const { redis } = this.#link;
    const value = 'refusal' in reply ? REFUSAL + reply.refusal : Buffer.concat([Buffer.from(REPLY), reply]);
    await Promise.all([redis.set(this.#reply, value, 'KEEPTTL', 'XX'), redis.publish(this.topic, '')]);
  }
}
