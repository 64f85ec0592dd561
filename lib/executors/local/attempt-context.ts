import type { Attempt } from '../../contracts/executor.js';
import { NO_SIGNAL_YET, OPEN_SIGNAL, type LazySignal } from '../../support/lazy-signal.js';

const SIGNALS = Symbol('signals');
const CONTROLLER = Symbol('controller');

/** The second argument of `process`, once it has been through `withLazySignal`. */
export class AttemptContext implements LazySignal {
  readonly index: number;
  readonly attempt: number;
  readonly source: string | undefined;
  readonly signal: AbortSignal;
  // Symbols, because #private fields make a constructor markedly slower.
  [SIGNALS]: AttemptSignals | undefined;
  [CONTROLLER]: AbortController | undefined;

  constructor(task: Attempt, signals: AttemptSignals) {
    this.index = task.index;
    this.attempt = task.attempt;
    this.source = task.source;
    this.signal = NO_SIGNAL_YET;
    this[SIGNALS] = signals;
    this[CONTROLLER] = undefined;
  }

  [OPEN_SIGNAL](): AbortSignal {
    return (this[CONTROLLER] ??= this[SIGNALS]?.open() ?? new AbortController()).signal;
  }
}

/** The signals that attempts under way have asked for. */
export class AttemptSignals {
  readonly #open = new Set<AbortController>();
  #interruption: unknown;

  open(): AbortController {
    const controller = new AbortController();
    if (this.#interruption !== undefined) controller.abort(this.#interruption);
    this.#open.add(controller);
    return controller;
  }

  /** Aborts the signal of every attempt, now and from now on. */
  interrupt(reason: unknown): void {
    this.#interruption ??= reason;
    for (const controller of this.#open) controller.abort(this.#interruption);
  }

  abort(context: AttemptContext, reason: unknown): void {
    (context[CONTROLLER] ??= this.open()).abort(reason);
  }

  /** The attempt has ended. Returns whether it had a signal, and an interruption had aborted that. */
  close(context: AttemptContext): boolean {
    const controller = context[CONTROLLER];
    context[SIGNALS] = undefined;
    if (!controller) return false;
    this.#open.delete(controller);
    return controller.signal.aborted && controller.signal.reason === this.#interruption;
  }
}
