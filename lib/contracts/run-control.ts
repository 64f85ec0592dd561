import type { Observable } from 'rxjs';
import type { RunMode } from './report.js';

/** Whether a run goes on, and the means to change that. */
export interface RunControl {
  /** Aborted when the run stops. */
  readonly signal: AbortSignal;
  readonly mode: RunMode;
  readonly paused: boolean;
  /** No further attempt starts. */
  readonly stopping: boolean;
  /** Attempts under way are asked to end too. */
  readonly interrupting: boolean;
  readonly fatal: { readonly error: unknown; readonly at: number } | undefined;
  /** Signals each change of `paused` or `stopping`. */
  readonly changed$: Observable<void>;
  setPaused(paused: boolean): void;
  cancel(options?: { readonly drain?: boolean }): void;
  /** Ends the run with a fatal error. A later error never hides the first. */
  readonly fail: (error: unknown) => void;
  /** Like `fail`, unless the error only echoes that the run was stopped. */
  readonly failUnlessCancelled: (error: unknown) => void;
  isCancellation(error: unknown): boolean;
  /** The records run on the caller's thread after all. */
  fallBack(): void;
  readonly warn: (message: string) => void;
}
