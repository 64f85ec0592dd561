import { setMaxListeners } from 'node:events';
import type { ReconnectContext } from '../support/reconnect.js';
import { Subject } from '../support/rx.js';
import { undecorate, type Tap } from '../decorators/decorator.js';
import { nameOf } from '../decorators/name.js';
import { messageOf, preview, ProcessorError, usageError } from '../support/errors.js';
import type { EventDetails, ObservedRun, Observer, RunEvent } from '../contracts/events.js';
import type { RunJournal } from '../journal/run-journal.js';
import type { Processor, RunContext } from '../contracts/processor.js';
import type { RunMode } from '../contracts/report.js';
import type { InnerOptions, RunOptions } from '../contracts/run-options.js';
import { markOf, STAND_IN } from '../contracts/marks.js';
import { EventBus } from './event-bus.js';
import { observedRun } from './observed-run.js';
import { FAILED, type Slot } from './slot.js';
import { Tally } from './tally.js';

/** Enough of a record to name it. */
export interface Placed {
  readonly index: number;
  readonly record: unknown;
  readonly attempt: number;
}

/** A processor of the library's own that takes over from `collect`, and hears of failed records in order too. */
export interface Overseer {
  /** Its state is half changed, and must not be stored. */
  readonly broken: boolean;
  /** `process` would do nothing, and need not be called. */
  readonly passesThrough?: boolean;
  /** The error to report for a record that has failed for good. */
  explain(slot: Slot, error: unknown): unknown;
  commit(slot: Slot): unknown;
  /** Hears what a source has found out, before the records that it is about. */
  detected?(facts: Readonly<Record<string, unknown>>): void;
}

/** What becomes of an escorted record: one more call of `process`, with attempts of its own, or its outcome. */
export type Verdict = 'call' | { readonly value: unknown } | { readonly error: unknown };

/** For records that take several calls of `process`. It works on the caller's thread between them, in any order. */
export interface Escort {
  begin(slot: Slot): Promise<Verdict>;
  /** A call has succeeded, or has used up its attempts. */
  called(slot: Slot, outcome: Exclude<Verdict, 'call'>): Promise<Verdict>;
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
  /** The innermost processor. Its decorators are in `taps`. */
  readonly processor: Processor;
  readonly taps: readonly Tap[];
  /** A workflow takes away those that are meant for its child runs. */
  options: InnerOptions;
  readonly events: EventBus;
  readonly observed: ObservedRun;
  readonly tally = new Tally();
  /** Signals each change of `paused` or `stopping`. */
  readonly changed$ = new Subject<void>();
  /** Runs after `finalize`, on every path. */
  readonly cleanups: (() => unknown)[] = [];
  /** Runs once the run has completed and the journal, if any, says so. */
  readonly followUps: (() => unknown)[] = [];
  journal: RunJournal | undefined;
  overseer: Overseer | undefined;
  escort: Escort | undefined;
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
    ({ innermost: this.processor, taps: this.taps } = undecorate(processor));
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
    return typeof method === 'function' && !markOf(method, STAND_IN);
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
    this.tally.processed++;
    for (let i = 0; i < this.taps.length; i++) this.taps[i]?.succeeded?.();
  }

  countFailure(placed: Placed, error: unknown): void {
    this.tally.addFailure({ index: placed.index, record: placed.record, error });
    if (this.events.wants('recordFailed')) this.events.emit('recordFailed', { ...this.about(placed), error });
    const { maxFailures = Infinity } = this.options;
    if (this.tally.failed <= maxFailures || this.fatal) return;
    const message =
      `More records failed than maxFailures (${maxFailures}) allows. The last was ${this.describe(placed)}: ` +
      messageOf(error);
    this.fail(new ProcessorError('ERR_MAX_FAILURES', message, { cause: error }));
  }

  /** For a record that counted as a success, and then failed in a pipeline's later stages. */
  countLateFailure(slot: Slot, error: unknown): void {
    const isRecord = !slot.chunk.closing;
    slot.state = FAILED;
    slot.outcome = error;
    if (isRecord) this.tally.processed--;
    this.journal?.failed(slot, { isRecord });
    this.countFailure(slot, error);
  }

  about({ index, record, attempt }: Placed): EventDetails['beforeProcess'] {
    return { index, record, attempt, id: this.idOf(record) ?? index };
  }

  describe({ index, record }: Omit<Placed, 'attempt'>): string {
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
