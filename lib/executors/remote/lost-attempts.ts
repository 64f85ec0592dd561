import type { Attempt, SendingContext } from '../../contracts/executor.js';

/** The records that were under way on a worker when it died. */
export class LostAttempts {
  /** Whether there have been any, which spares a run with none the lookups. */
  any = false;
  readonly #run: SendingContext;
  readonly #losses = new WeakMap<Attempt, number>();
  /** The number of the attempt that was lost, until it has been counted as repeated. */
  readonly #uncounted = new WeakMap<Attempt, number>();

  constructor(run: SendingContext) {
    this.#run = run;
  }

  /** Without `blame` it was not the worker that failed, so the record is no suspect. */
  add(lost: Attempt, { blame }: { blame: boolean }): void {
    this.any = true;
    this.#losses.set(lost, this.lossesOf(lost) + Number(blame));
    this.#uncounted.set(lost, lost.attempt);
  }

  /** How many workers have died with it. */
  lossesOf(attempt: Attempt): number {
    return this.any ? (this.#losses.get(attempt) ?? 0) : 0;
  }

  started(attempt: Attempt): void {
    if (this.#uncounted.get(attempt) === attempt.attempt) this.#run.countRepeats(attempt.size ?? 1);
    this.#uncounted.delete(attempt);
  }
}
