import type { Redis } from 'ioredis';
import { messageOf } from '../../../lib/support/errors.js';
import { Channel, directoryOf } from '../protocol/channel.js';
import type { JobCatalog } from './catalog.js';
import { WorkerSession, type WorkerConfig } from './session.js';

/** Changes are announced. This finds those that were missed, and the channels that have expired. */
const SCAN_MS = 1000;

/** Watches a queue for runs, and joins each that the worker has the job for. */
export class WorkerSessions {
  readonly #config: WorkerConfig;
  readonly #catalog: JobCatalog;
  readonly #subscriber: Redis;
  readonly #timer: NodeJS.Timeout;
  readonly #working = new Map<string, { runId: string; session: WorkerSession; ended: Promise<void> }>();
  /** The channels that it has joined or refused, for as long as they are listed. */
  #seen = new Set<string>();
  #scanning = false;
  #scanAgain = false;
  #closing = false;

  constructor(config: WorkerConfig, catalog: JobCatalog) {
    this.#config = config;
    this.#catalog = catalog;
    this.#subscriber = config.connection.duplicate().on('message', (_, id: string) => {
      const session = this.#working.get(id)?.session;
      (session ? session.follow() : this.#scan()).catch(() => {});
    });
    this.#timer = setInterval(() => void this.#scan(), SCAN_MS);
  }

  async start(): Promise<void> {
    await this.#subscriber.subscribe(directoryOf(this.#config.connection));
    await this.#scan();
  }

  async close(): Promise<void> {
    this.#closing = true;
    clearInterval(this.#timer);
    for (const { session } of this.#working.values()) session.leave({ interrupt: false });
    await Promise.all([...this.#working.values()].map(({ ended }) => ended));
    this.#subscriber.disconnect();
  }

  async #scan(): Promise<void> {
    this.#scanAgain = true;
    if (this.#scanning) return;
    this.#scanning = true;
    while (this.#scanAgain && !this.#closing) {
      this.#scanAgain = false;
      // What fails now is tried again at the next scan.
      await this.#scanOnce().catch(() => {});
    }
    this.#scanning = false;
  }

  async #scanOnce(): Promise<void> {
    const channels = await Channel.list(this.#config.connection);
    this.#seen = new Set(channels.map(({ id }) => id).filter((id) => this.#seen.has(id)));
    for (const channel of channels) {
      // Records of a run's earlier channel may still be under way here, and must not run beside themselves.
      if ([...this.#working.values()].some(({ runId }) => runId === channel.runId)) continue;
      if (!(await channel.controlState())) await channel.purge();
      else if (!this.#seen.has(channel.id)) await this.#join(channel);
    }
  }

  async #join(channel: Channel): Promise<void> {
    this.#seen.add(channel.id);
    try {
      const runSpec = await channel.runSpec();
      if (!runSpec || this.#closing) return;
      const session = new WorkerSession(this.#config, channel, runSpec, this.#catalog.originOf(runSpec.job));
      const ended = this.#work(channel, session, runSpec.name);
      this.#working.set(channel.id, { runId: channel.runId, session, ended });
    } catch (error) {
      this.#config.log(`Refused a run. ${messageOf(error)}`);
      await channel.send({ type: 'refused', reason: `The worker ${this.#config.name} refused. ${messageOf(error)}` });
    }
  }

  async #work(channel: Channel, session: WorkerSession, name: string): Promise<void> {
    this.#config.log(`Joined a run of ${name}.`);
    const fatal = await session.work();
    // Fetching from a queue that has been removed brings some of its keys back.
    const removeIfIdle = async (): Promise<unknown> => (await channel.controlState()) ?? channel.purge();
    await this.#config.connection.waitBriefly(removeIfIdle());
    this.#config.log(`Left the run of ${name}${fatal ? `, which failed: ${messageOf(fatal.error)}` : '.'}`);
    this.#working.delete(channel.id);
    void this.#scan();
  }
}
