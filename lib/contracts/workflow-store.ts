/** The run of a step's job, of a slice or of a block. */
export interface StoredPart {
  readonly id: string;
  readonly path: readonly string[];
  readonly status: string;
  /** A block has parts of its own. */
  readonly isBlock: boolean;
  /** Those that no retry has put right. Of a block, those of all its parts. */
  readonly failedRecords: number;
}

/** A step that failed itself, and that middleware or an action let the workflow go on from. */
export interface StepFailure {
  readonly path: readonly string[];
  readonly message: string;
}

/** What a journal knows of a workflow's child runs. `runId` is that of a workflow, or of a block in one. */
export interface WorkflowStore {
  /** Its own parts that have had failures or have failed, oldest first. */
  partsWithFailures(runId: string): Promise<StoredPart[]>;
  /** One of those, as it stands now. */
  part(id: string): Promise<StoredPart>;
  stepFailures(runId: string): Promise<StepFailure[]>;
  /** The first of the run's increments after this number. */
  increment(runId: string, after: number): Promise<{ number: number; value: Uint8Array } | undefined>;
  /** Brings the reports of its steps up to date with what retries have put right. */
  refreshSteps(runId: string): Promise<void>;
}

export const FAILED_RECORDS = 'ERR_FAILED_RECORDS';

/** Whether a step's error only sums up failed records, as in `3 of 50 records failed in "load"`. Stored text. */
export function sumsUpRecords({ code, message }: { readonly code?: unknown; readonly message: string }): boolean {
  return code === FAILED_RECORDS && /^\d+ (of \d+ )?records? failed in "/.test(message);
}
