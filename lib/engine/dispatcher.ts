import { isFatalCallError, type BatchValues } from '../contracts/batch-call.js';
import type { Mailbox } from '../contracts/executor.js';
import { driverOf } from '../contracts/job-driver.js';
import type { RunControl } from '../contracts/run-control.js';
import { DEFAULT_GRACE_MS } from '../contracts/run-options.js';
import { ProcessorError } from '../support/errors.js';
import { Fifo } from '../support/fifo.js';
import { identityOf } from '../support/identity.js';
import type { ActiveRun } from './active-run.js';
import { Backlog } from './backlog.js';
import type { EventBus } from './event-bus.js';
import type { Grouping } from './grouping.js';
import { KeyOrder } from './key-order.js';
import { RateGate } from './rate-gate.js';
import { membersOf, RecordGroup, type Work } from './record-group.js';
import type { RecordChunk, RecordState } from './record-state.js';
import { Recovery } from './recovery.js';
import { countSuccess, describe, detailsOf } from './run.js';
import { Settler, type SettlerSetup } from './settler.js';
import { ThrottleGate } from './throttle-gate.js';

export interface DispatcherSetup extends Pick<SettlerSetup, 'committer' | 'bytes'> {
  /** How many records may pass the oldest one that is not committed. */
  readonly window: number;
  readonly lanes: number;
  /** Asked for more records, with the number at hand. Returns the number at which to ask again. */
  runningLow(atHand: number): number;
  /** Whether a group that is short of records should wait for more. */
  awaitsMore(): boolean;
  /** Told when a worker may find something new to take, or the run may be over. */
  changed(): void;
}

/** The workers' mailbox. It decides which attempt starts next, under the window, key order, rate limits and throttles. */
export class Dispatcher implements Mailbox<Work> {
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
  readonly #throttle: ThrottleGate | undefined;
  readonly #grouping: Grouping | undefined;
  /** Records that were let in before: retries, recalled ones, and those whose key or rate has come round. */
  readonly #due = new Fifo<Work>();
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
    const requeue = (work: Work, { first = false } = {}): void => {
      if (first) this.#due.unshift(work);
      else this.#due.push(work);
      changed();
    };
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
      confirmed: (group, values) => this.#settleGroup(group, values),
    });
    this.#rateGate =
      rateLimit === undefined ? undefined : new RateGate(rateLimit, (work) => requeue(work, { first: true }));
    this.#throttle = ThrottleGate.of(run, changed);
    this.#grouping = run.grouping;
  }

  /** Whether no attempt and no hook for a failure is under way. */
  get idle(): boolean {
    return this.#running === 0 && this.#recovery.count === 0 && this.#settler.planning === 0;
  }

  /** Attempts under way. Records that never wait are not seen running, so with work at hand it is at least 1. */
  get activity(): number {
    const isHeld = this.#recovery.count > 0 || this.#control.paused || this.#isGated;
    return this.#running || Number(this.backlog.size > 0 && !isHeld);
  }

  accept(chunk: RecordChunk<unknown>): void {
    const { processor, durability, isStored, sink, planner, decorators } = this.#run;
    this.#announces = this.#events.wants('beforeProcess') || this.#events.wants('afterProcess');
    const needsJournal = (isStored && !sink.exactlyOnce) || durability.settledAhead.any;
    const hasGate = this.#rateGate || this.#throttle;
    const needsCare = chunk.batch.unreadable || processor.key || planner || needsJournal || hasGate || this.#grouping;
    this.#plain = (this.#plain || this.backlog.size === 0) && !needsCare && !this.#announces;
    this.#unwatched = this.#plain && !isStored && decorators.length === 0 && !sink.commit;
    this.backlog.add(chunk);
  }

  take(): Work | undefined {
    if (this.#isHeld) return undefined;
    // The common case comes first and is kept small, so that the engine inlines it into the lanes' loop.
    if (!this.#plain || !this.#clear || this.#pending.length > this.#setup.window) return this.#takeWithCare();
    this.#running++;
    return this.#nextFresh();
  }

  renew(work: Work): boolean {
    const pending = this.#pending;
    if (!this.#unwatched || !this.#clear || this.#isHeld) return false;
    const item = work as RecordState;
    const isOldest = pending.peek() === item && pending.length === this.#running;
    if (!isOldest || item.attempt > 1 || !this.backlog.takeInto(item)) return false;
    this.#run.counters.processed++;
    if (pending.length > 1) pending.rotate();
    return true;
  }

  succeeded(work: Work, value: unknown): void {
    if (this.#grouping) return this.#groupSucceeded(work as RecordGroup, value as BatchValues);
    const item = work as RecordState;
    if (!this.#run.planner) countSuccess(this.#run);
    if (this.#announces) this.#events.emit('afterProcess', { ...detailsOf(this.#run, item), value });
    if (item.attempt > 1) this.#recovery.end(item);
    this.#running--;
    // With records at hand, the lane that brought this one takes the next itself, and nobody needs waking.
    if (this.#plain && this.backlog.size > 0 && this.#setup.committer.dropIfOldest(item)) return;
    this.#settler.succeeded(item, value);
  }

  failed(work: Work, error: unknown): void {
    if (work instanceof RecordGroup && isFatalCallError(error)) {
      this.#control.fail(error);
      return this.returned(work);
    }
    // A half has had its retries as part of the whole.
    this.#recovery.failed(work, error, { retriable: !(work instanceof RecordGroup) || work.whole === work });
    this.#running--;
  }

  returned(item: Work): void {
    this.#running--;
    if (this.#control.stopping) this.#recovery.end(item);
    else this.#due.push(item);
    this.#setup.changed();
  }

  stuck(item: Work): void {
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
    this.#throttle?.stop();
  }

  get #isHeld(): boolean {
    return this.#control.stopping || this.#control.paused || this.#events.congested;
  }

  /** Whether no record that was let in before has a claim on the next turn, and the reader needs no credit. */
  get #clear(): boolean {
    return this.#recovery.count === 0 && this.#due.length === 0 && this.backlog.size > this.#lowWater;
  }

  get #isGated(): boolean {
    return Boolean(this.#rateGate?.closed || this.#throttle?.closed);
  }

  #takeWithCare(): Work | undefined {
    for (let work; !this.#isGated && (work = this.#due.shift() ?? this.#nextAdmitted());) {
      if (this.#grouping && !(work instanceof RecordGroup)) work = this.#grouping.group([work]);
      if (this.#throttle?.admit(this.#setup.lanes) === false) return void this.#holdBack(work);
      if (this.#rateGate?.admit(work) === false) continue;
      this.#running++;
      if (this.#announces) for (const item of membersOf(work)) this.#announce(item);
      return work;
    }
    return undefined;
  }

  /** An observer, or the throttle's condition, may just have stopped the run. */
  #holdBack(work: Work): void {
    if (this.#control.stopping) this.#recovery.end(work);
    else this.#due.unshift(work);
  }

  #announce(item: RecordState): void {
    if (item.announced >= item.attempt) return;
    item.announced = item.attempt;
    this.#events.emit('beforeProcess', detailsOf(this.#run, item));
  }

  #nextAdmitted(): Work | undefined {
    const { lanes, window, runningLow, awaitsMore } = this.#setup;
    const size = this.#grouping?.size ?? 1;
    // When a service is down, new records wait rather than all use up their attempts on it.
    while (this.#recovery.count < Math.max(100, lanes * 10) && this.#settler.planning < lanes) {
      if (this.backlog.size <= Math.max(this.#lowWater, size - 1)) this.#lowWater = runningLow(this.backlog.size);
      if (this.backlog.size === 0 || this.#pending.length > window || this.#control.stopping) break;
      if (this.backlog.size < size && awaitsMore()) break;
      const work = size > 1 ? this.#nextBatch(size) : this.#nextSingle();
      if (work) return work;
    }
    return undefined;
  }

  #nextSingle(): RecordState | undefined {
    const item = this.#nextFresh();
    if (!this.#admit(item)) return undefined;
    return this.#run.planner ? void this.#settler.begin(item) : item;
  }

  #nextBatch(size: number): RecordGroup | undefined {
    const members: RecordState[] = [];
    while (members.length < size && this.backlog.size > 0) {
      const item = this.#nextFresh();
      if (this.#admit(item)) members.push(item);
    }
    return members.length > 0 && !this.#control.stopping ? this.#grouping?.group(members) : undefined;
  }

  #groupSucceeded(group: RecordGroup, values: BatchValues): void {
    this.#recovery.end(group);
    this.#settleGroup(group, values);
    this.#running--;
    this.#setup.changed();
  }

  #settleGroup({ members }: RecordGroup, values: BatchValues): void {
    for (const [place, item] of members.entries()) {
      const value = values?.[place];
      countSuccess(this.#run);
      if (this.#announces) this.#events.emit('afterProcess', { ...detailsOf(this.#run, item), value });
      this.#settler.succeeded(item, value);
    }
  }

  #nextFresh(): RecordState {
    const item = this.backlog.take();
    this.#pending.push(item);
    return item;
  }

  /** False for a record that is not to run, or not yet. */
  #admit(item: RecordState): boolean {
    const { processor, durability, isStored, sink, receipts } = this.#run;
    // A transaction that fails puts its records back, and one with a key needs no digest.
    const isPutBack = receipts !== undefined && item.chunk.batch.keyOf !== undefined;
    if (isStored && !sink.exactlyOnce && !isPutBack && !driverOf(processor)?.leavesRecordsAlone) item.keepOriginal();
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
