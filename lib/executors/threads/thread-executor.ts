import { availableParallelism } from 'node:os';
import type { Attempt, Executor, Mailbox, SendingContext } from '../../contracts/executor.js';
import { DEFAULT_GRACE_MS } from '../../contracts/run-options.js';
import { ChunkSizer } from '../../engine/chunk-sizer.js';
import { oncePerTurn, settlesWithin } from '../../support/awaitable.js';
import { messageOf, ProcessorError } from '../../support/errors.js';
import { LostAttempts } from '../remote/lost-attempts.js';
import { OutboundChunk } from '../remote/outbound-chunk.js';
import type { Opened, WorkerSpec } from './messages.js';
import { ThreadPool, type Thread } from './thread-pool.js';
import { ThreadState } from './thread-state.js';

const CHUNK_MS = 100;
const MAX_CHUNK = 1000;
const TICK_MS = 50;
const MAX_CRASHES = 100;
/** Allowed on top of the timeout and its grace, since a thread that is well speaks only a few times a second. */
const SILENCE_MARGIN_MS = 500;
const STUCK_CHECK_MS = 1000;

/** Runs attempts on a piscina pool, with lanes inside each thread. */
export class ThreadExecutor implements Executor {
  readonly takesLines = true;
  readonly #run: SendingContext;
  readonly #mailbox: Mailbox;
  readonly #spec: WorkerSpec;
  readonly #states: ThreadState[];
  readonly #sizer: ChunkSizer;
  /** Records that were under way when a thread died. From then on each runs alone. */
  readonly #lost: LostAttempts;
  readonly #waitingSuspects: Attempt[] = [];
  readonly #reopening = new Set<Promise<unknown>>();
  #pool: ThreadPool | undefined;
  #ticker: NodeJS.Timeout | undefined;
  #crashes = 0;
  #closing = false;
  #anyBlocked = false;

  constructor(run: SendingContext, mailbox: Mailbox, lanes: number, spec: WorkerSpec, maxThreads = lanes) {
    const threads = Math.min(lanes, maxThreads, availableParallelism());
    this.#run = run;
    this.#mailbox = mailbox;
    this.#spec = spec;
    this.#lost = new LostAttempts(run);
    this.#states = Array.from({ length: threads }, (_, place) => new ThreadState(Math.ceil((lanes - place) / threads)));
    this.#sizer = new ChunkSizer(CHUNK_MS, run.paced ? 1 : MAX_CHUNK);
  }

  /** Returns the names of the fields that `setup` assigned. Call `close` even if this fails. */
  async open(moduleUrl: string): Promise<string[]> {
    const pool = (this.#pool = await ThreadPool.start(this.#states.length, moduleUrl));
    const openings = this.#states.map((state, place) => this.#openThread(pool.threads[place] as Thread, state));
    await Promise.allSettled(openings);
    const opened = await Promise.all(openings);
    this.#warn(opened.flatMap(({ warnings }) => warnings));
    pool.onReplacement((thread) => this.#replace(thread));
    this.#ticker = setInterval(() => this.#tick(), TICK_MS);
    return [...new Set(opened.flatMap(({ fields }) => fields))];
  }

  readonly wake = oncePerTurn(() => this.#feed());

  recall(): void {
    const attempts = [...this.#waitingSuspects.splice(0), ...this.#states.flatMap((state) => state.recall())];
    for (const attempt of attempts.sort((a, b) => a.index - b.index)) this.#mailbox.returned(attempt);
  }

  interrupt(): void {
    for (const state of this.#states) if (state.ready) state.thread?.ask('interrupt').catch(() => {});
  }

  async close(): Promise<void> {
    this.#closing = true;
    clearInterval(this.#ticker);
    await Promise.allSettled(this.#reopening);
    const threads = this.#states.flatMap(({ ready, thread }) => (ready && thread ? thread : []));
    // A process that exits ends its threads too, and aborts if an addon then calls back into one.
    await Promise.allSettled(threads.map((thread) => thread.ask('outwaitNativeCalls')));
    const hasStuckAttempt = await withStuckAttempts(threads);
    const teardowns = threads
      .filter((thread) => !hasStuckAttempt.includes(thread))
      .map((thread) => thread.ask('close'));
    const closed = await Promise.allSettled(teardowns);
    this.#warn(closed.flatMap((result) => (result.status === 'fulfilled' ? result.value : [])));
    await this.#destroyOnceQuiet(this.#anyBlocked ? [] : hasStuckAttempt);
    await Promise.all(teardowns);
  }

  /** Ending a thread inside a native call can abort the process, so one with a stuck attempt is left until it ends. */
  async #destroyOnceQuiet(hasStuckAttempt: Thread[]): Promise<void> {
    if (hasStuckAttempt.length === 0) return void (await settlesWithin(Promise.resolve(this.#pool?.destroy()), 5000));
    const check = async (): Promise<void> => this.#destroyOnceQuiet(await withStuckAttempts(hasStuckAttempt));
    setTimeout(() => void check(), STUCK_CHECK_MS).unref();
  }

  /** Threads that have the same to say say it once. */
  #warn(warnings: string[]): void {
    for (const warning of new Set(warnings)) this.#run.control.warn(warning);
  }

  #openThread(thread: Thread, state: ThreadState): Promise<Opened> {
    void thread.death.then((cause) => this.#died(state, cause));
    return state.open(thread, this.#spec);
  }

  #replace(thread: Thread): void {
    const state = this.#states.find((candidate) => candidate.thread?.dead);
    if (!state || this.#closing || this.#run.control.stopping) return;
    const reopening = this.#openThread(thread, state).then(
      ({ warnings }) => (this.#warn(warnings), this.wake()),
      (error: unknown) => this.#run.control.fail(error),
    );
    this.#reopening.add(reopening);
  }

  #feed(): void {
    for (let state; !this.#closing && (state = this.#leastLoaded());) {
      const outbound = new OutboundChunk(this.#run, this.#mailbox, { flat: true });
      const alone = this.#waitingSuspects.length > 0;
      if (alone) this.#addSuspect(outbound);
      else this.#fill(outbound);
      if (outbound.size === 0 && this.#waitingSuspects.length === 0) return;
      if (outbound.size > 0) this.#send(state, outbound, alone);
    }
  }

  #leastLoaded(): ThreadState | undefined {
    const spare = this.#sizer.size > 1 ? this.#sizer.size : 0;
    const hasRoom = ({ held, lanes }: ThreadState): boolean =>
      held < (this.#waitingSuspects.length > 0 ? 1 : lanes + spare);
    return this.#states
      .filter((state) => state.canTake && hasRoom(state))
      .sort((a, b) => a.held / a.lanes - b.held / b.lanes)[0];
  }

  #fill(outbound: OutboundChunk): void {
    for (let attempt; outbound.size < this.#sizer.size && (attempt = this.#mailbox.take());) {
      if (this.#lost.lossesOf(attempt) > 0) return void this.#waitingSuspects.push(attempt);
      outbound.add(attempt);
    }
  }

  #addSuspect(outbound: OutboundChunk): void {
    const attempt = this.#waitingSuspects.shift() as Attempt;
    this.#lost.started(attempt);
    outbound.add(attempt);
  }

  #send(state: ThreadState, outbound: OutboundChunk, alone: boolean): void {
    state.exclusive = alone;
    // An observer, a key() or the source itself may have stopped the run while the chunk was being filled.
    if (this.#run.control.stopping || this.#run.control.paused) {
      state.exclusive = false;
      for (const attempt of outbound.withdraw()) this.#mailbox.returned(attempt);
      return;
    }
    state
      .run(outbound, ({ busyMs }, records) => {
        if (records > 0) this.#sizer.observe(records, busyMs);
        this.wake();
      })
      .catch((error: unknown) => this.#giveUp(state, error));
  }

  #tick(): void {
    const { timeout = Infinity, grace = DEFAULT_GRACE_MS } = this.#run.limits;
    for (const state of this.#states) {
      state.silence = state.held > 0 ? state.silence + 1 : 0;
      if (state.silence * TICK_MS > timeout + grace + SILENCE_MARGIN_MS) this.#blocked(state);
    }
    this.#feed();
    // Lanes are still free after feeding, so records that wait behind slow ones elsewhere are dealt out again.
    if (!this.#states.some((state) => state.canTake && state.held < state.lanes)) return;
    const waiting = this.#states.filter(({ held, lanes }) => held > lanes).flatMap((state) => state.recall());
    if (waiting.length > 0) this.#sizer.size = Math.ceil(Math.min(this.#sizer.size, waiting.length / 4));
    for (const attempt of waiting) this.#mailbox.returned(attempt);
  }

  /** The thread is in a loop or a call that lets no timer fire, so it cannot report the timeout itself. */
  #blocked(state: ThreadState): void {
    this.#anyBlocked = true;
    for (const attempt of state.recall()) this.#mailbox.returned(attempt);
    const started = state.abandon();
    const stuck = started.pop();
    if (stuck) this.#mailbox.stuck(stuck);
    for (const attempt of started) this.#mailbox.returned(attempt);
  }

  #giveUp(state: ThreadState, error: unknown): void {
    if (this.#closing) return;
    this.#run.control.fail(error);
    for (const attempt of state.abandon()) this.#mailbox.returned(attempt);
  }

  #died(state: ThreadState, cause: unknown): void {
    if (this.#closing || !state.ready) return;
    const { exclusive } = state;
    for (const attempt of state.recall()) this.#mailbox.returned(attempt);
    const started = state.abandon();
    const problem = `A worker thread died: ${messageOf(cause)}`;
    if (started.length === 0 || ++this.#crashes > MAX_CRASHES) {
      const detail = started.length === 0 ? 'No record was under way' : `That is more than ${MAX_CRASHES} deaths`;
      const advice = 'Look for a promise that process() does not await, or an error event with no listener.';
      this.#run.control.fail(new ProcessorError('ERR_WORKER_DIED', `${problem}\n${detail}. ${advice}`, { cause }));
    } else if (exclusive) {
      return this.#mailbox.failed(started[0] as Attempt, new ProcessorError('ERR_WORKER_DIED', problem, { cause }));
    } else if (this.#crashes === 1) {
      this.#run.control.warn(`${problem}\nIts records under way run again, one at a time. Its teardown() did not run.`);
    }
    for (const attempt of started) {
      this.#lost.add(attempt, { blame: true });
      this.#mailbox.returned(attempt);
    }
  }
}

async function withStuckAttempts(threads: Thread[]): Promise<Thread[]> {
  const answers = await Promise.all(threads.map((thread) => thread.ask('hasStuckAttempt').catch(() => false)));
  return threads.filter((_, place) => answers[place]);
}
