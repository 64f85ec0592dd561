import { defer, Subject, type Observable } from '../support/rx.js';
import { undecorate } from '../decorators/decorator.js';
import { defaults } from '../defaults.js';
import { preview, usageError } from '../support/errors.js';
import type { EventType, Observer, RunEvent } from '../contracts/events.js';
import type { ExecutorFactory } from '../contracts/executor.js';
import { localExecutor } from '../executors/local/local-executor.js';
import { filesBeingEvaluated } from '../executors/modules/module-files.js';
import { isProcessor } from '../loader/load-job.js';
import type { Processor } from '../contracts/processor.js';
import type { Report, RunMode } from '../contracts/report.js';
import { aLaneCount, checkRun, type RunOptions } from '../contracts/run-options.js';
import { driveByHand, type ObservedProcessor } from '../engine/custom-drive.js';
import { RunLoop } from '../engine/run-loop.js';
import { Run } from '../engine/run.js';
import { supervise } from '../engine/supervisor.js';
import { aFunction, checkValue } from '../support/check-options.js';
import { IN_ORDER, markOf, RUN_GUARD } from '../contracts/marks.js';

/** How many records at once a queue is taken to run, for reading ahead. Its workers decide the real number. */
const QUEUE_LANES = 100;

/** Runs a processor, and tells its observers what happens. The same processor runs unchanged in every mode. */
export class ProcessorThread<R = unknown, V = unknown, Result = unknown> {
  /** The events of the run that is under way, or else of the next. It completes when that run has ended. */
  readonly events$: Observable<RunEvent<EventType, R>> = defer(() => this.#events$) as Observable<
    RunEvent<EventType, R>
  >;
  readonly #processor: Processor;
  readonly #observers: readonly Observer[];
  #events$ = new Subject<RunEvent>();
  #run: Run | undefined;
  /** What was asked before the first run began. */
  #early: ((run: Run) => void)[] | undefined = [];

  constructor(processor: Processor<R, V, Result>, ...observers: Observer<NoInfer<R>>[]) {
    if (!isProcessor(processor)) {
      throw usageError(`A processor needs records() and process() methods, but this is ${preview(processor)}.`);
    }
    for (const observer of observers) {
      if (typeof observer?.update === 'function') continue;
      throw usageError(`An observer needs an update(event) method, or to extend NullObserver: ${preview(observer)}.`);
    }
    this.#processor = processor;
    this.#observers = observers as Observer[];
  }

  /** One record at a time. Each settles, hooks included, before the next is read. */
  async runSuccessive(options: RunOptions = {}): Promise<Report<R, Result>> {
    return this.#flow('successive', 1, localExecutor(1), options);
  }

  /** Up to `n` records at once on this thread: for records that wait. */
  async runConcurrently(n: number, options: RunOptions = {}): Promise<Report<R, Result>> {
    checkValue('The number of concurrent records', n, aLaneCount);
    return this.#flow('concurrent', n, localExecutor(n), options);
  }

  /** Up to `n` records at once, on as many worker threads as there are cores: for records that wait or compute. */
  async runInThreads(n = 2, options: RunOptions = {}): Promise<Report<R, Result>> {
    checkValue('The number of threads', n, aLaneCount);
    const evaluating = filesBeingEvaluated();
    const executor: ExecutorFactory = async (run, mailbox) => {
      const { threadsWithFallback } = await import('../executors/threads/threads-with-fallback.js');
      return threadsWithFallback(n, evaluating)(run, mailbox);
    };
    return this.#flow('threads', n, executor, options);
  }

  /** On the workers of the queue at a Redis URL, on any number of machines. All but `process` runs here. */
  async runOnQueue(queue: string | URL, options: RunOptions = {}): Promise<Report<R, Result>> {
    return this.#flow('queue', QUEUE_LANES, defaults.queueAt(queue).executor, options, String(queue));
  }

  /** Hands `drive` the observed processor to feed by itself, between `start` and `finish`. */
  async runAs(
    drive: (processor: ObservedProcessor<R, V>) => unknown,
    options: Pick<RunOptions, 'signal'> = {},
  ): Promise<Report<R, Result>> {
    checkValue('The argument of runAs', drive, aFunction);
    const other = Object.keys(options).find((name) => name !== 'signal');
    if (other) throw usageError(`runAs takes no option but "signal", and was given "${other}".`);
    return this.#supervise('custom', options, (run) => driveByHand(run, this.#processor, drive as () => unknown));
  }

  /** Starts no more records until `resume`. Those under way go on. */
  pause(): void {
    this.#applyControl((run) => run.setPaused(true));
  }

  resume(): void {
    this.#applyControl((run) => run.setPaused(false));
  }

  /**
   * Starts no more records, aborts the signals of those under way, and waits for them. With `drain` their signals are
   * left alone. The run then resolves with the status `'cancelled'`.
   */
  cancel(options: { readonly drain?: boolean } = {}): void {
    this.#applyControl((run) => run.cancel(options));
  }

  #applyControl(action: (run: Run) => void): void {
    if (this.#run) action(this.#run);
    else this.#early?.push(action);
  }

  #flow(
    mode: RunMode,
    lanes: number,
    executor: ExecutorFactory,
    options: RunOptions,
    queue?: string,
  ): Promise<Report<R, Result>> {
    return this.#supervise(mode, options, (run) => {
      run.lanes = lanes;
      run.queue = queue;
      if (markOf(run.processor, IN_ORDER)) return new RunLoop(run, 1).complete(localExecutor(1));
      return new RunLoop(run, lanes).complete(executor);
    });
  }

  async #supervise(mode: RunMode, options: RunOptions, work: (run: Run) => Promise<void>): Promise<Report<R, Result>> {
    const processor = this.#processor;
    const refusedByWorker = markOf<(processor: Processor) => boolean>(globalThis, RUN_GUARD);
    if (refusedByWorker?.(undecorate(processor).innermost)) return new Promise(() => {});
    if (this.#run) throw usageError('This ProcessorThread is already running. Wait for that run, or make another.');
    checkRun(processor, options);
    const events$ = this.#events$;
    const run = (this.#run = new Run({ processor, observers: this.#observers, events$, options, mode }));
    for (const action of this.#early ?? []) action(run);
    this.#early = undefined;
    try {
      return (await supervise(run, () => work(run))) as Report<R, Result>;
    } finally {
      this.#run = undefined;
      this.#events$ = new Subject();
      events$.complete();
    }
  }
}
