import type { Claim, RunUpdate } from '../contracts/journal-store.js';
import { withElapsed, type StepReport } from '../contracts/step-report.js';
import type { Run } from '../engine/run.js';
import { errorToJson } from '../support/error-to-json.js';
import { isProcessorError, messageOf, ProcessorError } from '../support/errors.js';
import { SerialQueue } from '../support/serial-queue.js';

const HEARTBEAT_MS = 250;

/** Writes a run's updates to its claim, and its figures between them, and obeys the commands that come back. */
export class RunSaver {
  /** Whether another process has said to cancel. */
  toldToCancel = false;
  readonly #run: Run;
  readonly #claim: Claim;
  readonly #heartbeat: NodeJS.Timeout;
  /** Each save holds only what is new, so none may follow one that failed. */
  readonly #saves = new SerialQueue({ stopsAtFailure: true });
  /** By path: those that have changed since the last save, and those that are running. */
  readonly #steps = new Map<string, StepReport>();
  #unsaved = 0;
  #lastSavedAt = 0;

  constructor(run: Run, claim: Claim) {
    this.#run = run;
    this.#claim = claim;
    this.#heartbeat = setInterval(() => this.#beat(), HEARTBEAT_MS / 2);
  }

  /** It goes with the next save. */
  saveStep(step: StepReport): void {
    this.#steps.set(JSON.stringify(step.path), step);
  }

  save(update: Partial<RunUpdate>): Promise<void> {
    const { control } = this.#run;
    this.#unsaved++;
    return this.#saves.add(async () => {
      const command = await this.#claim.save({ ...this.#figures(), ...update }).catch((cause: unknown) => {
        if (isProcessorError(cause, 'ERR_TAKEN_OVER')) throw cause;
        const message = `The journal could not be written: ${messageOf(cause)}. Put that right and run again to resume.`;
        throw new ProcessorError('ERR_JOURNAL', message, { cause });
      });
      this.#unsaved--;
      this.#lastSavedAt = performance.now();
      this.toldToCancel ||= command === 'cancel';
      if (command === 'cancel') control.cancel({ drain: true });
      else if (command) control.setPaused(command === 'pause');
    });
  }

  /** Ends the heartbeat, and waits for the saves under way. Never rejects. */
  stop(): Promise<void> {
    clearInterval(this.#heartbeat);
    return this.#saves.drain().catch(() => {});
  }

  #figures(): RunUpdate {
    const { counters, control } = this.#run;
    const last = control.fatal ?? counters.lastFailure;
    const steps = [...this.#steps].map(([key, step]) => {
      if (step.status === 'running') return withElapsed(step);
      this.#steps.delete(key);
      return step;
    });
    return {
      ...{
        status: control.paused ? 'paused' : 'running',
        mode: control.mode,
        counts: counters.countsSinceFirstStart(),
      },
      ...{ fraction: counters.fraction, processingMs: counters.processingMs, heldBack: counters.heldBack, steps },
      lastError: last && { error: errorToJson(last.error), at: last.at },
    };
  }

  #beat(): void {
    if (this.#unsaved > 0 || performance.now() - this.#lastSavedAt < HEARTBEAT_MS) return;
    this.save({}).catch(this.#run.control.fail);
  }
}
