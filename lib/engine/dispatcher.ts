import { ProcessorError } from '../support/errors.js';
import type { Mailbox } from '../contracts/executor.js';
import { DEFAULT_GRACE_MS } from '../contracts/run-options.js';
import { copyOfRecord } from '../support/copy.js';
import { Fifo } from '../support/fifo.js';
import { identityOf } from '../support/identity.js';
import { sizeOf } from '../support/size-of.js';
import type { ByteWindow } from './byte-window.js';
import type { Committer } from './committer.js';
import { KeyOrder } from './key-order.js';
import { RateLimiter } from './rate-limiter.js';
import { Recovery, type AttemptResult } from './recovery.js';
import type { Run, NextAction } from './run.js';
import { FAILED, FAILED_FATALLY, RecordState, SUCCEEDED, type RecordChunk } from './record-state.js';

export interface DispatcherSetup {
  readonly committer: Committer;
  /** How many records may pass the oldest one that is not committed. */
  readonly window: number;
  readonly bytes: ByteWindow;
  readonly lanes: number;
  /** Asked for more records, with the number at hand. Returns the number at which to ask again. */
  runningLow(atHand: number): number;
  /** Told when a worker may find something new to take, or the run may be over. */
  changed(): void;
}

/** The workers' mailbox. It decides which attempt starts next, under the window, key order and rate limits. */
export class Dispatcher implements Mailbox<RecordState> {
  /** Records that are read and have not had their turn. */
  backlog = 0;
  readonly #run: Run;
  readonly #setup: DispatcherSetup;
  readonly #committer: Committer;
  readonly #recovery: Recovery;
  readonly #limiter: RateLimiter | undefined;
  readonly #keys = new KeyOrder();
  /** A record gets its slot only when its turn comes, so that most slots die young and cost the collector nothing. */
  readonly #fresh = new Fifo<RecordChunk<unknown>>();
  readonly #window: number;
  /** Records that were let in before: retries, recalled ones, and those whose key or rate has come round. */
  readonly #due = new Fifo<RecordState>();
  /** Recoveries that wait for an attempt which is not yet taken, or under way. */
  readonly #awaited = new Map<RecordState, (result: AttemptResult) => void>();
  /** Records that wait for the rate limit. */
  readonly #deferred = new Map<RecordState, NodeJS.Timeout>();
  /** When a service is down, new records wait rather than all use up their attempts on it. */
  readonly #maxRecovering: number;
  /** Nothing but the window stands between the records at hand and a lane. */
  #plain = false;
  /** Nor does anything but the count need to hear of a success. */
  #unwatched = false;
  #offset = 0;
  #lowWater = 0;
  #throttled = false;
  #announces = false;
  #running = 0;
  #recovering = 0;
  #planning = 0;

  constructor(run: Run, setup: DispatcherSetup) {
    const { rateLimit } = run.options;
    this.#run = run;
    this.#setup = setup;
    this.#window = setup.window;
    this.#committer = setup.committer;
    this.#recovery = new Recovery(run, (item) => this.#attemptAgain(item));
    this.#limiter = rateLimit === undefined ? undefined : new RateLimiter(rateLimit);
    this.#maxRecovering = Math.max(100, setup.lanes * 10);
  }

  /** Whether no attempt and no hook for a failure is under way. */
  get idle(): boolean {
    return this.#running === 0 && this.#recovering === 0 && this.#planning === 0;
  }

  /** Attempts under way. Records that never wait are not seen running, so with work at hand it is at least 1. */
  get activity(): number {
    return this.#running || Number(this.backlog > 0 && this.#recovering === 0 && !this.#run.paused && !this.#throttled);
  }

  accept(chunk: RecordChunk<unknown>): void {
    const { events, processor, journal, sink, planner } = this.#run;
    this.#announces = events.wants('beforeProcess') || events.wants('afterProcess');
    const needsAdmitting =
      chunk.batch.unreadable || processor.key || planner || (journal && (!sink || journal.settledAhead.any));
    this.#plain = (this.#plain || this.backlog === 0) && !needsAdmitting && !this.#limiter && !this.#announces;
    this.#unwatched = this.#plain && !journal && this.#run.decorators.length === 0 && !this.#committer.collects;
    this.#fresh.push(chunk);
    this.backlog += chunk.count;
  }

  take(): RecordState | undefined {
    const run = this.#run;
    if (run.stopping || run.paused || run.events.congested) return undefined;
    // The common case comes first and is kept small, so that the engine inlines it into the lanes' loop.
    if (!this.#plain || !this.#clear || this.#committer.pending.length > this.#window) return this.#takeWithCare();
    this.#running++;
    return this.#nextFresh();
  }

  renew(item: RecordState): boolean {
    const run = this.#run;
    const { pending } = this.#committer;
    if (!this.#unwatched || !this.#clear || run.stopping || run.paused || run.events.congested) return false;
    const { chunk } = item;
    const isOldest = pending.peek() === item && pending.length === this.#running;
    if (!isOldest || item.attempt > 1 || chunk !== this.#fresh.peek() || this.#offset + 1 === chunk.count) return false;
    run.counters.processed++;
    this.backlog--;
    item.moveTo(this.#offset++);
    if (pending.length > 1) pending.rotate();
    return true;
  }

  /** Whether no record that was let in before has a claim on the next turn, and the reader needs no credit. */
  get #clear(): boolean {
    return this.#recovering === 0 && this.#due.length === 0 && this.backlog > this.#lowWater;
  }

  #takeWithCare(): RecordState | undefined {
    const run = this.#run;
    const item = this.#limiter ? this.#nextWithinRate(this.#limiter) : this.#next();
    if (!item) return undefined;
    this.#running++;
    if (this.#announces && item.announced < item.attempt) {
      item.announced = item.attempt;
      run.events.emit('beforeProcess', run.about(item));
    }
    return item;
  }

  succeeded(item: RecordState, value: unknown): void {
    const { planner } = this.#run;
    if (!planner) this.#run.countSuccess();
    if (this.#announces || item.attempt > 1) this.#announceSuccess(item, value);
    this.#running--;
    if (planner) return this.#follow(item, planner.called(item, { value }));
    // With records at hand, the lane that brought this one takes the next itself, and nobody needs waking.
    if (this.#plain && this.backlog > 0 && this.#committer.dropIfOldest(item)) return;
    this.#settle(item, SUCCEEDED, value);
  }

  failed(item: RecordState, error: unknown): void {
    if (!this.#tellRecovery(item, { error })) this.#recover(item, error, true);
    this.#running--;
  }

  returned(item: RecordState): void {
    this.#running--;
    if (this.#run.stopping) this.#tellRecovery(item, 'over');
    else this.#due.push(item);
    this.#setup.changed();
  }

  stuck(item: RecordState): void {
    const { timeout, grace = DEFAULT_GRACE_MS } = this.#run.options;
    const message =
      `process() was still busy with ${this.#run.describe(item)} ${grace} ms after its timeout of ${timeout} ms. ` +
      'Pass context.signal on to what it waits for, or raise "timeout" or "grace".';
    this.#run.fail(new ProcessorError('ERR_STUCK', message));
    this.returned(item);
  }

  /** Lets go of every attempt that has not been taken. */
  stop(): void {
    for (let item; (item = this.#due.shift());) this.#tellRecovery(item, 'over');
    for (const [item, timer] of this.#deferred) {
      clearTimeout(timer);
      this.#tellRecovery(item, 'over');
    }
  }

  #next(): RecordState | undefined {
    if (this.#due.length > 0) return this.#due.shift();
    const { pending } = this.#committer;
    while (this.#recovering < this.#maxRecovering && this.#planning < this.#setup.lanes) {
      if (this.backlog <= this.#lowWater) this.#lowWater = this.#setup.runningLow(this.backlog);
      if (this.backlog === 0 || pending.length > this.#window || this.#run.stopping) break;
      const item = this.#nextFresh();
      if (!this.#admit(item)) continue;
      if (!this.#run.planner) return item;
      this.#follow(item, this.#run.planner.begin(item));
    }
    return undefined;
  }

  #nextFresh(): RecordState {
    const chunk = this.#fresh.peek() as RecordChunk<unknown>;
    const item = new RecordState(chunk, this.#offset++);
    if (this.#offset === chunk.count) {
      this.#fresh.shift();
      this.#offset = 0;
    }
    this.backlog--;
    this.#committer.pending.push(item);
    return item;
  }

  #admit(item: RecordState): boolean {
    const { journal, sink } = this.#run;
    if (journal && !sink) item.copy = copyOfRecord(item.record);
    if (journal?.settledAhead.any && journal.settledAhead.settle(item)) {
      this.#committer.commit();
      return false;
    }
    if (item.unreadable) {
      this.#recover(item, item.chunk.batch.unreadable?.get(item.offset), false);
      return false;
    }
    const { processor } = this.#run;
    if (!processor.key) return true;
    try {
      const key = processor.key(item.record);
      if (key === undefined || key === null) return true;
      return this.#keys.enter((item.key = identityOf(key)), item);
    } catch (error) {
      // Fatal, since without its key nobody knows which later records must wait for this one.
      this.#run.fail(error);
      return false;
    }
  }

  #nextWithinRate(limiter: RateLimiter): RecordState | undefined {
    if (this.#throttled) return undefined;
    for (let item; (item = this.#next());) {
      const now = performance.now();
      const keyWait = limiter.waitForKey(item.key, now);
      const wait = limiter.wait(now);
      if (keyWait <= 0 && wait <= 0) {
        limiter.started(item.key, now);
        return item;
      }
      this.#throttled = keyWait <= 0;
      this.#defer(item, Math.max(keyWait, wait), this.#throttled);
      if (this.#throttled) break;
    }
    return undefined;
  }

  #defer(item: RecordState, ms: number, holdsAll: boolean): void {
    const timer = setTimeout(() => {
      this.#deferred.delete(item);
      if (holdsAll) this.#throttled = false;
      this.#due.unshift(item);
      this.#setup.changed();
    }, Math.ceil(ms));
    this.#deferred.set(item, timer);
  }

  #recover(item: RecordState, error: unknown, retriable: boolean): void {
    const run = this.#run;
    this.#recovering++;
    void this.#recovery
      .recover(item, error, { retriable })
      .then((result) => {
        if (result === 'over') return;
        if (run.planner) this.#follow(item, run.planner.called(item, result));
        else this.#failForGood(item, result.error);
      })
      .catch((fatal: unknown) => this.#run.fail(fatal))
      .then(() => {
        this.#recovering--;
        this.#setup.changed();
      });
  }

  #failForGood(item: RecordState, thrown: unknown): void {
    const run = this.#run;
    item.chunk.batch.failed?.(item.offset);
    const error = run.sink ? run.sink.explain(item, thrown) : thrown;
    run.countFailure(item, error);
    this.#settle(item, run.fatal ? FAILED_FATALLY : FAILED, error);
  }

  /** Does what the escort says, once it has. */
  #follow(item: RecordState, saying: Promise<NextAction>): void {
    const run = this.#run;
    this.#planning++;
    void saying
      .then((verdict) => {
        if (verdict === 'call') {
          [item.attempt, item.announced] = [1, 0];
          return this.#due.push(item);
        }
        if ('error' in verdict) return this.#failForGood(item, verdict.error);
        run.countSuccess();
        this.#settle(item, SUCCEEDED, verdict.value);
      })
      .catch((fatal: unknown) => run.isCancellation(fatal) || run.fail(fatal))
      .then(() => {
        this.#planning--;
        this.#setup.changed();
      });
  }

  #attemptAgain(item: RecordState): Promise<AttemptResult> {
    if (this.#run.stopping) return Promise.resolve('over');
    return new Promise((resolve) => {
      item.attempt++;
      this.#awaited.set(item, resolve);
      this.#due.push(item);
      this.#setup.changed();
    });
  }

  #announceSuccess(item: RecordState, value: unknown): void {
    if (this.#announces) this.#run.events.emit('afterProcess', { ...this.#run.about(item), value });
    this.#tellRecovery(item, 'over');
  }

  #tellRecovery(item: RecordState, result: AttemptResult): boolean {
    this.#awaited.get(item)?.(result);
    return this.#awaited.delete(item);
  }

  #settle(item: RecordState, state: RecordState['state'], outcome: unknown): void {
    item.state = state;
    const isRead = state !== SUCCEEDED || this.#committer.collects || this.#run.sink;
    item.outcome = isRead ? outcome : undefined;
    const waits = this.#committer.busy || this.#committer.pending.peek() !== item;
    if (waits && item.outcome !== undefined && this.#window > 0) this.#setup.bytes.grow(item.chunk, sizeOf(outcome));
    const nextOfKey = item.key === undefined ? undefined : this.#keys.leave(item.key);
    if (nextOfKey && this.#run.planner) {
      this.#follow(nextOfKey, this.#run.planner.begin(nextOfKey));
    } else if (nextOfKey) {
      this.#due.push(nextOfKey);
      this.#setup.changed();
    }
    this.#committer.commit();
  }
}
