import type { ProcessContext } from '../processor.js';
import type { Task } from './executor.js';

/** The second argument of `process`. Its signal is made on first use, since that costs more than a cheap record. */
export class AttemptContext implements ProcessContext {
  readonly index: number;
  readonly attempt: number;
  readonly source: string | undefined;
  #controller: AbortController | undefined;
  #reason: unknown;

  constructor(task: Task) {
    this.index = task.index;
    this.attempt = task.attempt;
    this.source = task.source;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#reason !== undefined) this.#controller.abort(this.#reason);
    return this.#controller.signal;
  }

  static abort(context: AttemptContext, reason: unknown): void {
    context.#reason ??= reason;
    context.#controller?.abort(reason);
  }

  /** Whether the attempt could have seen an abort for this reason. */
  static sawAbort(context: AttemptContext, reason: unknown): boolean {
    return context.#controller?.signal.aborted === true && context.#reason === reason;
  }
}
