import { aFunction, aListOf, rule } from '../support/check-options.js';
import type { Counts, PartialReport, Progress, Report } from './report.js';
import type { StepReport } from './step-report.js';
import type { TaskRun } from './task-run.js';

interface Origin {
  /** The name of the processor. */
  readonly name: string;
  /** Only on the event of a child run: the names of the runs around it, outermost first. */
  readonly within?: readonly string[];
}

interface AboutRecord<R> {
  readonly index: number;
  readonly record: R;
  /** What `recordId` returned, or else the index. */
  readonly id: unknown;
  readonly attempt: number;
}

interface AboutError {
  readonly error: unknown;
}

/** What each type of event carries, besides its `type` and the `name` of the processor. */
export interface EventDetails<R = unknown> {
  /** The run was handed to a background provider. Its other events go to the observers of whoever runs it. */
  enqueued: object;
  /** `once` found that the run had completed before. It does nothing, and has no `end`. */
  alreadyCompleted: { readonly report: Report<R> };
  /** The run has its entry in the journal. `resumedAt` is how many records were done before, if it resumes. */
  journaled: { readonly runId: string; readonly resumedAt: number | undefined };
  beforeStart: object;
  afterStart: object;
  /** Once for each attempt. For a worker, it comes when the attempt is sent. */
  beforeProcess: AboutRecord<R>;
  /**
   * If a worker's `value` is not plain data, it has the fields of an instance, and a text for each deeper part that is
   * not plain.
   */
  afterProcess: AboutRecord<R> & { readonly value: unknown };
  /** An attempt failed, and another will follow. */
  retry: AboutRecord<R> & AboutError;
  beforeRecordError: AboutRecord<R> & AboutError;
  afterRecordError: AboutRecord<R> & AboutError;
  /** A record failed for good: no retry and no redo is left. */
  recordFailed: AboutRecord<R> & AboutError;
  /** A pipeline has read a row. */
  afterExtract: { readonly row: unknown; readonly index: number; readonly source: string | undefined };
  /** A row has come through all of a pipeline's transforms. `index` is that of the row it was made from. */
  afterTransform: { readonly row: unknown; readonly index: number };
  /** A pipeline's destination has taken a batch. */
  afterLoad: { readonly destination: string; readonly rows: readonly unknown[] };
  /** A workflow's step, or one slice, chunk or async block of it, has begun. */
  stepStarted: { readonly step: StepReport };
  stepProgress: { readonly step: StepReport };
  /** It has completed, failed, or been cancelled or skipped. */
  stepEnded: { readonly step: StepReport };
  /** A step has called `trigger`. */
  triggered: { readonly event: string; readonly data: unknown };
  /** A task of a chain has finished, well or badly, and is stored if there is a journal. */
  afterTask: TaskRun;
  progress: Progress;
  /** What a source found out about its input. */
  detected: { readonly source: string; readonly facts: Readonly<Record<string, unknown>> };
  warning: { readonly message: string };
  paused: object;
  resumed: object;
  /** A `Throttle` holds the run back. */
  throttleStarted: { readonly reason: string };
  throttleEnded: { readonly heldMs: number };
  beforeFinish: object;
  afterFinish: { readonly result: unknown };
  beforeError: AboutError;
  afterError: AboutError;
  beforeFinalize: object;
  afterFinalize: object;
  /** The last event of a run that resolves, a cancelled one included. */
  end: { readonly report: Report<R> };
  /** The last event of a run that rejects. */
  failure: AboutError & { readonly report: PartialReport<R> };
}

/** The `type` of any event. */
export type EventType = keyof EventDetails;

/** One event, or with no `Type` the union of them all. */
export type RunEvent<Type extends EventType = EventType, R = unknown> = {
  [T in Type]: { readonly type: T } & Origin & EventDetails<R>[T];
}[Type];

/** One object for all the events of a run, by which an observer tells apart runs that overlap. */
export interface ObservedRun {
  /** The id in the journal, once the run has begun there. Without a journal, one that is made up. */
  readonly id: string;
  readonly params: Readonly<Record<string, unknown>>;
  readonly dryRun: boolean;
  /** It is a slice, chunk or block of another run, as a worker sees it. */
  readonly isPart: boolean;
  counts(): Counts;
}

/** Hears the events of a run. An error that it throws is a warning, and never fails the run. */
export interface Observer<R = unknown> {
  /** May be async: the run goes on meanwhile, and waits for it before it resolves. */
  update(event: RunEvent<EventType, R>, run: ObservedRun): unknown;
  /** Asked once a run for each type. Events that nobody listens to are never made, which keeps cheap records cheap. */
  listensTo?(type: EventType): boolean;
}

export const someObservers = aListOf(rule('an observer', (value) => aFunction.accepts(Object(value).update)));
