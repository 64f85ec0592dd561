import { setMaxListeners } from 'node:events';
import { Subject } from 'rxjs';
import { isError, messageOf } from '../support/errors.js';
import type { RunMode } from './report.js';

interface Reporter {
  warn(message: string): void;
  emit?(type: 'paused' | 'resumed', details: object): void;
}

/** Whether a run goes on, and the means to change that. Only its methods change its fields. */
export class RunControl {
  /** Signals each change of `paused` or `stopping`. */
  readonly changed$ = new Subject<void>();
  /** Aborted when the run stops. */
  readonly signal: AbortSignal;
  mode: RunMode;
  paused = false;
  /** No further attempt starts. */
  stopping = false;
  /** Attempts under way are asked to end too. */
  interrupting = false;
  fatal: { readonly error: unknown; readonly at: number } | undefined;
  readonly #reporter: Reporter;
  readonly #stop = new AbortController();

  constructor(mode: RunMode, reporter: Reporter) {
    this.mode = mode;
    this.#reporter = reporter;
    // Every record that waits for a retry listens.
    setMaxListeners(0, (this.signal = this.#stop.signal));
  }

  setPaused(paused: boolean): void {
    if (this.paused === paused || this.stopping) return;
    this.paused = paused;
    this.changed$.next();
    this.#reporter.emit?.(paused ? 'paused' : 'resumed', {});
  }

  cancel({ drain = false } = {}): void {
    this.stopping = true;
    this.interrupting ||= !drain;
    this.#stop.abort(new DOMException('The run was stopped.', 'AbortError'));
    this.changed$.next();
  }

  /** Ends the run with a fatal error. A later error never hides the first. */
  readonly fail = (error: unknown): void => {
    if (!this.fatal) {
      this.fatal = { error, at: Date.now() };
      this.cancel();
    } else if (messageOf(error) !== messageOf(this.fatal.error)) {
      this.warn(`After the error that ended the run, there was another: ${messageOf(error)}`);
    }
  };

  /** Like `fail`, unless the error only echoes that the run was stopped. */
  readonly failUnlessCancelled = (error: unknown): void => void (this.isCancellation(error) || this.fail(error));

  isCancellation(error: unknown): boolean {
    const { aborted, reason } = this.signal;
    return aborted && (error === reason || (isError(error) && error.cause === reason));
  }

  /** The records run on the caller's thread after all. */
  fallBack(): void {
    this.mode = 'concurrent';
  }

  readonly warn = (message: string): void => this.#reporter.warn(message);
}
