import type { ErrorJson } from '../support/error-to-json.js';
import type { Counts, PartialReport, Report, RunMode } from './report.js';
import type { RunSettings } from './run-settings.js';
import type { StepReport } from './step-report.js';
import type { WorkflowStore } from './workflow-store.js';

/** The port that a journal's database implements. Bytes are opaque to it: `stored-value.ts` reads and writes them. */
export interface JournalStore {
  /** The folder of its file, if it has one. */
  readonly folder?: string | undefined;
  readonly workflows?: WorkflowStore;
  /** Whether it has a run of this id. */
  knows?(id: string): Promise<boolean>;
  /**
   * Takes the unfinished run of this identity, or begins a new one, and holds it until `release` or the death of the
   * process. Throws `ERR_RUN_LIVE` if someone else holds it.
   */
  claim(request: ClaimRequest): Promise<Claim>;
  /** The latest run of this identity that has completed, even if it has been pruned, and its first failures. */
  completionOf?(identity: string, failures: number): Promise<(Completion & { failures: StoredFailure[] }) | undefined>;
  /** The `outcome` of this parent's child run, if that has completed. */
  outcomeOf?(parent: string, identity: string): Promise<Uint8Array | undefined>;
  /** Marks a run as failed if it is waiting or interrupted: for one that was handed over, and that nobody can begin. */
  giveUp?(id: string, error: ErrorJson): Promise<void>;
  /** The same journal, whose claim throws `ERR_RUN_OVER` rather than begin anew, or resume a run that was cancelled. */
  forOrder?(): JournalStore;
  close(): Promise<void>;
}

export interface ClaimRequest {
  /** A hash that is the same for runs that may resume each other. */
  readonly identity: string;
  readonly name: string;
  /** JSON, with secrets masked. */
  readonly params: string;
  /** The URL of the job's file, if it came from one. */
  readonly file: string | undefined;
  /** Abandons an unfinished run rather than resume it. */
  readonly restart: boolean;
  /** The id of the run whose failed records this one processes. Its name must be the same, and it must be complete. */
  readonly retryOf: string | undefined;
  /** The id of the run that this one is a part of. It is then left out of lists, and pruned with its parent. */
  readonly parent?: string | undefined;
  /** The run is only being handed to a worker, and is `waiting` until that claims it. */
  readonly waiting?: boolean | undefined;
  /** Throws `ERR_RUN_OVER` if a run of this identity has completed. */
  readonly once?: boolean | undefined;
  /** Throws `ERR_CANNOT_RESUME` unless the unfinished run of this identity has this id. */
  readonly resumeOf?: string | undefined;
  /** They take the place of those that the run has. */
  readonly settings?: RunSettings | undefined;
}

/** What is remembered for good of a run that has completed. A retry changes its counts and its status. */
export interface Completion extends Counts {
  readonly runId: string;
  readonly status: 'completed' | 'completed_with_failures';
  readonly mode: RunMode;
  readonly completedAt: Date;
}

/** A file that a run has put in place, as it was then. */
export interface PublishedFile {
  readonly path: string;
  readonly bytes: number;
  readonly modifiedMs: number;
}

export interface Claim {
  /** Unique beyond this journal, since destinations keep receipts under it. At most 32 of `[a-z0-9]`. */
  readonly id: string;
  /** The last checkpoint, if the run resumes. */
  readonly checkpoint: Uint8Array | undefined;
  /** The last checkpoint of the run that this one retries. */
  readonly retriedCheckpoint: Uint8Array | undefined;
  /** The id of the unfinished run that `restart` has just replaced. */
  readonly abandoned: string | undefined;
  /** How the run was started the time before, if it resumes and that is known. */
  readonly earlierSettings?: RunSettings | undefined;
  /** The run that has completed before, if this one is new and has no parent. */
  readonly repeats?: Completion | undefined;
  /** Whether a run that is a part of this one has done a record. */
  readonly partsHaveBegun: boolean;
  /** Every `increments` entry saved so far, oldest first. */
  increments(): AsyncIterable<Uint8Array>;
  /** This run's failures, in order of position. */
  failures(limit: number): Promise<StoredFailure[]>;
  /** The failures of the retried run that are still unresolved, in order of position. */
  failuresToRetry(afterPosition: number, limit: number): Promise<StoredFailure[]>;
  countFailuresToRetry(): Promise<number>;
  /** Saves all of it in one durable transaction, and takes the latest command that another process left, if any. */
  save(update: RunUpdate): Promise<RunCommand | undefined>;
  release(): Promise<void>;
}

export type RunCommand = 'pause' | 'resume' | 'cancel';

export interface RunUpdate {
  readonly status: 'running' | 'paused' | 'waiting' | Report['status'] | PartialReport['status'];
  readonly mode: RunMode;
  /** As they stand, which may be ahead of the checkpoint. `elapsedMs` includes the time before any resume. */
  readonly counts: Counts;
  readonly fraction: number | undefined;
  /** Why a `Throttle` holds the run back, while one does. */
  readonly heldBack?: string | undefined;
  /** The time spent in `process`, added up over all lanes. */
  readonly processingMs: number;
  /** The source's revision when the run began. */
  readonly revision?: string | undefined;
  /** The URL of the job's file, which may have moved since. */
  readonly file?: string | undefined;
  readonly checkpoint?: Uint8Array;
  readonly increments?: readonly Uint8Array[];
  /** Before `failures` are stored, those from this position on are deleted. */
  readonly forgetFailuresFrom?: number;
  readonly failures?: readonly StoredFailure[];
  /** Positions of the retried run's failures that have now succeeded. Its counts and status follow. */
  readonly resolved?: readonly number[];
  /** Those that failed again, by their positions there. They take the place of what it has. */
  readonly unresolved?: readonly StoredFailure[];
  /** JSON. */
  readonly result?: string;
  /** The exact report of a child run that completes, for a parent that dies before it has heard. */
  readonly outcome?: Uint8Array | undefined;
  /** Each takes the place of any that the run has of the same path. */
  readonly files?: readonly PublishedFile[] | undefined;
  /** A workflow's steps that have changed. */
  readonly steps?: readonly StepReport[] | undefined;
  readonly lastError?: { readonly error: ErrorJson; readonly at: number } | undefined;
}

export interface StoredFailure {
  /** The record's index in the source. Unique in a run. */
  readonly position: number;
  readonly recordId: string | undefined;
  readonly record: Uint8Array;
  readonly error: ErrorJson;
  readonly attempts: number;
  readonly at: number;
  /** Why running the stored record again would be wrong, if it would be. */
  readonly unretriable: string | undefined;
}
