import { setMaxListeners } from 'node:events';
import { Subject } from 'rxjs';
import type { RunMode } from '../contracts/report.js';
import type { RunControl } from '../contracts/run-control.js';
import { isError, messageOf } from '../support/errors.js';

interface Reporter {
  warn(message: string): void;
  emit?(type: 'paused' | 'resumed', details: object): void;
}

export class RunController implements RunControl {
  readonly changed$ = new Subject<void>();
  readonly signal: AbortSignal;
  mode: RunMode;
  paused = false;
  stopping = false;
  interrupting = false;
  fatal: RunControl['fatal'];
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

  readonly fail = (error: unknown): void => {
    if (!this.fatal) {
      this.fatal = { error, at: Date.now() };
      this.cancel();
    } else if (messageOf(error) !== messageOf(this.fatal.error)) {
      this.warn(`After the error that ended the run, there was another: ${messageOf(error)}`);
    }
  };

  readonly failUnlessCancelled = (error: unknown): void => void (this.isCancellation(error) || this.fail(error));

  isCancellation(error: unknown): boolean {
    const { aborted, reason } = this.signal;
    return aborted && (error === reason || (isError(error) && error.cause === reason));
  }

  fallBack(): void {
    this.mode = 'concurrent';
  }

  readonly warn = (message: string): void => this.#reporter.warn(message);
}
