import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Job, Worker } from 'bullmq';
import { pack, packThrown } from '../../../lib/codec/packet.js';
import type { SendingContext } from '../../../lib/contracts/executor.js';
import type { JobOrigin } from '../../../lib/contracts/job.js';
import { RunControl } from '../../../lib/contracts/run-control.js';
import type { ClassOrigin } from '../../../lib/executors/remote/capture-state.js';
import type { ChunkMessage, ChunkReply } from '../../../lib/executors/remote/protocol.js';
import { ThreadExecutor } from '../../../lib/executors/threads/thread-executor.js';
import { Conditions } from '../../../lib/support/conditions.js';
import { printWarning } from '../../../lib/support/print-warning.js';
import { maskSecrets } from '../../../lib/support/secrets.js';
import type { Channel } from '../protocol/channel.js';
import { decode, type ChunkData, type RunSpec, type WorkerMessage } from '../protocol/messages.js';
import { isRefusedByRedis, queueError, type RedisConnection } from '../protocol/redis-connection.js';
import { ChunkMailbox } from './chunk-mailbox.js';

const PARTIAL_REPLY_MS = 50;
const MAX_BEAT_MS = 1000;
const RETRY_MS = 100;

/** Who a worker is, and what it has to work with. */
export interface WorkerConfig {
  readonly connection: RedisConnection;
  readonly name: string;
  readonly threads: number;
  readonly concurrency: number;
  readonly log: (message: string) => void;
}

/**
 * One worker's part in one run. Records always run on threads, so that a busy record does not let the lease run out,
 * a crash takes only a thread, and each run gets its modules fresh.
 */
export class WorkerSession {
  readonly #config: WorkerConfig;
  readonly #channel: Channel;
  readonly #lease: number;
  readonly #url: string;
  /** Its warnings and its fatal error are passed on to the coordinator. */
  readonly #control: RunControl;
  readonly #mailbox: ChunkMailbox;
  readonly #threads: ThreadExecutor;
  readonly #token = randomUUID();
  /** The jobs whose leases it holds, by chunk. */
  readonly #jobs = new Map<number, Job<ChunkData>>();
  readonly #unsent = new Set<Promise<unknown>>();
  readonly #conditions = new Conditions();
  #fields: readonly string[] | undefined;
  /** Since the last reply. */
  #repeated = 0;
  #recalled = 0;
  #leaving = false;
  #beating = false;

  constructor(config: WorkerConfig, channel: Channel, runSpec: RunSpec, origin: ClassOrigin | JobOrigin) {
    const { state, options, lease, expected } = runSpec;
    this.#config = config;
    this.#channel = channel;
    this.#lease = lease;
    this.#url = origin.url;
    this.#control = new RunControl('threads', {
      warn: (warning) => {
        printWarning(warning);
        void this.#send({ type: 'warning', message: `On ${config.name}: ${maskSecrets(warning)}` });
      },
    });
    this.#control.changed$.subscribe(() => {
      void this.#send({ type: 'failed', error: packThrown(this.#control.fatal?.error) });
      this.leave({ interrupt: true });
    });
    this.#mailbox = new ChunkMailbox({
      replied: (id, reply) => this.#replied(id, reply),
      changed: () => this.#changed(),
    });
    const timing = { timeout: options.timeout, grace: options.grace };
    const spec = { origin: pack(origin), state, timing, expected };
    const context: SendingContext = {
      ...{ control: this.#control, limits: options, valueUse: () => this.#mailbox.valueUse },
      paced: options.rateLimit !== undefined,
      countRepeats: (count) => void (this.#repeated += count),
      describe: ({ index }) => `record ${index}`,
    };
    this.#threads = new ThreadExecutor(context, this.#mailbox, config.concurrency, spec, config.threads);
  }

  /** Runs `setup`, chunks until it must leave, and `teardown`. Gives the error that ended the run here, if one did. */
  async work(): Promise<{ readonly error: unknown } | undefined> {
    const { fail } = this.#control;
    const timers = [
      setInterval(() => void this.#beat(), Math.min(this.#lease / 4, MAX_BEAT_MS)),
      setInterval(() => this.#mailbox.flush(), PARTIAL_REPLY_MS),
    ];
    await this.#config.connection.waitBriefly(this.#beat());
    if (!this.#leaving) await this.#serve().catch(fail);
    await this.#conditions.until(() => this.#mailbox.held === 0);
    await this.#threads.close().catch(fail);
    timers.forEach(clearInterval);
    void this.#send({ type: 'left', worker: this.#config.name });
    await this.#config.connection.waitBriefly(Promise.all(this.#unsent));
    return this.#control.fatal;
  }

  /** Reads what the coordinator wants, and does it. */
  async follow(): Promise<void> {
    const controlState = await this.#channel.controlState();
    if (controlState?.stage !== 'open') this.leave({ interrupt: true });
    else this.#recall(controlState.recalled);
  }

  /** Starts no more records, and gives back those that wait. */
  leave({ interrupt }: { interrupt: boolean }): void {
    if (!this.#leaving) {
      this.#leaving = true;
      void this.#sendAlive();
    }
    this.#recall(Infinity);
    if (interrupt) this.#threads.interrupt();
    this.#changed();
  }

  async #serve(): Promise<void> {
    const { connection } = this.#config;
    // The coordinator takes back the jobs whose leases have run out, since only it knows what is left of them.
    const fetcher = connection.fetcher<ChunkData>(this.#channel.queueName, { lockDuration: this.#lease });
    let fetching: Promise<void> | undefined;
    try {
      this.#fields = await this.#threads.open(this.#url);
      void this.#sendAlive();
      fetching = this.#fetch(fetcher).catch(this.#control.fail);
      await this.#conditions.until(() => this.#leaving);
    } finally {
      await connection.waitBriefly(Promise.all([fetcher.close(true), fetching]));
    }
  }

  async #fetch(fetcher: Worker<ChunkData>): Promise<void> {
    let spare = 0;
    for (;;) {
      await this.#conditions.until(() => this.#leaving || this.#mailbox.held < this.#config.concurrency + spare);
      if (this.#leaving) return;
      const job = await fetcher.getNextJob(this.#token).catch((error: unknown) => {
        this.#commandFailed(error);
        return sleep(RETRY_MS, undefined);
      });
      if (!job) continue;
      const { id, alone } = job.data;
      const message = decode<ChunkMessage>(Buffer.from(job.data.shipment, 'base64'));
      const quiet = (): boolean => this.#leaving || this.#mailbox.held === 0;
      this.#jobs.set(id, job);
      if (alone) await this.#conditions.until(quiet);
      // Before any record starts, so that the coordinator never takes for untouched a chunk that has killed a worker.
      if (!(await this.#send({ type: 'taken', worker: this.#config.name, chunk: id }))) this.leave({ interrupt: true });
      this.#mailbox.accept(id, message);
      if (alone) await this.#conditions.until(quiet);
      // Slow records come singly, and one that waited here could be running elsewhere.
      spare = message.value.records.length > 1 ? message.value.records.length : 0;
    }
  }

  #replied(chunk: number, reply: ChunkReply): void {
    void this.#send({ type: 'reply', chunk, reply, repeated: this.#repeated });
    this.#repeated = 0;
    const job = this.#jobs.get(chunk);
    if (!job || !reply.done) return;
    this.#jobs.delete(chunk);
    // It fails if the lease has run out. The reply counts all the same, if it is the first.
    void this.#track(job.moveToCompleted(null, this.#token, false).catch(() => {}));
  }

  #recall(upTo: number): void {
    if (upTo <= this.#recalled) return;
    this.#mailbox.recall((this.#recalled = upTo));
    this.#threads.recall();
  }

  async #beat(): Promise<void> {
    if (this.#beating) return;
    this.#beating = true;
    const leases = [...this.#jobs.values()].map((job) => job.extendLock(this.#token, this.#lease));
    await Promise.allSettled([this.#sendAlive(), ...leases, this.follow()]);
    this.#beating = false;
  }

  #sendAlive(): Promise<boolean> {
    const lanes = this.#fields && !this.#leaving ? this.#config.concurrency : 0;
    return this.#send({ type: 'alive', worker: this.#config.name, lanes, fields: this.#fields ?? [] });
  }

  /** Resolves to whether the message is in the channel. Never rejects. */
  #send(message: WorkerMessage): Promise<boolean> {
    const failed = (error: unknown): false => (this.#commandFailed(error), false);
    try {
      return this.#track(this.#channel.send(message).catch(failed));
    } catch (error) {
      if (message.type !== 'failed') this.#control.fail(error);
      return Promise.resolve(false);
    }
  }

  #track<T>(command: Promise<T>): Promise<T> {
    this.#unsent.add(command);
    return command.finally(() => this.#unsent.delete(command));
  }

  #commandFailed(error: unknown): void {
    if (isRefusedByRedis(error) && !this.#control.fatal)
      this.#control.fail(queueError(this.#config.connection.address, error));
  }

  #changed(): void {
    this.#threads.wake();
    this.#conditions.check();
  }
}
