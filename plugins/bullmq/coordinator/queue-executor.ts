import { randomUUID } from 'node:crypto';
import { ProcessorError } from '../../../lib/support/errors.js';
import type { Executor, Mailbox } from '../../../lib/contracts/executor.js';
import { unpack } from '../../../lib/codec/packet.js';
import { ChunkSizer } from '../../../lib/engine/chunk-sizer.js';
import type { Run } from '../../../lib/engine/run.js';
import type { Slot } from '../../../lib/engine/slot.js';
import { Conditions } from '../../../lib/support/conditions.js';
import { OUTAGE_MS, type Link } from '../protocol/link.js';
import { encode, type Briefing, type Directions, type News } from '../protocol/messages.js';
import { Crew } from './crew.js';
import { Ledger, type Chunk } from './ledger.js';
import { Session } from './session.js';

const CHUNK_MS = 100;
const MAX_CHUNK = 1000;
const CHUNK_BYTES = 2 ** 20;
/** Chunks for each worker beyond what its lanes run: one on the worker, and the rest on their way there and back. */
const SPARE_CHUNKS = 3;
/** Slow records go together too, where they will run side by side: one job each could not keep many lanes busy. */
const CHUNKS_TO_FILL_A_WORKER = 5;
const BEAT_MS = 100;
/** A chunk that has taken this long was sized for quicker records than it holds. */
const OVERDUE_MS = 3 * CHUNK_MS;

/** Runs attempts on other machines, as chunks in a BullMQ queue. */
export class QueueExecutor implements Executor {
  readonly #run: Run;
  readonly #link: Link;
  readonly #briefing: Buffer;
  readonly #runId: string;
  readonly #ledger: Ledger;
  readonly #crew: Crew;
  readonly #sizer: ChunkSizer;
  readonly #ticker: NodeJS.Timeout;
  /** Under a rate limit a record must start when it is let through, and not wait in a chunk or in Redis. */
  readonly #paced: boolean;
  readonly #closingSessions: Promise<void>[] = [];
  readonly #conditions = new Conditions();
  #session: Session;
  #directions: Directions = { stage: 'open', recalled: 0 };
  #recordBytes = 1;
  /** How many more chunks are to be of one record, whatever their size would be. */
  #singles = 0;
  #waking = false;
  #beating = false;
  #outageMs = 0;
  #rebalanceInMs = 0;

  constructor(run: Run, mailbox: Mailbox<Slot>, link: Link, briefing: Briefing) {
    this.#run = run;
    this.#link = link;
    this.#briefing = encode(briefing, `The state of ${run.name}`);
    this.#runId = run.journal?.id ?? randomUUID();
    this.#ledger = new Ledger(run, mailbox);
    this.#crew = new Crew(run, link.address, briefing.job);
    this.#paced = run.options.rateLimit !== undefined;
    this.#sizer = new ChunkSizer(CHUNK_MS, MAX_CHUNK);
    this.#session = this.#openSession();
    this.#ticker = setInterval(() => this.#tick(), BEAT_MS);
  }

  /** Resolves once a worker has run `setup`, or the run stops. Until then the source need not be open. */
  async open(): Promise<void> {
    await this.#conditions.until(() => this.#run.stopping || this.#crew.capacity() > 0);
  }

  wake(): void {
    if (this.#waking) return;
    this.#waking = true;
    // After the microtasks, in which an async source may deliver enough to fill a chunk.
    setImmediate(() => {
      this.#waking = false;
      this.#feed();
    });
  }

  recall(): void {
    const { open, lastId } = this.#ledger;
    if (lastId > this.#directions.recalled) this.#direct({ recalled: lastId });
    for (const { id, worker } of open.values()) if (worker === undefined) void this.#session.reclaim(id);
  }

  interrupt(): void {
    if (this.#directions.stage === 'open') this.#direct({ stage: 'interrupted' });
  }

  /** Each worker runs `teardown` and says so, or falls silent. */
  async close(): Promise<void> {
    this.#direct({ stage: 'ended' });
    await this.#conditions.until(() => this.#crew.members.size === 0 || this.#outageMs >= OUTAGE_MS);
    clearInterval(this.#ticker);
    const purging = Promise.all([...this.#closingSessions, this.#session.close()]);
    if (this.#outageMs < OUTAGE_MS) await this.#link.patiently(purging);
    this.#link.close();
  }

  get #size(): number {
    if (this.#paced || this.#singles > 0) return 1;
    const least = Math.floor(this.#crew.fewestLanes / CHUNKS_TO_FILL_A_WORKER);
    return Math.min(Math.max(this.#sizer.size, least), MAX_CHUNK, Math.ceil(CHUNK_BYTES / this.#recordBytes));
  }

  /** How many more attempts may be outstanding. */
  get #room(): number {
    return this.#crew.capacity(this.#paced ? 0 : SPARE_CHUNKS * this.#size) - this.#ledger.held;
  }

  #feed(): void {
    while (this.#directions.stage === 'open' && this.#link.up && this.#room >= this.#size) {
      const chunks = this.#ledger.fill(this.#size);
      if (chunks.length === 0) return;
      this.#singles = Math.max(0, this.#singles - 1);
      for (const chunk of chunks) this.#send(chunk);
    }
  }

  #send(chunk: Chunk): void {
    // An observer, a key() or the source itself may have stopped the run while the chunk was being filled.
    if (this.#run.stopping || this.#run.paused) return this.#ledger.giveBack(chunk);
    const { id, alone, parcel, slots } = chunk;
    try {
      const bytes = encode(parcel.seal(), `Record ${slots[0]?.index}`);
      this.#recordBytes = bytes.length / slots.length;
      this.#session.send({ id, alone, shipment: bytes.toString('base64') });
    } catch (error) {
      if (!(error instanceof ProcessorError)) throw error;
      if (slots.length === 1) return this.#ledger.refuse(chunk, error);
      // Smaller chunks show which record it is.
      this.#singles = slots.length;
      this.#ledger.giveBack(chunk);
    }
  }

  #heard(news: News): void {
    if (news.type === 'reply') {
      const records = news.reply.outcomes.value.filter(([, kind]) => kind !== 'returned').length;
      if (records > 0) this.#sizer.observe(records, news.reply.busyMs);
      this.#run.tally.repeated += news.repeated;
      this.#ledger.replied(news.chunk, news.reply);
    } else if (news.type === 'taken') this.#ledger.taken(news.chunk, news.worker);
    else if (news.type === 'removed') this.#removed(this.#ledger.open.get(news.chunk));
    else if (news.type === 'alive') this.#crew.alive(news);
    else if (news.type === 'left') this.#crew.members.delete(news.worker);
    else if (news.type === 'refused') this.#crew.refused(news.reason);
    else if (news.type === 'warning') this.#run.events.warn(news.message);
    else this.#run.fail(unpack(news.error));
    this.#conditions.check();
    this.wake();
  }

  #removed(chunk: Chunk | undefined): void {
    if (!chunk) return;
    if (chunk.worker === undefined) return this.#ledger.giveBack(chunk);
    // If its worker was only held up, it must not go on to the records that another now gets.
    if (chunk.id > this.#directions.recalled) this.#direct({ recalled: chunk.id });
    this.#ledger.lose(chunk, { blame: true });
  }

  #tick(): void {
    if (this.#beating) this.#unanswered();
    else void this.#beat();
    this.#conditions.check();
  }

  /** Time is counted in beats that Redis answered, so that nobody is blamed for an outage, or for a busy coordinator. */
  async #beat(): Promise<void> {
    this.#beating = true;
    await this.#session.direct(this.#directions, { announce: false });
    this.#beating = false;
    this.#outageMs = 0;
    this.#crew.age(BEAT_MS);
    if (this.#directions.stage === 'ended') return;
    if (!this.#run.stopping) this.#crew.checkAttendance(BEAT_MS);
    this.#reclaimQuietChunks();
    this.#ledger.prune();
    this.#feed();
    this.#rebalance();
  }

  #unanswered(): void {
    if ((this.#outageMs += BEAT_MS) === OUTAGE_MS) {
      const { label } = this.#link.address;
      this.#run.events.warn(`Redis at ${label} does not answer.${this.#run.stopping ? '' : ' The run waits for it.'}`);
    }
    if (this.#outageMs >= OUTAGE_MS && this.#run.stopping) this.#loseAll();
  }

  /** BullMQ gives up a job only if no worker holds its lease, so this leaves alone the chunks that are merely slow. */
  #reclaimQuietChunks(): void {
    const { lease } = this.#link.address;
    const { stopping, paused, options } = this.#run;
    const { interval = 1000 } = typeof options.rateLimit === 'object' ? options.rateLimit : {};
    // Records that were let through at a rate, and then had to wait, would all start at once.
    const stale = this.#paced ? Math.min(interval / 10, lease) : lease;
    for (const chunk of this.#ledger.open.values()) {
      chunk.quietMs += BEAT_MS;
      const unwanted = stopping || paused || chunk.parcel.unanswered === 0;
      const patience = chunk.worker !== undefined ? lease : unwanted ? 0 : stale;
      if (chunk.quietMs <= patience + BEAT_MS) continue;
      chunk.quietMs = lease * 0.75;
      void this.#session.reclaim(chunk.id);
    }
  }

  /** When one worker has free lanes while records wait behind slow ones on another, they are dealt out again. */
  #rebalance(): void {
    const held = new Map<string | undefined, number>();
    for (const { worker, parcel } of this.#ledger.open.values()) {
      held.set(worker, (held.get(worker) ?? 0) + parcel.unanswered);
    }
    const working = [...this.#crew.members].filter(([, { lanes }]) => lanes > 0);
    const excess = working.map(([worker, { lanes }]) => (held.get(worker) ?? 0) - lanes);
    const uneven = excess.some((records) => records < 0) && excess.some((records) => records > 0);
    this.#rebalanceInMs = uneven ? this.#rebalanceInMs - BEAT_MS : OVERDUE_MS;
    if (this.#rebalanceInMs > 0) return;
    this.#rebalanceInMs = OVERDUE_MS;
    this.#sizer.size = 1;
    this.#singles = Math.min(Math.max(...excess), this.#crew.capacity());
    this.recall();
  }

  #direct(changes: Partial<Directions>): void {
    this.#directions = { ...this.#directions, ...changes };
    void this.#session.direct(this.#directions, { announce: true });
  }

  #openSession(): Session {
    const session = new Session(this.#link, this.#runId, {
      heard: (news) => this.#heard(news),
      lost: () => this.#sessionLost(),
      failed: (error) => {
        this.#run.fail(error);
        this.#forgetWorkers();
      },
    });
    session.open(this.#briefing, this.#directions);
    return session;
  }

  #sessionLost(): void {
    this.#forgetWorkers();
    if (this.#directions.stage === 'ended' || this.#run.stopping) return;
    this.#run.events.warn(
      `Redis at ${this.#link.address.label} no longer has this run: it was restarted, or this process was held up ` +
        'for long. The records that were outstanding are sent again.',
    );
    this.#closingSessions.push(this.#session.close());
    this.#session = this.#openSession();
  }

  #forgetWorkers(): void {
    this.#crew.members.clear();
    this.#loseAll();
  }

  #loseAll(): void {
    for (const chunk of this.#ledger.open.values()) this.#ledger.lose(chunk, { blame: false });
  }
}
