import type { Counts, Failure, Progress } from '../contracts/report.js';
import { timeLeft, timeLeftOfWorkflow } from '../support/time-left.js';
import type { RecordState } from './record-state.js';

const KEPT_FAILURES = 100;
const RATE_WINDOW_MS = 10_000;

/** The figures of a run. */
export class Counters {
  processed = 0;
  failed = 0;
  retries = 0;
  repeated = 0;
  total: () => number | undefined = () => undefined;
  /** How much of the source is behind us, where it says that but has no total. */
  fraction: number | undefined;
  /** The time spent in `process`, added up over all lanes. Kept only with a journal. */
  processingMs = 0;
  /** Why a throttle holds the run back, while one does. */
  heldBack: string | undefined;
  /** Only of a workflow: the failed records of its child runs, and why they are held back, while all of them are. */
  parts: { readonly failedRecords: number; readonly heldBack: string | undefined } | undefined;
  lastFailure: { readonly error: unknown; readonly at: number } | undefined;
  /** The latest attempt that failed and is to be retried. */
  lastRetry: { readonly item: RecordState; readonly error: unknown } | undefined;
  readonly failures: Failure[] = [];
  #earlierMs = 0;
  readonly #startedAt = performance.now();
  readonly #samples: { at: number; settled: number; fraction: number | undefined }[] = [];

  get settled(): number {
    return this.processed + this.failed;
  }

  /** Counts a failure, and keeps it if it is among the first in source order. */
  addFailure(failure: Failure): void {
    this.failed++;
    this.lastFailure = { error: failure.error, at: Date.now() };
    const place = this.failures.findLastIndex(({ index }) => index <= failure.index) + 1;
    this.failures.splice(place, 0, failure);
    if (this.failures.length > KEPT_FAILURES) this.failures.pop();
  }

  resumeFrom(earlier: Omit<Counts, 'total'> & { processingMs: number }): void {
    const { processed, failed, retries, repeated, processingMs, elapsedMs } = earlier;
    Object.assign(this, { processed, failed, retries, repeated, processingMs });
    this.#earlierMs = elapsedMs;
  }

  countsSinceFirstStart(): Counts {
    const counts = this.counts();
    return { ...counts, elapsedMs: counts.elapsedMs + this.#earlierMs };
  }

  counts(): Counts {
    const { processed, failed, retries, repeated } = this;
    const elapsedMs = performance.now() - this.#startedAt;
    const ofParts = this.parts && { failedRecords: this.parts.failedRecords };
    return { processed, failed, ...ofParts, retries, repeated, total: this.total(), elapsedMs };
  }

  progress(): Progress {
    const counts = this.counts();
    const { total, elapsedMs: at } = counts;
    const counted = total === undefined ? this.fraction : total === 0 ? 1 : Math.min(1, this.settled / total);
    // A workflow also knows how far the step at hand has got.
    const fraction = this.parts && this.fraction ? Math.max(this.fraction, counted ?? 0) : counted;
    const now = { at, settled: this.settled, fraction };
    this.#samples.push(now);
    while (this.#samples.length > 2 && at - (this.#samples[0]?.at ?? at) > RATE_WINDOW_MS) this.#samples.shift();
    const then = this.#samples[0] ?? now;
    const span = Math.max(at - then.at, 0.001);
    const gained = (fraction ?? 0) - (then.fraction ?? 0);
    const etaMs = this.parts ? timeLeftOfWorkflow(fraction, at + this.#earlierMs) : timeLeft(fraction, gained, span);
    const heldBack = this.heldBack ?? this.parts?.heldBack;
    return {
      ...counts,
      fraction,
      rate: ((now.settled - then.settled) * 1000) / span,
      etaMs,
      ...(heldBack && { heldBack }),
    };
  }
}
