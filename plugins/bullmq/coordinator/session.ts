import { randomUUID } from 'node:crypto';
import type { Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import { Channel } from '../protocol/channel.js';
import type { ChunkData, ControlState, EncodedRunSpec, WorkerMessage } from '../protocol/messages.js';
import { isRefusedByRedis, queueError, type RedisConnection } from '../protocol/redis-connection.js';

export interface SessionListener {
  received(message: WorkerMessage): void;
  /** The channel is gone, and with it every chunk and every worker. */
  lost(): void;
  failed(error: unknown): void;
}

/** The coordinator's end of one channel. Commands that a broken connection cuts off are made up for by later ones. */
export class CoordinatorSession {
  readonly #connection: RedisConnection;
  readonly #channel: Channel;
  readonly #listener: SessionListener;
  readonly #queue: Queue<ChunkData>;
  readonly #reader: Redis;
  readonly #adding = new Map<number, Promise<unknown>>();
  #opened: Promise<unknown> | undefined;
  #closed = false;

  constructor(connection: RedisConnection, runId: string, listener: SessionListener) {
    this.#connection = connection;
    this.#channel = new Channel(connection, randomUUID(), runId);
    this.#listener = listener;
    this.#queue = connection.queue(this.#channel.queueName);
    this.#reader = connection.duplicate();
  }

  open(runSpec: EncodedRunSpec, controlState: ControlState): void {
    this.#opened = this.#try(async () => {
      await this.#channel.open(runSpec, controlState);
      await this.#purgeOthers();
    });
    this.#listen().catch((error: unknown) => {
      const reason = isRefusedByRedis(error) ? queueError(this.#connection.address, error) : error;
      if (!this.#closed) this.#listener.failed(reason);
    });
  }

  /** Keeps the channel alive. With `announce`, workers read the control state at once rather than at their next beat. */
  async setControlState(controlState: ControlState, { announce }: { announce: boolean }): Promise<void> {
    await this.#opened;
    await this.#try(async () => {
      const alive = await this.#channel.renew(controlState, { announce });
      if (!alive && !this.#closed) this.#listener.lost();
    });
  }

  send(data: ChunkData): void {
    const adding = this.#try(() => this.#queue.add('chunk', data, { jobId: jobIdOf(data.id) }));
    this.#adding.set(data.id, adding);
    void adding.then(() => this.#adding.delete(data.id));
  }

  /** Takes a chunk's job away, unless a worker holds its lease. If it does so, a message says `removed`. */
  async reclaim(chunk: number): Promise<void> {
    await this.#adding.get(chunk);
    await this.#try(async () => {
      if ((await this.#queue.remove(jobIdOf(chunk))) === 1) await this.#channel.send({ type: 'removed', chunk });
    });
  }

  /** Never rejects. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#reader.disconnect();
    const purge = async (): Promise<void> => {
      await Promise.all([this.#opened, ...this.#adding.values()]);
      await this.#queue.close();
      await this.#channel.purge();
    };
    await purge().catch(() => {});
  }

  /** Ends the channels of this run's earlier coordinators, whose chunks must not run beside ours, and expired ones. */
  async #purgeOthers(): Promise<void> {
    for (const other of await Channel.list(this.#connection)) {
      if (other.id === this.#channel.id || this.#closed) continue;
      if (other.runId === this.#channel.runId || !(await other.controlState())) await other.purge();
    }
  }

  async #listen(): Promise<void> {
    while (!this.#closed) {
      for (const message of await this.#channel.receive(this.#reader))
        if (!this.#closed) this.#listener.received(message);
    }
  }

  async #try(commands: () => Promise<unknown>): Promise<void> {
    try {
      if (!this.#closed) await commands();
    } catch (error) {
      if (isRefusedByRedis(error) && !this.#closed) this.#listener.failed(queueError(this.#connection.address, error));
    }
  }
}

/** BullMQ keeps plain numbers for its own ids. */
function jobIdOf(chunk: number): string {
  return `chunk-${chunk}`;
}
