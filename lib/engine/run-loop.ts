import { merge } from 'rxjs';
import type { Executor, ExecutorFactory } from '../contracts/executor.js';
import { materialize } from '../contracts/lazy-record.js';
import { DEFAULT_WINDOW } from '../contracts/run-options.js';
import { isSource } from '../contracts/source.js';
import { givingLines } from '../contracts/text-line.js';
import { executorContextOf, type ActiveRun } from './active-run.js';
import { BoundedWait } from './bounded-wait.js';
import { ByteWindow } from './byte-window.js';
import { ChunkSizer } from './chunk-sizer.js';
import { Committer } from './committer.js';
import { Dispatcher } from './dispatcher.js';
import { feedOf, type Feed } from './feeds.js';
import { openRecords, warnOfMissing } from './open-records.js';
import { Reader } from './reader.js';
import type { RecordChunk } from './record-state.js';
import { watchRetries } from './retry-watch.js';
import { watchWindow } from './window-watch.js';

const READ_AHEAD_MS = 50;
const SAMPLE_MS = 5;
const MAX_READ_AHEAD = 2048;
const MAX_AWAITING_SINK = 1024;
/** How long a batch waits for a slow source to fill it. */
const LINGER_MS = 2000;
/** A sink that takes longer over a record may be waiting for the source to end, as when they share a connection. */
const SINK_WAIT_MS = 250;

/** Wires reader, workers and committer together, and runs them until the source is done or the run stops. */
export class RunLoop {
  readonly #run: ActiveRun;
  readonly #lanes: number;
  readonly #window: number;
  readonly #groupSize: number;
  readonly #committer: Committer;
  readonly #dispatcher: Dispatcher;
  readonly #readAhead = new ChunkSizer(READ_AHEAD_MS, MAX_READ_AHEAD);
  readonly #bytes = new ByteWindow();
  #measured = { at: performance.now(), settled: 0 };
  #executor: Executor | undefined;
  #feed: Feed<unknown> | undefined;
  #reader: Reader<unknown> | undefined;
  /** Set once the executor has seen the first record. */
  #probed: Promise<unknown> | undefined;
  #sourceEnd: { error: unknown } | 'complete' | undefined;
  #whenSettled: (() => void) | undefined;
  #whenOver: (() => void) | undefined;
  readonly #linger = new BoundedWait(LINGER_MS, () => this.#changed());
  readonly #sinkWait = new BoundedWait(SINK_WAIT_MS, () => this.#changed());

  /** With no lanes, each record settles before the next is read. */
  constructor(run: ActiveRun, lanes: number | undefined) {
    this.#run = run;
    this.#lanes = lanes ?? 1;
    this.#groupSize = run.grouping?.size ?? 1;
    const fitting = this.#groupSize > 1 ? 2 * this.#lanes * this.#groupSize : 0;
    this.#window = lanes === undefined ? 0 : (run.limits.window ?? Math.max(DEFAULT_WINDOW, fitting));
    this.#committer = new Committer(run, this.#changed);
    this.#dispatcher = new Dispatcher(run, {
      committer: this.#committer,
      window: this.#window,
      bytes: this.#window > 0 ? this.#bytes : undefined,
      lanes: this.#lanes,
      runningLow: (atHand) => this.#grantCredit(atHand),
      awaitsMore: () => this.#awaitsMore(),
      changed: this.#changed,
    });
  }

  /** Never rejects: errors go to `control.fail`. */
  async complete(createExecutor: ExecutorFactory): Promise<void> {
    const run = this.#run;
    const fail = run.control.failUnlessCancelled;
    try {
      this.#executor = await createExecutor(executorContextOf(run), this.#dispatcher);
      if (!run.control.stopping) await run.receipts?.open(this.#committer);
      if (!run.control.stopping) await this.#readAndProcess();
    } catch (error) {
      fail(error);
    }
    await run.receipts?.close().catch(fail);
    await (this.#reader ? this.#reader.close() : Promise.resolve(this.#feed?.close())).catch(fail);
    await this.#executor?.close().catch(fail);
  }

  get #uncommitted(): number {
    return this.#committer.pending.length + this.#dispatcher.backlog.size;
  }

  /** More records would only wait, and outlive the young heap. The committer says when it has moved on. */
  get #waitsForSink(): boolean {
    const { busy, pending } = this.#committer;
    const most = Math.max(MAX_AWAITING_SINK, this.#lanes * this.#groupSize);
    return busy && pending.length - this.#dispatcher.activity >= most && this.#sinkWait.goesOn(pending.peek()?.index);
  }

  async #readAndProcess(): Promise<void> {
    const { control, durability, isStored, sink } = this.#run;
    const reader = await this.#openReader();
    const stopCheckpoints = await durability.startCheckpoints(this.#committer, sink);
    await this.#drive(reader);
    if (typeof this.#sourceEnd === 'object') control.failUnlessCancelled(this.#sourceEnd.error);
    if (!control.stopping) warnOfMissing(this.#run, reader.position);
    await stopCheckpoints();
    if (!isStored && !control.fatal && !sink.exactlyOnce) await this.#committer.collectSettledAhead();
  }

  async #openReader(): Promise<Reader<unknown>> {
    const run = this.#run;
    const { durability, decorators } = run;
    const { limit = Infinity } = run.limits;
    const { position: start, cursor } = durability.resumePoint();
    const records = await openRecords(run);
    const idle = (): boolean => this.#uncommitted === 0;
    const source = isSource(records) ? records : undefined;
    const asLines = source && this.#executor?.takesLines && !run.grouping;
    this.#feed = feedOf(asLines ? givingLines(source) : records, {
      limit,
      idle,
      cursor,
      dryRun: run.dryRun,
      overlapsReads: this.#window > 0 || run.sink.skipsProcess,
      signal: run.control.signal,
      settled: () =>
        new Promise((resolve) => {
          if (idle() || run.control.stopping) return resolve();
          this.#whenSettled = resolve;
          this.#executor?.wake();
        }),
      detected(source, facts) {
        run.sink.detected?.(facts);
        run.events.emit('detected', { source, facts });
      },
      ...run.reconnect,
    });
    const feed = await durability.seek(this.#feed);
    if (limit === Infinity && !run.dryRun) run.followUps.push(() => run.counters.failed === 0 && source?.completed?.());
    return (this.#reader = new Reader({ feed, source: source?.name, start, limit, decorators }));
  }

  async #drive(reader: Reader<unknown>): Promise<void> {
    const run = this.#run;
    const subscription = merge(run.control.changed$, run.events.relieved$).subscribe(() => this.#applyControl());
    reader.chunks$.subscribe({
      next: (chunk) => this.#accept(chunk),
      // Not fatal yet: the records read before the error still run.
      error: (error: unknown) => this.#sourceEnded({ error }),
      complete: () => {
        if (run.counters.total() === undefined) run.counters.total = () => reader.position;
        this.#sourceEnded('complete');
      },
    });
    if (this.#window > 0) subscription.add(watchWindow(run, this.#committer, this.#window));
    subscription.add(watchRetries(run));
    for (const wait of [this.#linger, this.#sinkWait]) subscription.add(() => wait.stop());
    if (run.isStored) subscription.add(this.#sampleProcessingTime());
    await new Promise<void>((resolve) => {
      this.#whenOver = resolve;
      if (this.#executor?.probe) reader.grant(1);
      this.#applyControl();
    });
    await this.#probed;
    subscription.unsubscribe();
  }

  /** Sampled, because reading the clock twice for each record would cost more than a cheap record does. */
  #sampleProcessingTime(): () => void {
    let sampledAt = performance.now();
    const timer = setInterval(() => {
      const now = performance.now();
      this.#run.counters.processingMs += (now - sampledAt) * Math.min(this.#lanes, this.#dispatcher.activity);
      sampledAt = now;
    }, SAMPLE_MS);
    return () => clearInterval(timer);
  }

  #accept(chunk: RecordChunk<unknown>): void {
    this.#dispatcher.accept(chunk);
    if (this.#window > 0) {
      this.#bytes.add(chunk);
      this.#reader?.limitCredit(this.#roomInBytes());
    }
    this.#probed ??= this.#probe(chunk.batch.records[0]).catch(this.#run.control.fail);
    this.#executor?.wake();
  }

  async #probe(first: unknown): Promise<void> {
    const successor = this.#executor?.probe?.(materialize(first));
    if (!successor) return;
    this.#executor = undefined;
    this.#executor = await successor;
    this.#applyControl();
  }

  #commitVanishedRecords(): boolean {
    const reader = this.#reader as Reader<unknown>;
    const { settledAhead } = this.#run.durability;
    if (!settledAhead.any) return false;
    const vanished = settledAhead.takeVanished(reader.position);
    reader.position += vanished.length;
    for (const item of vanished) this.#committer.pending.push(item);
    this.#committer.commit();
    return true;
  }

  #sourceEnded(end: { error: unknown } | 'complete'): void {
    this.#sourceEnd = end;
    this.#changed();
  }

  /** Keeps about 50 ms of work at hand. A successive run reads nothing ahead, just like a loop. */
  #grantCredit(atHand: number): number {
    const reader = this.#reader;
    if (!reader || !this.#whenOver) return 0;
    const room = Math.max(this.#window + 1, this.#groupSize) - this.#uncommitted;
    if (this.#window === 0) {
      if (room > 0) reader.grant(room);
      return 0;
    }
    if (!reader.busy) this.#measurePace();
    if (this.#waitsForSink) return 0;
    const wanted = this.#lanes * this.#groupSize + this.#readAhead.size;
    reader.grant(Math.min(wanted - atHand, room, this.#roomInBytes()));
    return wanted >> 1;
  }

  /** A batch goes short when the source can give no more until it has, or takes too long. */
  #awaitsMore(): boolean {
    const reader = this.#reader as Reader<unknown>;
    if (this.#sourceEnd || this.#whenSettled || reader.starved) return false;
    if (!reader.busy) return this.#committer.pending.length > 0;
    return this.#linger.goesOn(reader.position - this.#dispatcher.backlog.size);
  }

  /** However large records are, each lane gets one. */
  #roomInBytes(): number {
    const committed = (this.#reader as Reader<unknown>).position - this.#uncommitted;
    return Math.max(this.#bytes.room(committed), this.#lanes - this.#uncommitted);
  }

  #measurePace(): void {
    const now = { at: performance.now(), settled: this.#run.counters.settled };
    const records = now.settled - this.#measured.settled;
    const ms = now.at - this.#measured.at;
    if (records < this.#readAhead.size && ms < READ_AHEAD_MS) return;
    this.#readAhead.observe(records, ms);
    this.#measured = now;
  }

  #applyControl(): void {
    const { stopping, paused, interrupting, signal } = this.#run.control;
    if (stopping || paused) this.#executor?.recall();
    if (stopping) {
      this.#reader?.stop();
      this.#dispatcher.stop();
      this.#whenSettled?.();
    }
    if (interrupting) this.#executor?.interrupt(signal.reason);
    this.#changed();
  }

  readonly #changed = (): void => {
    const drained = this.#uncommitted === 0;
    if (drained && this.#whenSettled) {
      this.#whenSettled();
      this.#whenSettled = undefined;
    }
    if (drained && this.#sourceEnd === 'complete' && this.#commitVanishedRecords()) return;
    const over = this.#run.control.stopping || (drained && this.#sourceEnd !== undefined);
    if (!over) this.#executor?.wake();
    else if (this.#dispatcher.idle && !this.#committer.busy) this.#whenOver?.();
  };
}
