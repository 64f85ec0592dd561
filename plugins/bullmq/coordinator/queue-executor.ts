import { unpack } from '../../../lib/codec/packet.js';
import type { Executor, ExecutorContext, Mailbox } from '../../../lib/contracts/executor.js';
import { ChunkSizer } from '../../../lib/engine/chunk-sizer.js';
import { oncePerTurn } from '../../../lib/support/awaitable.js';
import { Conditions } from '../../../lib/support/conditions.js';
import { ProcessorError } from '../../../lib/support/errors.js';
import { encode, type ControlState, type EncodedRunSpec, type WorkerMessage } from '../protocol/messages.js';
import { OUTAGE_MS, type RedisConnection } from '../protocol/redis-connection.js';
import { InFlightChunks, type SentChunk } from './in-flight-chunks.js';
import { CoordinatorSession } from './session.js';
import { WorkerRegistry } from './worker-registry.js';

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
  readonly #run: ExecutorContext;
  readonly #connection: RedisConnection;
  readonly #runSpec: EncodedRunSpec;
  readonly #inFlight: InFlightChunks;
  readonly #workers: WorkerRegistry;
  readonly #sizer = new ChunkSizer(CHUNK_MS, MAX_CHUNK);
  readonly #ticker: NodeJS.Timeout;
  readonly #closingSessions: Promise<void>[] = [];
  readonly #conditions = new Conditions();
  #session: CoordinatorSession;
  #controlState: ControlState = { stage: 'open', recalled: 0 };
  #recordBytes = 1;
  /** How many more chunks are to be of one record, whatever their size would be. */
  #singleChunks = 0;
  #beating = false;
  #outageMs = 0;
  #rebalanceInMs = 0;

  constructor(run: ExecutorContext, mailbox: Mailbox, connection: RedisConnection, runSpec: EncodedRunSpec) {
    this.#run = run;
    this.#connection = connection;
    this.#runSpec = runSpec;
    this.#inFlight = new InFlightChunks(run, mailbox);
    this.#workers = new WorkerRegistry(run, connection.address, runSpec.job);
    this.#session = this.#openSession();
    this.#ticker = setInterval(() => this.#tick(), BEAT_MS);
  }

  /** Resolves once a worker has run `setup`, or the run stops. Until then the source need not be open. */
  async open(): Promise<void> {
    await this.#conditions.until(() => this.#run.control.stopping || this.#workers.capacity() > 0);
  }

  readonly wake = oncePerTurn(() => this.#sendChunks());

  recall(): void {
    const { open, lastId } = this.#inFlight;
    if (lastId > this.#controlState.recalled) this.#setControlState({ recalled: lastId });
    for (const { id, worker } of open.values()) if (worker === undefined) void this.#session.reclaim(id);
  }

  interrupt(): void {
    if (this.#controlState.stage === 'open') this.#setControlState({ stage: 'interrupted' });
  }

  /** Each worker runs `teardown` and says so, or falls silent. */
  async close(): Promise<void> {
    this.#setControlState({ stage: 'ended' });
    await this.#conditions.until(() => this.#workers.members.size === 0 || this.#outageMs >= OUTAGE_MS);
    clearInterval(this.#ticker);
    const purging = Promise.all([...this.#closingSessions, this.#session.close()]);
    if (this.#outageMs < OUTAGE_MS) await this.#connection.waitBriefly(purging);
    this.#connection.close();
  }

  get #size(): number {
    if (this.#run.paced || this.#singleChunks > 0) return 1;
    const least = Math.floor(this.#workers.fewestLanes / CHUNKS_TO_FILL_A_WORKER);
    return Math.min(Math.max(this.#sizer.size, least), MAX_CHUNK, Math.ceil(CHUNK_BYTES / this.#recordBytes));
  }

  /** How many more attempts may be outstanding. */
  get #room(): number {
    return this.#workers.capacity(this.#run.paced ? 0 : SPARE_CHUNKS * this.#size) - this.#inFlight.held;
  }

  #sendChunks(): void {
    while (this.#controlState.stage === 'open' && this.#connection.up && this.#room >= this.#size) {
      const chunks = this.#inFlight.fill(this.#size);
      if (chunks.length === 0) return;
      this.#singleChunks = Math.max(0, this.#singleChunks - 1);
      for (const chunk of chunks) this.#send(chunk);
    }
  }

  #send(chunk: SentChunk): void {
    // An observer, a key() or the source itself may have stopped the run while the chunk was being filled.
    if (this.#run.control.stopping || this.#run.control.paused) return this.#inFlight.giveBack(chunk);
    const { id, alone, outbound, items } = chunk;
    try {
      const bytes = encode(outbound.seal(), `Record ${items[0]?.index}`);
      this.#recordBytes = bytes.length / items.length;
      this.#session.send({ id, alone, shipment: bytes.toString('base64') });
    } catch (error) {
      if (!(error instanceof ProcessorError)) throw error;
      if (items.length === 1) return this.#inFlight.refuse(chunk, error);
      // Smaller chunks show which record it is.
      this.#singleChunks = items.length;
      this.#inFlight.giveBack(chunk);
    }
  }

  #received(message: WorkerMessage): void {
    if (message.type === 'reply') {
      const records = message.reply.outcomes.value.filter(([, kind]) => kind !== 'returned').length;
      if (records > 0) this.#sizer.observe(records, message.reply.busyMs);
      this.#run.countRepeats(message.repeated);
      this.#inFlight.replied(message.chunk, message.reply);
    } else if (message.type === 'taken') this.#inFlight.taken(message.chunk, message.worker);
    else if (message.type === 'removed') this.#removed(this.#inFlight.open.get(message.chunk));
    else if (message.type === 'alive') this.#workers.alive(message);
    else if (message.type === 'left') this.#workers.members.delete(message.worker);
    else if (message.type === 'refused') this.#workers.refusal = message.reason;
    else if (message.type === 'warning') this.#run.control.warn(message.message);
    else this.#run.control.fail(unpack(message.error));
    this.#conditions.check();
    this.wake();
  }

  #removed(chunk: SentChunk | undefined): void {
    if (!chunk) return;
    if (chunk.worker === undefined) return this.#inFlight.giveBack(chunk);
    // If its worker was only held up, it must not go on to the records that another now gets.
    if (chunk.id > this.#controlState.recalled) this.#setControlState({ recalled: chunk.id });
    this.#inFlight.lose(chunk, { blame: true });
  }

  #tick(): void {
    if (this.#beating) this.#unanswered();
    else void this.#beat();
    this.#conditions.check();
  }

  /** Time is counted in beats that Redis answered, so that nobody is blamed for an outage, or for a busy coordinator. */
  async #beat(): Promise<void> {
    this.#beating = true;
    await this.#session.setControlState(this.#controlState, { announce: false });
    this.#beating = false;
    this.#outageMs = 0;
    this.#workers.age(BEAT_MS);
    if (this.#controlState.stage === 'ended') return;
    if (!this.#run.control.stopping) this.#workers.checkForWorkers(BEAT_MS);
    this.#reclaimQuietChunks();
    this.#inFlight.prune();
    this.#sendChunks();
    this.#rebalance();
  }

  #unanswered(): void {
    const { stopping, warn } = this.#run.control;
    if ((this.#outageMs += BEAT_MS) === OUTAGE_MS) {
      warn(`Redis at ${this.#connection.address.label} does not answer.${stopping ? '' : ' The run waits for it.'}`);
    }
    if (this.#outageMs >= OUTAGE_MS && this.#run.control.stopping) this.#loseAll();
  }

  /** BullMQ gives up a job only if no worker holds its lease, so this leaves alone the chunks that are merely slow. */
  #reclaimQuietChunks(): void {
    const { lease } = this.#connection.address;
    const { stopping, paused } = this.#run.control;
    const { rateLimit } = this.#run.limits;
    const { interval = 1000 } = typeof rateLimit === 'object' ? rateLimit : {};
    // Records that were let through at a rate, and then had to wait, would all start at once.
    const stale = this.#run.paced ? Math.min(interval / 10, lease) : lease;
    for (const chunk of this.#inFlight.open.values()) {
      chunk.quietMs += BEAT_MS;
      const unwanted = stopping || paused || chunk.outbound.unanswered === 0;
      const timeLimit = chunk.worker !== undefined ? lease : unwanted ? 0 : stale;
      if (chunk.quietMs <= timeLimit + BEAT_MS) continue;
      chunk.quietMs = lease * 0.75;
      void this.#session.reclaim(chunk.id);
    }
  }

  /** When one worker has free lanes while records wait behind slow ones on another, they are dealt out again. */
  #rebalance(): void {
    const held = new Map<string | undefined, number>();
    for (const { worker, outbound } of this.#inFlight.open.values()) {
      held.set(worker, (held.get(worker) ?? 0) + outbound.unanswered);
    }
    const working = [...this.#workers.members].filter(([, { lanes }]) => lanes > 0);
    const excess = working.map(([worker, { lanes }]) => (held.get(worker) ?? 0) - lanes);
    const uneven = excess.some((records) => records < 0) && excess.some((records) => records > 0);
    this.#rebalanceInMs = uneven ? this.#rebalanceInMs - BEAT_MS : OVERDUE_MS;
    if (this.#rebalanceInMs > 0) return;
    this.#rebalanceInMs = OVERDUE_MS;
    this.#sizer.size = 1;
    this.#singleChunks = Math.min(Math.max(...excess), this.#workers.capacity());
    this.recall();
  }

  #setControlState(changes: Partial<ControlState>): void {
    this.#controlState = { ...this.#controlState, ...changes };
    void this.#session.setControlState(this.#controlState, { announce: true });
  }

  #openSession(): CoordinatorSession {
    const session = new CoordinatorSession(this.#connection, this.#run.id, {
      received: (message) => this.#received(message),
      lost: () => this.#sessionLost(),
      failed: (error) => {
        this.#run.control.fail(error);
        this.#forgetWorkers();
      },
    });
    session.open(this.#runSpec, this.#controlState);
    return session;
  }

  #sessionLost(): void {
    this.#forgetWorkers();
    if (this.#controlState.stage === 'ended' || this.#run.control.stopping) return;
    this.#run.control.warn(
      `Redis at ${this.#connection.address.label} no longer has this run: it was restarted, or this process was held up ` +
        'for long. The records that were outstanding are sent again.',
    );
    this.#closingSessions.push(this.#session.close());
    this.#session = this.#openSession();
  }

  #forgetWorkers(): void {
    this.#workers.members.clear();
    this.#loseAll();
  }

  #loseAll(): void {
    for (const chunk of this.#inFlight.open.values()) this.#inFlight.lose(chunk, { blame: false });
  }
}
