import type { Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import type { Address } from '../protocol/address.js';
import { RedisConnection } from '../protocol/redis-connection.js';
import type { OrderData } from './order-data.js';
import { orderQueue, type OrderKind } from './order-queues.js';

const inUse = new Map<string, { readonly opening: Promise<ConnectionPool>; users: number }>();

/** The connections that all of a process's orders to one Redis share. They close with the last, so that it can exit. */
export class ConnectionPool {
  readonly connection: RedisConnection;
  readonly #queues = new Map<string, Queue<OrderData>>();
  readonly #listeners = new Map<string, () => void>();
  #subscriber: Redis | undefined;

  static async use<T>(address: Address, work: (pool: ConnectionPool) => Promise<T>): Promise<T> {
    const key = JSON.stringify(address.server);
    const open = async (): Promise<ConnectionPool> => new ConnectionPool(await RedisConnection.open(address));
    const entry = inUse.get(key) ?? { opening: open(), users: 0 };
    inUse.set(key, entry);
    entry.users++;
    let pool: ConnectionPool | undefined;
    try {
      return await work((pool = await entry.opening));
    } finally {
      if (--entry.users === 0) {
        inUse.delete(key);
        if (pool) pool.#close();
      }
    }
  }

  private constructor(connection: RedisConnection) {
    this.connection = connection;
  }

  queue(kind: OrderKind, name: string): Queue<OrderData> {
    const queue = this.#queues.get(`${kind} ${name}`) ?? orderQueue(this.connection, kind, name);
    this.#queues.set(`${kind} ${name}`, queue);
    return queue;
  }

  /** Returns a function that stops it. An announcement can be missed, so the listener must look by itself too. */
  listen(topic: string, listener: () => void): () => void {
    const notify = (received: string): void => this.#listeners.get(received)?.();
    const subscriber = (this.#subscriber ??= this.connection.duplicate().on('message', notify));
    this.#listeners.set(topic, listener);
    subscriber.subscribe(topic).then(listener, () => {});
    return () => {
      this.#listeners.delete(topic);
      subscriber.unsubscribe(topic).catch(() => {});
    };
  }

  #close(): void {
    for (const queue of this.#queues.values()) queue.close().catch(() => {});
    this.#subscriber?.disconnect();
    this.connection.close();
  }
}
