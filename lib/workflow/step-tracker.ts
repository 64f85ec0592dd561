import type { Observer } from '../contracts/events.js';
import type { Counts, Report } from '../contracts/report.js';
import { withElapsed, type StepReport, type StepStatus } from '../contracts/step-report.js';
import type { JobRun } from '../jobs/job-run.js';
import { errorToJson } from '../support/error-to-json.js';

type Path = readonly string[];
type Changes = Partial<StepReport>;

export const keyOf = (path: Path): string => JSON.stringify(path);
export const labelOf = (path: Path): string => path.join(' > ');

/** Keeps the figures of the steps under way, and tells the observers and the journal. */
export class StepTracker {
  readonly #run: JobRun;
  readonly #changed: () => void;
  readonly #live = new Map<string, StepReport>();

  constructor(run: JobRun, changed: () => void) {
    this.#run = run;
    this.#changed = changed;
  }

  at(path: Path): StepReport | undefined {
    return this.#live.get(keyOf(path));
  }

  /** Lists a step that has not begun. */
  list(path: Path, changes: Changes): void {
    this.#run.journal?.saver.saveStep({ ...blank(path), ...changes });
  }

  /** A step that is retried goes on as it stands. */
  begin(path: Path, changes: Changes): void {
    if (this.at(path)) return;
    this.#publish('stepStarted', { ...blank(path), status: 'running', startedAt: new Date(), ...changes });
  }

  update(path: Path, changes: Changes): void {
    const step = this.at(path);
    if (!step || Object.entries(changes).every(([name, value]) => step[name as keyof Changes] === value)) return;
    this.#publish('stepProgress', { ...step, ...changes });
    this.#changed();
  }

  end(path: Path, status: StepStatus, changes: Changes = {}): void {
    const step = this.at(path);
    if (!step) return;
    const whole = status === 'failed' || status === 'cancelled' ? {} : { fraction: 1 };
    this.#publish('stepEnded', { ...step, ...changes, ...whole, status, endedAt: new Date() });
  }

  /** Innermost first. */
  endAll(status: StepStatus, changes: Changes): void {
    for (const { path } of [...this.#live.values()].reverse()) this.end(path, status, changes);
  }

  /** Observes a child run in this process, whose figures are the step's. */
  follow(path: Path, then?: () => void): Observer {
    return {
      listensTo: (type) => type === 'progress' || type === 'journaled' || type === 'recordFailed',
      update: (event) => {
        if (event.within) return;
        if (event.type === 'journaled') this.update(path, { runId: event.runId });
        if (event.type === 'recordFailed') this.#note(path, lastError(event.error));
        if (event.type === 'progress') this.update(path, { ...countsOf(event), fraction: event.fraction ?? 0 });
        then?.();
      },
    };
  }

  #note(path: Path, changes: Changes): void {
    const step = this.at(path);
    if (step) this.#store({ ...step, ...changes });
  }

  #publish(type: 'stepStarted' | 'stepProgress' | 'stepEnded', figures: StepReport): void {
    const step = withElapsed(figures);
    this.#store(step);
    this.#run.events.emit(type, { step });
  }

  #store(step: StepReport): void {
    if (step.status === 'running') this.#live.set(keyOf(step.path), step);
    else this.#live.delete(keyOf(step.path));
    this.#run.journal?.saver.saveStep(step);
  }
}

export function lastError(error: unknown): Changes {
  return { lastError: { ...errorToJson(error), at: new Date() } };
}

function countsOf({ processed, failed, total, elapsedMs }: Counts): Changes {
  return { processed, failed, processingMs: elapsedMs, ...(total !== undefined && { total }) };
}

/** A child run's figures at its end. They are all there is of one that ran in another process. */
export function figuresOf(report: Report): Changes {
  const failure = report.failures.at(-1);
  return { ...countsOf(report), runId: report.runId, ...(failure && lastError(failure.error)) };
}

function blank(path: Path): StepReport {
  return {
    ...{ path, status: 'waiting', weight: 1, total: undefined, processed: 0, failed: 0, fraction: 0 },
    ...{ elapsedMs: 0, processingMs: 0, startedAt: undefined, endedAt: undefined },
    ...{ lastError: undefined, runId: undefined },
  };
}
