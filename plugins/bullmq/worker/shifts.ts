import type { Redis } from 'ioredis';
import { messageOf } from '../../../lib/support/errors.js';
import { Channel, directoryOf } from '../protocol/channel.js';
import type { Catalog } from './catalog.js';
import { Shift, type Bench } from './shift.js';

/** Changes are announced. This finds those that were missed, and the channels that have expired. */
const LOOK_MS = 1000;

/** Watches a queue for runs, and works a shift in each that the worker has the job for. */
export class Shifts {
  readonly #bench: Bench;
  readonly #catalog: Catalog;
  readonly #subscriber: Redis;
  readonly #timer: NodeJS.Timeout;
  readonly #working = new Map<string, { runId: string; shift: Shift; ended: Promise<void> }>();
  /** The channels that it has joined or refused, for as long as they are listed. */
  #seen = new Set<string>();
  #looking = false;
  #lookAgain = false;
  #closing = false;

  constructor(bench: Bench, catalog: Catalog) {
    this.#bench = bench;
    this.#catalog = catalog;
    this.#subscriber = bench.link.duplicate().on('message', (_, id: string) => {
      const shift = this.#working.get(id)?.shift;
      (shift ? shift.follow() : this.#look()).catch(() => {});
    });
    this.#timer = setInterval(() => void this.#look(), LOOK_MS);
  }

  async start(): Promise<void> {
    await this.#subscriber.subscribe(directoryOf(this.#bench.link));
    await this.#look();
  }

  async close(): Promise<void> {
    this.#closing = true;
    clearInterval(this.#timer);
    for (const { shift } of this.#working.values()) shift.leave({ interrupt: false });
    await Promise.all([...this.#working.values()].map(({ ended }) => ended));
    this.#subscriber.disconnect();
  }

  async #look(): Promise<void> {
    this.#lookAgain = true;
    if (this.#looking) return;
    this.#looking = true;
    while (this.#lookAgain && !this.#closing) {
      this.#lookAgain = false;
      // What fails now is tried again at the next look.
      await this.#lookOnce().catch(() => {});
    }
    this.#looking = false;
  }

  async #lookOnce(): Promise<void> {
    const channels = await Channel.list(this.#bench.link);
    this.#seen = new Set(channels.map(({ id }) => id).filter((id) => this.#seen.has(id)));
    for (const channel of channels) {
      // Records of a run's earlier channel may still be under way here, and must not run beside themselves.
      if ([...this.#working.values()].some(({ runId }) => runId === channel.runId)) continue;
      if (!(await channel.directions())) await channel.purge();
      else if (!this.#seen.has(channel.id)) await this.#join(channel);
    }
  }

  async #join(channel: Channel): Promise<void> {
    this.#seen.add(channel.id);
    try {
      const briefing = await channel.briefing();
      if (!briefing || this.#closing) return;
      const shift = new Shift(this.#bench, channel, briefing, this.#catalog.originOf(briefing.job));
      this.#working.set(channel.id, { runId: channel.runId, shift, ended: this.#work(channel, shift, briefing.name) });
    } catch (error) {
      this.#bench.log(`Refused a run. ${messageOf(error)}`);
      await channel.tell({ type: 'refused', reason: `The worker ${this.#bench.name} refused. ${messageOf(error)}` });
    }
  }

  async #work(channel: Channel, shift: Shift, name: string): Promise<void> {
    this.#bench.log(`Joined a run of ${name}.`);
    const fatal = await shift.work();
    // Fetching from a queue that has been removed brings some of its keys back.
    const tidy = async (): Promise<unknown> => (await channel.directions()) ?? channel.purge();
    await this.#bench.link.patiently(tidy());
    this.#bench.log(
      fatal ? `Left the run of ${name}, which failed: ${messageOf(fatal.error)}` : `Left the run of ${name}.`,
    );
    this.#working.delete(channel.id);
    void this.#look();
  }
}
