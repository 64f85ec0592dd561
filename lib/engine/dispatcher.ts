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
import { Recovery, type Ending } from './recovery.js';
import type { Run, Verdict } from './run.js';
import { FAILED, LAST_STRAW, Slot, SUCCEEDED, type Chunk } from './slot.js';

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
export class Dispatcher implements Mailbox<Slot> {
  /** Records that are read and have not had their turn. */
  backlog = 0;
  readonly #run: Run;
  readonly #setup: DispatcherSetup;
  readonly #committer: Committer;
  readonly #recovery: Recovery;
  readonly #limiter: RateLimiter | undefined;
  readonly #keys = new KeyOrder();
  /** A record gets its slot only when its turn comes, so that most slots die young and cost the collector nothing. */
  readonly #fresh = new Fifo<Chunk<unknown>>();
  readonly #window: number;
  /** Records that were let in before: retries, recalled ones, and those whose key or rate has come round. */
  readonly #due = new Fifo<Slot>();
  /** Recoveries that wait for an attempt which is not yet taken, or under way. */
  readonly #awaited = new Map<Slot, (ending: Ending) => void>();
  /** Records that wait for the rate limit. */
  readonly #deferred = new Map<Slot, NodeJS.Timeout>();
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
  #escorted = 0;

  constructor(run: Run, setup: DispatcherSetup) {
    const { rateLimit } = run.options;
    this.#run = run;
    this.#setup = setup;
    this.#window = setup.window;
    this.#committer = setup.committer;
    this.#recovery = new Recovery(run, (slot) => this.#attemptAgain(slot));
    this.#limiter = rateLimit === undefined ? undefined : new RateLimiter(rateLimit);
    this.#maxRecovering = Math.max(100, setup.lanes * 10);
  }

  /** Whether no attempt and no hook for a failure is under way. */
  get idle(): boolean {
    return this.#running === 0 && this.#recovering === 0 && this.#escorted === 0;
  }

  /** Attempts under way. Records that never wait are not seen running, so with work at hand it is at least 1. */
  get activity(): number {
    return this.#running || Number(this.backlog > 0 && this.#recovering === 0 && !this.#run.paused && !this.#throttled);
  }

  accept(chunk: Chunk<unknown>): void {
    const { events, processor, journal, overseer, escort } = this.#run;
    this.#announces = events.wants('beforeProcess') || events.wants('afterProcess');
    const needsAdmitting =
      chunk.batch.unreadable || processor.key || escort || (journal && (!overseer || journal.stragglers.any));
    this.#plain = (this.#plain || this.backlog === 0) && !needsAdmitting && !this.#limiter && !this.#announces;
    this.#unwatched = this.#plain && !journal && this.#run.taps.length === 0 && !this.#committer.collects;
    this.#fresh.push(chunk);
    this.backlog += chunk.count;
  }

  take(): Slot | undefined {
    const run = this.#run;
    if (run.stopping || run.paused || run.events.congested) return undefined;
    // The common case comes first and is kept small, so that the engine inlines it into the lanes' loop.
    if (!this.#plain || !this.#clear || this.#committer.pending.length > this.#window) return this.#takeWithCare();
    this.#running++;
    return this.#nextFresh();
  }

  renew(slot: Slot): boolean {
    const run = this.#run;
    const { pending } = this.#committer;
    if (!this.#unwatched || !this.#clear || run.stopping || run.paused || run.events.congested) return false;
    const { chunk } = slot;
    const isOldest = pending.peek() === slot && pending.length === this.#running;
    if (!isOldest || slot.attempt > 1 || chunk !== this.#fresh.peek() || this.#offset + 1 === chunk.count) return false;
    run.tally.processed++;
    this.backlog--;
    slot.moveTo(this.#offset++);
    if (pending.length > 1) pending.rotate();
    return true;
  }

  /** Whether no record that was let in before has a claim on the next turn, and the reader needs no credit. */
  get #clear(): boolean {
    return this.#recovering === 0 && this.#due.length === 0 && this.backlog > this.#lowWater;
  }

  #takeWithCare(): Slot | undefined {
    const run = this.#run;
    const slot = this.#limiter ? this.#nextWithinRate(this.#limiter) : this.#next();
    if (!slot) return undefined;
    this.#running++;
    if (this.#announces && slot.announced < slot.attempt) {
      slot.announced = slot.attempt;
      run.events.emit('beforeProcess', run.about(slot));
    }
    return slot;
  }

  succeeded(slot: Slot, value: unknown): void {
    const { escort } = this.#run;
    if (!escort) this.#run.countSuccess();
    if (this.#announces || slot.attempt > 1) this.#announceSuccess(slot, value);
    this.#running--;
    if (escort) return this.#follow(slot, escort.called(slot, { value }));
    // With records at hand, the lane that brought this one takes the next itself, and nobody needs waking.
    if (this.#plain && this.backlog > 0 && this.#committer.dropIfOldest(slot)) return;
    this.#settle(slot, SUCCEEDED, value);
  }

  failed(slot: Slot, error: unknown): void {
    if (!this.#tellRecovery(slot, { error })) this.#recover(slot, error, true);
    this.#running--;
  }

  returned(slot: Slot): void {
    this.#running--;
    if (this.#run.stopping) this.#tellRecovery(slot, 'over');
    else this.#due.push(slot);
    this.#setup.changed();
  }

  stuck(slot: Slot): void {
    const { timeout, grace = DEFAULT_GRACE_MS } = this.#run.options;
    const message =
      `process() was still busy with ${this.#run.describe(slot)} ${grace} ms after its timeout of ${timeout} ms. ` +
      'Pass context.signal on to what it waits for, or raise "timeout" or "grace".';
    this.#run.fail(new ProcessorError('ERR_STUCK', message));
    this.returned(slot);
  }

  /** Lets go of every attempt that has not been taken. */
  stop(): void {
    for (let slot; (slot = this.#due.shift());) this.#tellRecovery(slot, 'over');
    for (const [slot, timer] of this.#deferred) {
      clearTimeout(timer);
      this.#tellRecovery(slot, 'over');
    }
  }

  #next(): Slot | undefined {
    if (this.#due.length > 0) return this.#due.shift();
    const { pending } = this.#committer;
    while (this.#recovering < this.#maxRecovering && this.#escorted < this.#setup.lanes) {
      if (this.backlog <= this.#lowWater) this.#lowWater = this.#setup.runningLow(this.backlog);
      if (this.backlog === 0 || pending.length > this.#window || this.#run.stopping) break;
      const slot = this.#nextFresh();
      if (!this.#admit(slot)) continue;
      if (!this.#run.escort) return slot;
      this.#follow(slot, this.#run.escort.begin(slot));
    }
    return undefined;
  }

  #nextFresh(): Slot {
    const chunk = this.#fresh.peek() as Chunk<unknown>;
    const slot = new Slot(chunk, this.#offset++);
    if (this.#offset === chunk.count) {
      this.#fresh.shift();
      this.#offset = 0;
    }
    this.backlog--;
    this.#committer.pending.push(slot);
    return slot;
  }

  #admit(slot: Slot): boolean {
    const { journal, overseer } = this.#run;
    if (journal && !overseer) slot.copy = copyOfRecord(slot.record);
    if (journal?.stragglers.any && journal.stragglers.settle(slot)) {
      this.#committer.commit();
      return false;
    }
    if (slot.unreadable) {
      this.#recover(slot, slot.chunk.batch.unreadable?.get(slot.offset), false);
      return false;
    }
    const { processor } = this.#run;
    if (!processor.key) return true;
    try {
      const key = processor.key(slot.record);
      if (key === undefined || key === null) return true;
      return this.#keys.enter((slot.key = identityOf(key)), slot);
    } catch (error) {
      // Fatal, since without its key nobody knows which later records must wait for this one.
      this.#run.fail(error);
      return false;
    }
  }

  #nextWithinRate(limiter: RateLimiter): Slot | undefined {
    if (this.#throttled) return undefined;
    for (let slot; (slot = this.#next());) {
      const now = performance.now();
      const keyWait = limiter.waitForKey(slot.key, now);
      const wait = limiter.wait(now);
      if (keyWait <= 0 && wait <= 0) {
        limiter.started(slot.key, now);
        return slot;
      }
      this.#throttled = keyWait <= 0;
      this.#defer(slot, Math.max(keyWait, wait), this.#throttled);
      if (this.#throttled) break;
    }
    return undefined;
  }

  #defer(slot: Slot, ms: number, holdsAll: boolean): void {
    const timer = setTimeout(() => {
      this.#deferred.delete(slot);
      if (holdsAll) this.#throttled = false;
      this.#due.unshift(slot);
      this.#setup.changed();
    }, Math.ceil(ms));
    this.#deferred.set(slot, timer);
  }

  #recover(slot: Slot, error: unknown, retriable: boolean): void {
    const run = this.#run;
    this.#recovering++;
    void this.#recovery
      .recover(slot, error, { retriable })
      .then((ending) => {
        if (ending === 'over') return;
        if (run.escort) this.#follow(slot, run.escort.called(slot, ending));
        else this.#failForGood(slot, ending.error);
      })
      .catch((fatal: unknown) => this.#run.fail(fatal))
      .then(() => {
        this.#recovering--;
        this.#setup.changed();
      });
  }

  #failForGood(slot: Slot, thrown: unknown): void {
    const run = this.#run;
    slot.chunk.batch.failed?.(slot.offset);
    const error = run.overseer ? run.overseer.explain(slot, thrown) : thrown;
    run.countFailure(slot, error);
    this.#settle(slot, run.fatal ? LAST_STRAW : FAILED, error);
  }

  /** Does what the escort says, once it has. */
  #follow(slot: Slot, saying: Promise<Verdict>): void {
    const run = this.#run;
    this.#escorted++;
    void saying
      .then((verdict) => {
        if (verdict === 'call') {
          [slot.attempt, slot.announced] = [1, 0];
          return this.#due.push(slot);
        }
        if ('error' in verdict) return this.#failForGood(slot, verdict.error);
        run.countSuccess();
        this.#settle(slot, SUCCEEDED, verdict.value);
      })
      .catch((fatal: unknown) => run.isCancellation(fatal) || run.fail(fatal))
      .then(() => {
        this.#escorted--;
        this.#setup.changed();
      });
  }

  #attemptAgain(slot: Slot): Promise<Ending> {
    if (this.#run.stopping) return Promise.resolve('over');
    return new Promise((resolve) => {
      slot.attempt++;
      this.#awaited.set(slot, resolve);
      this.#due.push(slot);
      this.#setup.changed();
    });
  }

  #announceSuccess(slot: Slot, value: unknown): void {
    if (this.#announces) this.#run.events.emit('afterProcess', { ...this.#run.about(slot), value });
    this.#tellRecovery(slot, 'over');
  }

  #tellRecovery(slot: Slot, ending: Ending): boolean {
    this.#awaited.get(slot)?.(ending);
    return this.#awaited.delete(slot);
  }

  #settle(slot: Slot, state: Slot['state'], outcome: unknown): void {
    slot.state = state;
    const isRead = state !== SUCCEEDED || this.#committer.collects || this.#run.overseer;
    slot.outcome = isRead ? outcome : undefined;
    const waits = this.#committer.busy || this.#committer.pending.peek() !== slot;
    if (waits && slot.outcome !== undefined && this.#window > 0) this.#setup.bytes.grow(slot.chunk, sizeOf(outcome));
    const nextOfKey = slot.key === undefined ? undefined : this.#keys.leave(slot.key);
    if (nextOfKey && this.#run.escort) {
      this.#follow(nextOfKey, this.#run.escort.begin(nextOfKey));
    } else if (nextOfKey) {
      this.#due.push(nextOfKey);
      this.#setup.changed();
    }
    this.#committer.commit();
  }
}
