import { defer, Subject, type Observable } from 'rxjs';
import { undecorate } from '../contracts/decoration.js';
import type { EventType, Observer, RunEvent } from '../contracts/events.js';
import type { ExecutorFactory } from '../contracts/executor.js';
import { driverOf } from '../contracts/job-driver.js';
import { isProcessor } from '../contracts/job.js';
import { markOf, RUN_GUARD } from '../contracts/marks.js';
import type { Processor } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import type { RunControl } from '../contracts/run-control.js';
import { aLaneCount, checkRun, type RunOptions } from '../contracts/run-options.js';
import type { Services } from '../contracts/services.js';
import { driveByHand, type ObservedProcessor } from '../engine/custom-drive.js';
import { RunLoop } from '../engine/run-loop.js';
import { localExecutor } from '../executors/local/local-executor.js';
import { filesBeingEvaluated } from '../executors/modules/module-files.js';
import { aFunction, checkValue } from '../support/check-options.js';
import { preview, usageError } from '../support/errors.js';
import { assembleRun, type JobSetup } from './assemble-run.js';

/** How many records at once a queue is taken to run, for reading ahead. Its workers decide the real number. */
const QUEUE_LANES = 100;

type RunRequest = Pick<JobSetup, 'mode' | 'options' | 'lanes' | 'queue'>;

/** Runs a processor, and tells its observers what happens. The same processor runs unchanged in every mode. */
export class ProcessorThread<R = unknown, V = unknown, Result = unknown> {
  /** The events of the run that is under way, or else of the next. It completes when that run has ended. */
  readonly events$: Observable<RunEvent<EventType, R>> = defer(() => this.#events$) as Observable<
    RunEvent<EventType, R>
  >;
  readonly #services: Services;
  readonly #processor: Processor;
  readonly #observers: readonly Observer[];
  #events$ = new Subject<RunEvent>();
  #control: RunControl | undefined;
  /** What was asked before the first run began. */
  #early: ((control: RunControl) => void)[] | undefined = [];

  /** @internal */
  constructor(services: Services, processor: Processor<R, V, Result>, observers: readonly Observer<R>[]) {
    if (!isProcessor(processor)) {
      throw usageError(
        `A processor needs records() and process() methods, or processBatch(), but this is ${preview(processor)}.`,
      );
    }
    for (const observer of observers) {
      if (typeof observer?.update === 'function') continue;
      throw usageError(`An observer needs an update(event) method, or to extend NullObserver: ${preview(observer)}.`);
    }
    this.#services = services;
    this.#processor = processor;
    this.#observers = observers as Observer[];
  }

  /** One record at a time. Each settles, hooks included, before the next is read. */
  async runSuccessive(options: RunOptions = {}): Promise<Report<R, Result>> {
    return this.#loop({ mode: 'successive', options }, localExecutor(1));
  }

  /** Up to `n` records at once on this thread: for records that wait. */
  async runConcurrently(n: number, options: RunOptions = {}): Promise<Report<R, Result>> {
    checkValue('The number of concurrent records', n, aLaneCount);
    return this.#loop({ mode: 'concurrent', lanes: n, options }, localExecutor(n));
  }

  /** Up to `n` records at once, on as many worker threads as there are cores: for records that wait or compute. */
  async runInThreads(n = 2, options: RunOptions = {}): Promise<Report<R, Result>> {
    checkValue('The number of threads', n, aLaneCount);
    const evaluating = filesBeingEvaluated();
    const executor: ExecutorFactory = async (context, mailbox) => {
      const { threadsWithFallback } = await import('../executors/threads/threads-with-fallback.js');
      return threadsWithFallback(n, evaluating)(context, mailbox);
    };
    return this.#loop({ mode: 'threads', lanes: n, options }, executor);
  }

  /** On the workers of the queue at a Redis URL, on any number of machines. All but `process` runs here. */
  async runOnQueue(queue: string | URL, options: RunOptions = {}): Promise<Report<R, Result>> {
    const { executor } = this.#services.queueAt(queue);
    return this.#loop({ mode: 'queue', lanes: QUEUE_LANES, queue: String(queue), options }, executor);
  }

  /** Hands `drive` the observed processor to feed by itself, between `start` and `finish`. */
  async runAs(
    drive: (processor: ObservedProcessor<R, V>) => unknown,
    options: Pick<RunOptions, 'signal'> = {},
  ): Promise<Report<R, Result>> {
    checkValue('The argument of runAs', drive, aFunction);
    const other = Object.keys(options).find((name) => name !== 'signal');
    if (other) throw usageError(`runAs takes no option but "signal", and was given "${other}".`);
    return this.#run({ mode: 'custom', options }, (run) => driveByHand(run, this.#processor, drive as () => unknown));
  }

  /** Starts no more records until `resume`. Those under way go on. */
  pause(): void {
    this.#applyControl((control) => control.setPaused(true));
  }

  resume(): void {
    this.#applyControl((control) => control.setPaused(false));
  }

  /**
   * Starts no more records, aborts the signals of those under way, and waits for them. With `drain` their signals are
   * left alone. The run then resolves with the status `'cancelled'`.
   *
   * Even `drain` aborts the `signal` of a transform that is not parallel. If that throws, the resume is as after a
   * crash.
   */
  cancel(options: { readonly drain?: boolean } = {}): void {
    this.#applyControl((control) => control.cancel(options));
  }

  #applyControl(action: (control: RunControl) => void): void {
    if (this.#control) action(this.#control);
    else this.#early?.push(action);
  }

  #loop(request: RunRequest, executor: ExecutorFactory): Promise<Report<R, Result>> {
    const inOrder = driverOf(this.#processor)?.inOrder;
    return this.#run(request, (run) =>
      new RunLoop(run, inOrder ? undefined : request.lanes).complete(inOrder ? localExecutor(1) : executor),
    );
  }

  async #run(request: RunRequest, work: JobSetup['work']): Promise<Report<R, Result>> {
    const [services, processor, events$] = [this.#services, this.#processor, this.#events$];
    const refusedByWorker = markOf<(processor: Processor) => boolean>(globalThis, RUN_GUARD);
    if (refusedByWorker?.(undecorate(processor).innermost)) return new Promise(() => {});
    if (this.#control) throw usageError('This ProcessorThread is already running. Wait for that run, or make another.');
    checkRun(processor, request.options);
    const run = assembleRun({ ...request, services, processor, observers: this.#observers, events$, work });
    this.#control = run.control;
    for (const action of this.#early ?? []) action(run.control);
    this.#early = undefined;
    try {
      return (await run.complete()) as Report<R, Result>;
    } finally {
      this.#control = undefined;
      this.#events$ = new Subject();
      events$.complete();
    }
  }
}
