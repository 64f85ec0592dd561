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
  /** By label, for the child runs that have any. */
  readonly #failedRecords = new Map<string, number>();
  /** By label, for the child runs that are under way in this process. */
  readonly #heldBack = new Map<string, string | undefined>();
  readonly #parts = { failedRecords: 0, heldBack: undefined as string | undefined };

  constructor(run: JobRun, changed: () => void) {
    this.#run = run;
    this.#changed = changed;
    run.counters.parts = this.#parts;
  }

  /** Counts the failed records of the child runs from before a resume. */
  async recallFailures(): Promise<void> {
    const { journal } = this.#run;
    const parts = journal?.saved && (await journal.store.workflows?.partsWithFailures(journal.id));
    for (const { path, failedRecords } of parts ?? []) this.#countFailures(path, failedRecords);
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
    if (this.#heldBack.delete(labelOf(path))) this.#noteHeldBack();
    const whole = status === 'failed' || status === 'cancelled' ? {} : { fraction: 1 };
    this.#publish('stepEnded', { ...step, ...changes, ...whole, status, endedAt: new Date() });
  }

  /** Innermost first. */
  endAll(): void {
    const { fatal } = this.#run.control;
    const [status, changes] = fatal ? (['failed', lastError(fatal.error)] as const) : (['cancelled', {}] as const);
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
        if (event.type === 'progress') {
          this.#countFailures(path, event.failedRecords ?? event.failed);
          this.#heldBack.set(labelOf(path), event.heldBack);
          this.#noteHeldBack();
          this.update(path, { ...countsOf(event), fraction: event.fraction ?? 0 });
        }
        then?.();
      },
    };
  }

  /** Takes a child run's figures at its end. They are all there is of one that ran in another process. */
  settle(path: Path, report: Report): void {
    const failure = report.failures.at(-1);
    this.#countFailures(path, report.failedRecords ?? report.failed);
    this.update(path, { ...countsOf(report), runId: report.runId, ...(failure && lastError(failure.error)) });
  }

  #countFailures(path: Path, count: number): void {
    const added = count - (this.#failedRecords.get(labelOf(path)) ?? 0);
    if (added !== 0) this.#failedRecords.set(labelOf(path), count);
    this.#parts.failedRecords += added;
  }

  #noteHeldBack(): void {
    let reason: string | undefined;
    for (reason of this.#heldBack.values()) if (reason === undefined) break;
    this.#parts.heldBack = reason;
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

function blank(path: Path): StepReport {
  return {
    ...{ path, status: 'waiting', weight: 1, total: undefined, processed: 0, failed: 0, fraction: 0 },
    ...{ elapsedMs: 0, processingMs: 0, startedAt: undefined, endedAt: undefined },
    ...{ lastError: undefined, runId: undefined },
  };
}
