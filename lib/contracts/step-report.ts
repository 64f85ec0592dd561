import type { ErrorJson } from '../support/error-to-json.js';

/** `interrupted` is found only in the journal, for a step whose process died. */
export type StepStatus =
  'waiting' | 'running' | 'completed' | 'completed_with_failures' | 'failed' | 'cancelled' | 'skipped' | 'interrupted';

/** How a step stands, or one slice, chunk or async block of it. */
export interface StepReport {
  /** The names of the steps around it, outermost first, and then its own. */
  readonly path: readonly string[];
  readonly status: StepStatus;
  /** Its share of the progress, against that of the steps beside it. */
  readonly weight: number;
  /** This and the two counts are of records; of chunks for a split, and of steps for a block or a nested workflow. */
  readonly total: number | undefined;
  readonly processed: number;
  readonly failed: number;
  /** From 0 to 1. */
  readonly fraction: number;
  readonly elapsedMs: number;
  /** The time that its child runs took, added up. */
  readonly processingMs: number;
  /** A step that resumes starts its clock again. */
  readonly startedAt: Date | undefined;
  /** When it completed, failed or was cancelled. */
  readonly endedAt: Date | undefined;
  readonly lastError: (ErrorJson & { readonly at: Date }) | undefined;
  /**
   * The child run's id in the journal, under which its failed records are. For a block, `journal.steps` takes it too.
   */
  readonly runId: string | undefined;
}

export function isSlice(path: readonly string[]): boolean {
  return /^slice #\d+$/.test(path.at(-1) ?? '');
}

/** How much of its `total` is done. The `failed` of a split or a nested workflow counts steps that `processed` has too. */
export function settledOfStep({ processed, failed, runId }: StepReport, firstInside: StepReport | undefined): number {
  return runId === undefined && firstInside && !isSlice(firstInside.path) ? processed : processed + failed;
}

export function withElapsed(step: StepReport): StepReport {
  return { ...step, elapsedMs: Number(step.endedAt ?? Date.now()) - Number(step.startedAt) };
}
