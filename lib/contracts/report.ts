export type RunMode = 'successive' | 'concurrent' | 'threads' | 'queue' | 'custom';

/** A record that failed for good, with the error of its last attempt. */
export interface Failure<R = unknown> {
  readonly index: number;
  readonly record: R;
  /** Exactly what was thrown. */
  readonly error: unknown;
}

export interface Counts {
  /** Records that succeeded. */
  readonly processed: number;
  /** Records that failed for good. */
  readonly failed: number;
  /**
   * Only of a workflow, whose other counts are of steps: the failed records of all its jobs and slices. Those of a
   * slice on another machine count when the slice ends, and are in the journal at once.
   *
   * A split or a nested workflow counts as one step when it opens, and as another when it closes.
   */
  readonly failedRecords?: number;
  /** Attempts that `retry` added. */
  readonly retries: number;
  /** Records that ran again because a worker died while they were under way. */
  readonly repeated: number;
  /** `undefined` while the source has not said, and has not ended. */
  readonly total: number | undefined;
  readonly elapsedMs: number;
}

/** What a run resolves to, once it has completed or been cancelled. */
export interface Report<R = unknown, Result = unknown> extends Counts {
  readonly status: 'completed' | 'completed_with_failures' | 'cancelled';
  /** What `finish` returned. A cancelled or skipped run has none. */
  readonly result: Result | undefined;
  /** How the run really ran, which after a fallback is not what was asked. */
  readonly mode: RunMode;
  /** The first 100, in source order. */
  readonly failures: readonly Failure<R>[];
  /** The run's id in the journal, if it has one. */
  readonly runId?: string;
  /** How many records were done before, if the run resumed. The counts include them; `elapsedMs` does not. */
  readonly resumedAt?: number;
  /** `once` found that the run had completed before, and did nothing. The figures are those of that run. */
  readonly skipped?: true;
  /** When that run completed. */
  readonly completedAt?: Date;
  /** @internal Why the run, which has stopped, cannot be resumed. */
  readonly obstacle?: string;
}

/** How far a run got before a fatal error. */
export interface PartialReport<R = unknown> extends Omit<Report<R, undefined>, 'status'> {
  readonly status: 'failed';
}

/** How far a run has come, as the `progress` event carries it. */
export interface Progress extends Counts {
  /** From 0 to 1, if the total or the size of the source is known. */
  readonly fraction: number | undefined;
  /** Records a second, over the last ten seconds. */
  readonly rate: number;
  readonly etaMs: number | undefined;
  /** Why a `Throttle` holds the run back, while one does. */
  readonly heldBack?: string | undefined;
}
