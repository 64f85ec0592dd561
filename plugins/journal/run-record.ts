import type { Counts, RunMode } from '../../lib/contracts/report.js';
import type { RunSettings } from '../../lib/contracts/run-settings.js';
import type { ErrorJson } from '../../lib/support/error-to-json.js';

/** A `waiting` run needs a worker, an `interrupted` one lost its process, and `restart` replaced an `abandoned` one. */
export type RunStatus =
  | 'waiting'
  | 'running'
  | 'paused'
  | 'interrupted'
  | 'cancelled'
  | 'failed'
  | 'abandoned'
  | 'completed'
  | 'completed_with_failures';

/** @internal */
export const RUN_STATUSES: readonly RunStatus[] = [
  ...(['waiting', 'running', 'paused', 'interrupted', 'cancelled', 'failed', 'abandoned'] as const),
  ...(['completed', 'completed_with_failures'] as const),
];

/** A run as the journal has it. While it goes on, the figures are at most about a quarter of a second old. */
export interface RunSummary extends Counts {
  readonly id: string;
  readonly name: string;
  /** With secrets masked. */
  readonly params: Readonly<Record<string, unknown>>;
  /** The URL of the job's file, if it came from one. */
  readonly file: string | undefined;
  /** The working directory that it began in. */
  readonly folder: string;
  /** The run that this one is a part of. */
  readonly parentId: string | undefined;
  /** The run whose failed records this one processes. */
  readonly retryOf: string | undefined;
  readonly status: RunStatus;
  /** What the run has been asked to do, and has not yet done. */
  readonly requested: 'pause' | 'resume' | 'cancel' | undefined;
  /**
   * Why a `Throttle` holds it back, while it is running and one does.
   *
   * A workflow is held back while every run that it has under way is.
   */
  readonly heldBack?: string | undefined;
  readonly mode: RunMode | undefined;
  /** Where it runs, or last ran. */
  readonly host: string;
  readonly pid: number;
  /** How often it was resumed. */
  readonly resumes: number;
  /** From 0 to 1, if the total or the size of the source is known. */
  readonly fraction: number | undefined;
  /** Records a second: lately while it runs, and otherwise on average. */
  readonly rate: number;
  readonly etaMs: number | undefined;
  /** The time spent in `process`, added up over all lanes. It is sampled. */
  readonly processingMs: number;
  readonly startedAt: Date;
  readonly updatedAt: Date;
  /** When it completed, failed or was cancelled. */
  readonly endedAt: Date | undefined;
  /** @internal The revision of its source when it began, if the source has one. */
  readonly revision: string | undefined;
  readonly lastError: (ErrorJson & { readonly at: Date }) | undefined;
}

/** One run of a journal, with its result. */
export interface RunDetails extends RunSummary {
  /** What `finish` returned, as JSON has it. */
  readonly result: unknown;
  /** @internal A part has none, and nor has a run that the first release started. */
  readonly settings?: RunSettings;
}

export interface PageOptions {
  /** Default 50, at most 1000. */
  readonly limit?: number | undefined;
  /** The `next` of the page before. */
  readonly after?: number | undefined;
}

export interface JournalPage<T> {
  readonly items: T[];
  /** Pass it as `after` for the next page. The last page has none. */
  readonly next: number | undefined;
}

export interface StepQuery extends PageOptions {
  /** The `path` of a step, for the slices, blocks and steps inside it. */
  readonly inside?: readonly string[] | undefined;
}
