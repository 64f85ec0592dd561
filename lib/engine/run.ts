import { setMaxListeners } from 'node:events';
import type { ReconnectContext } from '../support/reconnect.js';
import { Subject } from '../support/rx.js';
import { undecorate, type DecoratorHooks } from '../decorators/decorator.js';
import { nameOf } from '../decorators/name.js';
import { messageOf, preview, ProcessorError, usageError } from '../support/errors.js';
import type { EventDetails, ObservedRun, Observer, RunEvent } from '../contracts/events.js';
import type { RunJournal } from '../journal/run-journal.js';
import type { Processor, RunContext } from '../contracts/processor.js';
import type { RunMode } from '../contracts/report.js';
import type { InnerOptions, RunOptions } from '../contracts/run-options.js';
import { markOf, NO_OP } from '../contracts/marks.js';
import { EventBus } from './event-bus.js';
import { observedRun } from './observed-run.js';
import { FAILED, type RecordState } from './record-state.js';
import { Counters } from './counters.js';

/** Enough of a record to name it. */
export interface RecordRef {
  readonly index: number;
  readonly record: unknown;
  readonly attempt: number;
}

/** A processor of the library's own that takes over from `collect`, and hears of failed records in order too. */
export interface CommitSink {
  /** Its state is half changed, and must not be stored. */
  readonly broken: boolean;
  /** `process` would do nothing, and need not be called. */
  readonly passesThrough?: boolean;
  /** The error to report for a record that has failed for good. */
  explain(item: RecordState, error: unknown): unknown;
  commit(item: RecordState): unknown;
  /** Hears what a source has found out, before the records that it is about. */
  detected?(facts: Readonly<Record<string, unknown>>): void;
}

/** What becomes of an escorted record: one more call of `process`, with attempts of its own, or its outcome. */
export type NextAction = 'call' | { readonly value: unknown } | { readonly error: unknown };

/** For records that take several calls of `process`. It works on the caller's thread between them, in any order. */
export interface AttemptPlanner {
  begin(item: RecordState): Promise<NextAction>;
  /** A call has succeeded, or has used up its attempts. */
  called(item: RecordState, outcome: Exclude<NextAction, 'call'>): Promise<NextAction>;
}

export interface RunSetup {
  readonly processor: Processor;
  readonly observers: readonly Observer[];
  readonly events$: Subject<RunEvent>;
  readonly options: RunOptions;
  readonly mode: RunMode;
}

/** An own field of the context of `start`, so that it lasts through `{ ...context }`. */
const RUN: unique symbol = Symbol.for('processor-thread.run');

export function contextOf(run: Run): RunContext {
  const { signal, dryRun, resumed } = run;
  return { signal, dryRun, resumed, ...{ [RUN]: run } };
}

/** For the library's own processors. `owner` begins a sentence. */
export function runOf(context: RunContext, owner: string): Run {
  const run = markOf<Run>(context, RUN);
  if (run) return run;
  throw usageError(`${owner} is run by a ProcessorThread, whose context start() must get.`);
}

/** What the actors of one run have in common: the processor, the options, the figures, and whether to go on. */
export class Run {
  readonly name: string;
  /** The innermost processor. Its decorators are in `decorators`. */
  readonly processor: Processor;
  readonly decorators: readonly DecoratorHooks[];
  /** A workflow takes away those that are meant for its child runs. */
  options: InnerOptions;
  readonly events: EventBus;
  readonly observed: ObservedRun;
  readonly counters = new Counters();
  /** Signals each change of `paused` or `stopping`. */
  readonly changed$ = new Subject<void>();
  /** Runs after `finalize`, on every path. */
  readonly cleanups: (() => unknown)[] = [];
  /** Runs once the run has completed and the journal, if any, says so. */
  readonly followUps: (() => unknown)[] = [];
  journal: RunJournal | undefined;
  sink: CommitSink | undefined;
  planner: AttemptPlanner | undefined;
  mode: RunMode;
  /** How many records at once were asked for. */
  lanes = 1;
  /** The URL that `runOnQueue` was given. A workflow's child runs go there. */
  queue: string | undefined;
  paused = false;
  /** No further attempt starts. */
  stopping = false;
  /** Attempts under way are asked to end too. */
  interrupting = false;
  fatal: { readonly error: unknown; readonly at: number } | undefined;
  readonly #stop = new AbortController();

  constructor({ processor, observers, events$, options, mode }: RunSetup) {
    ({ innermost: this.processor, decorators: this.decorators } = undecorate(processor));
    this.name = nameOf(processor);
    this.options = options;
    this.mode = mode;
    this.observed = observedRun(this);
    this.events = new EventBus(this.name, this.observed, observers, events$);
    // Every record that waits for a retry listens.
    setMaxListeners(0, this.signal);
  }

  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  get reconnect(): ReconnectContext {
    return { reconnectTimeout: this.options.reconnectTimeout, warn: (message) => this.events.warn(message) };
  }

  get dryRun(): boolean {
    return this.options.dryRun ?? false;
  }

  get resumed(): boolean {
    return this.journal?.saved !== undefined || this.options.retryOf !== undefined;
  }

  /** Whether the processor has this hook, other than from a base class that does nothing in it. */
  defines(hook: keyof Processor): boolean {
    const method = this.processor[hook];
    return typeof method === 'function' && !markOf(method, NO_OP);
  }

  setPaused(paused: boolean): void {
    if (this.paused === paused || this.stopping) return;
    this.paused = paused;
    this.changed$.next();
    this.events.emit(paused ? 'paused' : 'resumed', {});
  }

  cancel({ drain = false } = {}): void {
    this.stopping = true;
    this.interrupting ||= !drain;
    this.#stop.abort(new DOMException('The run was stopped.', 'AbortError'));
    this.changed$.next();
  }

  /** Ends the run with a fatal error. A later error never hides the first. */
  fail(error: unknown): void {
    if (this.fatal) {
      if (messageOf(error) === messageOf(this.fatal.error)) return;
      return this.events.warn(`After the error that ended the run, there was another: ${messageOf(error)}`);
    }
    this.fatal = { error, at: Date.now() };
    this.cancel();
  }

  /** Whether an error only echoes that the run was stopped. */
  isCancellation(error: unknown): boolean {
    const { aborted, reason } = this.signal;
    return aborted && (error === reason || (error instanceof Error && error.cause === reason));
  }

  countSuccess(): void {
    this.counters.processed++;
    for (let i = 0; i < this.decorators.length; i++) this.decorators[i]?.succeeded?.();
  }

  countFailure(placed: RecordRef, error: unknown): void {
    this.counters.addFailure({ index: placed.index, record: placed.record, error });
    if (this.events.wants('recordFailed')) this.events.emit('recordFailed', { ...this.about(placed), error });
    const { maxFailures = Infinity } = this.options;
    if (this.counters.failed <= maxFailures || this.fatal) return;
    const message =
      `More records failed than maxFailures (${maxFailures}) allows. The last was ${this.describe(placed)}: ` +
      messageOf(error);
    this.fail(new ProcessorError('ERR_MAX_FAILURES', message, { cause: error }));
  }

  /** For a record that counted as a success, and then failed in a pipeline's later stages. */
  countLateFailure(item: RecordState, error: unknown): void {
    const isRecord = !item.chunk.closing;
    item.state = FAILED;
    item.outcome = error;
    if (isRecord) this.counters.processed--;
    this.journal?.failed(item, { isRecord });
    this.countFailure(item, error);
  }

  about({ index, record, attempt }: RecordRef): EventDetails['beforeProcess'] {
    return { index, record, attempt, id: this.idOf(record) ?? index };
  }

  describe({ index, record }: Omit<RecordRef, 'attempt'>): string {
    const id = this.idOf(record);
    return id === undefined ? `record ${index}` : `record ${index} (id ${preview(id)})`;
  }

  idOf(record: unknown): unknown {
    try {
      return this.processor.recordId?.(record);
    } catch {
      // A malformed record is the likeliest to need a name, and its index will do.
      return undefined;
    }
  }
}
