/** Sizes chunks by measured time. It starts at 1, so that a few slow records still spread over all workers. */
export class ChunkSizer {
  size = 1;
  readonly #targetMs: number;
  readonly #max: number;

  constructor(targetMs: number, max: number) {
    this.#targetMs = targetMs;
    this.#max = max;
  }

  /** Shrinks at once and grows by steps, since a few quick records say little about the next thousand. */
  observe(records: number, ms: number): void {
    const fitting = Math.floor((records * this.#targetMs) / Math.max(ms, 0.001));
    this.size = Math.max(1, Math.min(fitting, this.size * 2, this.#max));
  }
}
