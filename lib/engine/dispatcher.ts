import type { Mailbox } from '../contracts/executor.js';
import type { RunControl } from '../contracts/run-control.js';
import { DEFAULT_GRACE_MS } from '../contracts/run-options.js';
import { copyOfRecord } from '../support/copy.js';
import { ProcessorError } from '../support/errors.js';
import { Fifo } from '../support/fifo.js';
import { identityOf } from '../support/identity.js';
import type { ActiveRun } from './active-run.js';
import { Backlog } from './backlog.js';
import type { EventBus } from './event-bus.js';
import { KeyOrder } from './key-order.js';
import { RateGate } from './rate-gate.js';
import type { RecordChunk, RecordState } from './record-state.js';
import { Recovery } from './recovery.js';
import { countSuccess, describe, detailsOf } from './run.js';
import { Settler, type SettlerSetup } from './settler.js';

export interface DispatcherSetup extends Pick<SettlerSetup, 'committer' | 'bytes'> {
  /** How many records may pass the oldest one that is not committed. */
  readonly window: number;
  readonly lanes: number;
  /** Asked for more records, with the number at hand. Returns the number at which to ask again. */
  runningLow(atHand: number): number;
  /** Told when a worker may find something new to take, or the run may be over. */
  changed(): void;
}

/** The workers' mailbox. It decides which attempt starts next, under the window, key order and rate limits. */
export class Dispatcher implements Mailbox<RecordState> {
  readonly backlog = new Backlog();
  readonly #run: ActiveRun;
  readonly #control: RunControl;
  readonly #events: EventBus;
  readonly #setup: DispatcherSetup;
  readonly #pending: Fifo<RecordState>;
  readonly #keys = new KeyOrder();
  readonly #settler: Settler;
  readonly #recovery: Recovery;
  readonly #rateGate: RateGate | undefined;
  /** Records that were let in before: retries, recalled ones, and those whose key or rate has come round. */
  readonly #due = new Fifo<RecordState>();
  /** Nothing but the window stands between the records at hand and a lane. */
  #plain = false;
  /** Nor does anything but the count need to hear of a success. */
  #unwatched = false;
  #lowWater = 0;
  #announces = false;
  #running = 0;

  constructor(run: ActiveRun, setup: DispatcherSetup) {
    const { committer, bytes, changed } = setup;
    const { rateLimit } = run.limits;
    const requeue = (item: RecordState): void => (this.#due.push(item), changed());
    const release = (item: RecordState): void => (this.#due.unshift(item), changed());
    this.#run = run;
    this.#control = run.control;
    this.#events = run.events;
    this.#setup = setup;
    this.#pending = committer.pending;
    this.#settler = new Settler(run, { committer, bytes, keys: this.#keys, requeue, changed });
    this.#recovery = new Recovery(run, {
      requeue,
      changed,
      gaveUp: (item, error) => this.#settler.failed(item, error),
    });
    this.#rateGate = rateLimit === undefined ? undefined : new RateGate(rateLimit, release);
  }

  /** Whether no attempt and no hook for a failure is under way. */
  get idle(): boolean {
    return this.#running === 0 && this.#recovery.count === 0 && this.#settler.planning === 0;
  }

  /** Attempts under way. Records that never wait are not seen running, so with work at hand it is at least 1. */
  get activity(): number {
    const isHeld = this.#recovery.count > 0 || this.#control.paused || this.#rateGate?.closed;
    return this.#running || Number(this.backlog.size > 0 && !isHeld);
  }

  accept(chunk: RecordChunk<unknown>): void {
    const { processor, durability, isStored, sink, planner, decorators } = this.#run;
    this.#announces = this.#events.wants('beforeProcess') || this.#events.wants('afterProcess');
    const needsJournal = (isStored && !sink.exactlyOnce) || durability.settledAhead.any;
    const needsCare = chunk.batch.unreadable || processor.key || planner || needsJournal || this.#rateGate;
    this.#plain = (this.#plain || this.backlog.size === 0) && !needsCare && !this.#announces;
    this.#unwatched = this.#plain && !isStored && decorators.length === 0 && !sink.commit;
    this.backlog.add(chunk);
  }

  take(): RecordState | undefined {
    if (this.#isHeld) return undefined;
    // The common case comes first and is kept small, so that the engine inlines it into the lanes' loop.
    if (!this.#plain || !this.#clear || this.#pending.length > this.#setup.window) return this.#takeWithCare();
    this.#running++;
    return this.#nextFresh();
  }

  renew(item: RecordState): boolean {
    const pending = this.#pending;
    if (!this.#unwatched || !this.#clear || this.#isHeld) return false;
    const isOldest = pending.peek() === item && pending.length === this.#running;
    if (!isOldest || item.attempt > 1 || !this.backlog.takeInto(item)) return false;
    this.#run.counters.processed++;
    if (pending.length > 1) pending.rotate();
    return true;
  }

  succeeded(item: RecordState, value: unknown): void {
    if (!this.#run.planner) countSuccess(this.#run);
    if (this.#announces) this.#events.emit('afterProcess', { ...detailsOf(this.#run, item), value });
    if (item.attempt > 1) this.#recovery.end(item);
    this.#running--;
    // With records at hand, the lane that brought this one takes the next itself, and nobody needs waking.
    if (this.#plain && this.backlog.size > 0 && this.#setup.committer.dropIfOldest(item)) return;
    this.#settler.succeeded(item, value);
  }

  failed(item: RecordState, error: unknown): void {
    this.#recovery.failed(item, error, { retriable: true });
    this.#running--;
  }

  returned(item: RecordState): void {
    this.#running--;
    if (this.#control.stopping) this.#recovery.end(item);
    else this.#due.push(item);
    this.#setup.changed();
  }

  stuck(item: RecordState): void {
    const { timeout, grace = DEFAULT_GRACE_MS } = this.#run.limits;
    const message =
      `process() was still busy with ${describe(this.#run, item)} ${grace} ms after its timeout of ${timeout} ms. ` +
      'Pass context.signal on to what it waits for, or raise "timeout" or "grace".';
    this.#control.fail(new ProcessorError('ERR_STUCK', message));
    this.returned(item);
  }

  /** Lets go of every attempt that has not been taken. */
  stop(): void {
    for (let item; (item = this.#due.shift());) this.#recovery.end(item);
    for (const item of this.#rateGate?.stop() ?? []) this.#recovery.end(item);
  }

  get #isHeld(): boolean {
    return this.#control.stopping || this.#control.paused || this.#events.congested;
  }

  /** Whether no record that was let in before has a claim on the next turn, and the reader needs no credit. */
  get #clear(): boolean {
    return this.#recovery.count === 0 && this.#due.length === 0 && this.backlog.size > this.#lowWater;
  }

  #takeWithCare(): RecordState | undefined {
    const gate = this.#rateGate;
    for (let item; !gate?.closed && (item = this.#due.shift() ?? this.#nextAdmitted());) {
      if (gate && !gate.admit(item)) continue;
      this.#running++;
      if (!this.#announces || item.announced >= item.attempt) return item;
      item.announced = item.attempt;
      this.#events.emit('beforeProcess', detailsOf(this.#run, item));
      return item;
    }
    return undefined;
  }

  #nextAdmitted(): RecordState | undefined {
    const { lanes, window, runningLow } = this.#setup;
    // When a service is down, new records wait rather than all use up their attempts on it.
    while (this.#recovery.count < Math.max(100, lanes * 10) && this.#settler.planning < lanes) {
      if (this.backlog.size <= this.#lowWater) this.#lowWater = runningLow(this.backlog.size);
      if (this.backlog.size === 0 || this.#pending.length > window || this.#control.stopping) break;
      const item = this.#nextFresh();
      if (!this.#admit(item)) continue;
      if (!this.#run.planner) return item;
      this.#settler.begin(item);
    }
    return undefined;
  }

  #nextFresh(): RecordState {
    const item = this.backlog.take();
    this.#pending.push(item);
    return item;
  }

  /** False for a record that is not to run, or not yet. */
  #admit(item: RecordState): boolean {
    const { processor, durability, isStored, sink } = this.#run;
    if (isStored && !sink.exactlyOnce) item.copy = copyOfRecord(item.record);
    if (durability.settledAhead.any && durability.settledAhead.settle(item)) {
      this.#setup.committer.commit();
      return false;
    }
    if (item.unreadable) {
      this.#recovery.failed(item, item.chunk.batch.unreadable?.get(item.offset), { retriable: false });
      return false;
    }
    try {
      const key = processor.key?.(item.record);
      return key === undefined || key === null || this.#keys.enter((item.key = identityOf(key)), item);
    } catch (error) {
      // Fatal, since without its key nobody knows which later records must wait for this one.
      this.#control.fail(error);
      return false;
    }
  }
}
