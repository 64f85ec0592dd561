import { isSlice, type StepReport } from '../lib/contracts/step-report.js';

const RATE_WINDOW_MS = 10_000;

/** Follows the step events of a workflow, to tell which step to show and how fast it goes. */
export class StepWatch {
  /** By label, in the order in which they began. */
  readonly #running = new Map<string, StepReport>();
  #samples: { readonly label: string; readonly at: number; readonly settled: number }[] = [];

  /** A slice is counted in its step. */
  hear(step: StepReport): void {
    if (isSlice(step.path)) return;
    if (step.status === 'running') this.#running.set(step.path.join(' > '), step);
    else this.#running.delete(step.path.join(' > '));
  }

  /** The latest to begin of those that are running. `at` is the time in milliseconds, and `rate` is for a second. */
  current(at: number): (StepReport & { readonly label: string; readonly rate: number }) | undefined {
    const [label, step] = [...this.#running].at(-1) ?? [];
    if (label === undefined || !step) return undefined;
    const now = { label, at, settled: step.processed + step.failed };
    // The first count may be of what was done before a resume, so the rate is from there on.
    const recent = this.#samples.filter(
      (then) => then.label === label && then.settled > 0 && at - then.at < RATE_WINDOW_MS,
    );
    const then = (this.#samples = [...recent, now])[0] ?? now;
    return { ...step, label, rate: ((now.settled - then.settled) * 1000) / Math.max(at - then.at, 1) };
  }
}
