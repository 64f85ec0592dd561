import { availableParallelism } from 'node:os';
import { messageOf, ProcessorError } from '../../support/errors.js';
import { DEFAULT_GRACE_MS } from '../../contracts/run-options.js';
import { ChunkSizer } from '../../engine/chunk-sizer.js';
import type { Run } from '../../engine/run.js';
import type { Slot } from '../../engine/slot.js';
import { settlesWithin } from '../../support/awaitable.js';
import type { Executor, Mailbox } from '../../contracts/executor.js';
import { Parcel } from '../remote/parcel.js';
import type { Blueprint, Opened } from './messages.js';
import { Seat } from './seat.js';
import { ThreadPool, type Thread } from './thread-pool.js';

const CHUNK_MS = 100;
const MAX_CHUNK = 1000;
const TICK_MS = 50;
const MAX_CRASHES = 100;
/** Allowed on top of the timeout and its grace, since a thread that is well speaks only a few times a second. */
const SILENCE_MARGIN_MS = 500;
const HAUNTED_CHECK_MS = 1000;

/** Runs attempts on a piscina pool, with lanes inside each thread. */
export class ThreadExecutor implements Executor {
  readonly #run: Run;
  readonly #mailbox: Mailbox<Slot>;
  readonly #blueprint: Blueprint;
  readonly #seats: Seat[];
  readonly #sizer: ChunkSizer;
  /** Records that were under way when a thread died. From then on each runs alone. */
  readonly #suspects = new WeakSet<Slot>();
  readonly #uncountedRepeats = new WeakSet<Slot>();
  readonly #waitingSuspects: Slot[] = [];
  readonly #reopening = new Set<Promise<unknown>>();
  #pool: ThreadPool | undefined;
  #ticker: NodeJS.Timeout | undefined;
  #crashes = 0;
  #waking = false;
  #closing = false;
  #anyBlocked = false;

  constructor(run: Run, mailbox: Mailbox<Slot>, lanes: number, blueprint: Blueprint, maxThreads = lanes) {
    const threads = Math.min(lanes, maxThreads, availableParallelism());
    this.#run = run;
    this.#mailbox = mailbox;
    this.#blueprint = blueprint;
    this.#seats = Array.from({ length: threads }, (_, place) => new Seat(Math.ceil((lanes - place) / threads)));
    // Under a rate limit a record must start when it is let through, not wait in a chunk.
    this.#sizer = new ChunkSizer(CHUNK_MS, run.options.rateLimit === undefined ? MAX_CHUNK : 1);
  }

  /** Returns the names of the fields that `setup` assigned. Call `close` even if this fails. */
  async open(moduleUrl: string): Promise<string[]> {
    const pool = (this.#pool = await ThreadPool.start(this.#seats.length, moduleUrl));
    const openings = this.#seats.map((seat, place) => this.#seat(pool.threads[place] as Thread, seat));
    await Promise.allSettled(openings);
    const opened = await Promise.all(openings);
    this.#warn(opened.flatMap(({ warnings }) => warnings));
    pool.onReplacement((thread) => this.#replace(thread));
    this.#ticker = setInterval(() => this.#tick(), TICK_MS);
    return [...new Set(opened.flatMap(({ fields }) => fields))];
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
    const slots = [...this.#waitingSuspects.splice(0), ...this.#seats.flatMap((seat) => seat.recall())];
    for (const slot of slots.sort((a, b) => a.index - b.index)) this.#mailbox.returned(slot);
  }

  interrupt(): void {
    for (const seat of this.#seats) if (seat.ready) seat.thread?.ask('interrupt').catch(() => {});
  }

  async close(): Promise<void> {
    this.#closing = true;
    clearInterval(this.#ticker);
    await Promise.allSettled(this.#reopening);
    const threads = this.#seats.flatMap(({ ready, thread }) => (ready && thread ? thread : []));
    // A process that exits ends its threads too, and aborts if an addon then calls back into one.
    await Promise.allSettled(threads.map((thread) => thread.ask('outwaitNativeCalls')));
    const haunted = await whichHaunted(threads);
    const teardowns = threads.filter((thread) => !haunted.includes(thread)).map((thread) => thread.ask('close'));
    const closed = await Promise.allSettled(teardowns);
    this.#warn(closed.flatMap((result) => (result.status === 'fulfilled' ? result.value : [])));
    await this.#destroyOnceQuiet(this.#anyBlocked ? [] : haunted);
    await Promise.all(teardowns);
  }

  /** Ending a thread inside a native call can abort the process, so one with a stuck attempt is left until it ends. */
  async #destroyOnceQuiet(haunted: Thread[]): Promise<void> {
    if (haunted.length === 0) return void (await settlesWithin(Promise.resolve(this.#pool?.destroy()), 5000));
    const check = async (): Promise<void> => this.#destroyOnceQuiet(await whichHaunted(haunted));
    setTimeout(() => void check(), HAUNTED_CHECK_MS).unref();
  }

  /** Threads that have the same to say say it once. */
  #warn(warnings: string[]): void {
    for (const warning of new Set(warnings)) this.#run.events.warn(warning);
  }

  #seat(thread: Thread, seat: Seat): Promise<Opened> {
    void thread.death.then((cause) => this.#died(seat, cause));
    return seat.open(thread, this.#blueprint);
  }

  #replace(thread: Thread): void {
    const seat = this.#seats.find((candidate) => candidate.thread?.dead);
    if (!seat || this.#closing || this.#run.stopping) return;
    const reopening = this.#seat(thread, seat).then(
      ({ warnings }) => (this.#warn(warnings), this.wake()),
      (error: unknown) => this.#run.fail(error),
    );
    this.#reopening.add(reopening);
  }

  #feed(): void {
    for (let seat; !this.#closing && (seat = this.#neediest());) {
      const parcel = new Parcel(this.#run, this.#mailbox);
      const alone = this.#waitingSuspects.length > 0;
      if (alone) this.#addSuspect(parcel);
      else this.#fill(parcel);
      if (parcel.size === 0 && this.#waitingSuspects.length === 0) return;
      if (parcel.size > 0) this.#send(seat, parcel, alone);
    }
  }

  #neediest(): Seat | undefined {
    const spare = this.#sizer.size > 1 ? this.#sizer.size : 0;
    const hasRoom = ({ held, lanes }: Seat): boolean => held < (this.#waitingSuspects.length > 0 ? 1 : lanes + spare);
    return this.#seats
      .filter((seat) => seat.canTake && hasRoom(seat))
      .sort((a, b) => a.held / a.lanes - b.held / b.lanes)[0];
  }

  #fill(parcel: Parcel): void {
    for (let slot; parcel.size < this.#sizer.size && (slot = this.#mailbox.take());) {
      if (this.#suspects.has(slot)) return void this.#waitingSuspects.push(slot);
      parcel.add(slot);
    }
  }

  #addSuspect(parcel: Parcel): void {
    const slot = this.#waitingSuspects.shift() as Slot;
    if (this.#uncountedRepeats.delete(slot)) this.#run.tally.repeated++;
    parcel.add(slot);
  }

  #send(seat: Seat, parcel: Parcel, alone: boolean): void {
    seat.exclusive = alone;
    // An observer, a key() or the source itself may have stopped the run while the chunk was being filled.
    if (this.#run.stopping || this.#run.paused) {
      seat.exclusive = false;
      for (const slot of parcel.withdraw()) this.#mailbox.returned(slot);
      return;
    }
    seat
      .run(parcel, ({ busyMs }, records) => {
        if (records > 0) this.#sizer.observe(records, busyMs);
        this.wake();
      })
      .catch((error: unknown) => this.#giveUp(seat, error));
  }

  #tick(): void {
    const { timeout = Infinity, grace = DEFAULT_GRACE_MS } = this.#run.options;
    for (const seat of this.#seats) {
      seat.silence = seat.held > 0 ? seat.silence + 1 : 0;
      if (seat.silence * TICK_MS > timeout + grace + SILENCE_MARGIN_MS) this.#blocked(seat);
    }
    this.#feed();
    // Lanes are still free after feeding, so records that wait behind slow ones elsewhere are dealt out again.
    if (!this.#seats.some((seat) => seat.canTake && seat.held < seat.lanes)) return;
    const waiting = this.#seats.filter(({ held, lanes }) => held > lanes).flatMap((seat) => seat.recall());
    if (waiting.length > 0) this.#sizer.size = Math.ceil(Math.min(this.#sizer.size, waiting.length / 4));
    for (const slot of waiting) this.#mailbox.returned(slot);
  }

  /** The thread is in a loop or a call that lets no timer fire, so it cannot report the timeout itself. */
  #blocked(seat: Seat): void {
    this.#anyBlocked = true;
    for (const slot of seat.recall()) this.#mailbox.returned(slot);
    const started = seat.evacuate();
    const culprit = started.pop();
    if (culprit) this.#mailbox.stuck(culprit);
    for (const slot of started) this.#mailbox.returned(slot);
  }

  #giveUp(seat: Seat, error: unknown): void {
    if (this.#closing) return;
    this.#run.fail(error);
    for (const slot of seat.evacuate()) this.#mailbox.returned(slot);
  }

  #died(seat: Seat, cause: unknown): void {
    if (this.#closing || !seat.ready) return;
    const { exclusive } = seat;
    for (const slot of seat.recall()) this.#mailbox.returned(slot);
    const started = seat.evacuate();
    const problem = `A worker thread died: ${messageOf(cause)}`;
    if (started.length === 0 || ++this.#crashes > MAX_CRASHES) {
      const detail = started.length === 0 ? 'No record was under way' : `That is more than ${MAX_CRASHES} deaths`;
      const advice = 'Look for a promise that process() does not await, or an error event with no listener.';
      this.#run.fail(new ProcessorError('ERR_WORKER_DIED', `${problem}\n${detail}. ${advice}`, { cause }));
    } else if (exclusive) {
      return this.#mailbox.failed(started[0] as Slot, new ProcessorError('ERR_WORKER_DIED', problem, { cause }));
    } else if (this.#crashes === 1) {
      this.#run.events.warn(`${problem}\nIts records under way run again, one at a time. Its teardown() did not run.`);
    }
    for (const slot of started) {
      this.#suspects.add(slot);
      this.#uncountedRepeats.add(slot);
      this.#mailbox.returned(slot);
    }
  }
}

async function whichHaunted(threads: Thread[]): Promise<Thread[]> {
  const answers = await Promise.all(threads.map((thread) => thread.ask('haunted').catch(() => false)));
  return threads.filter((_, place) => answers[place]);
}
