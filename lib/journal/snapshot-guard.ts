import { cannotResume } from '../contracts/cannot-resume.js';
import { driverOf } from '../contracts/job-driver.js';
import { defines } from '../contracts/job.js';
import type { Run } from '../engine/run.js';
import { digestOf } from '../support/identity.js';
import type { Checkpoint } from './checkpoint.js';
import { FieldWatch } from './field-watch.js';

const REMEDY = 'Add up in collect(), with snapshot() and restore(state)';

/** Judges whether what a processor has added up can be brought back, so that no resume ends with a wrong sum. */
export class SnapshotGuard {
  /** There is a snapshot but no `collect`, so it is right only at a moment when no record is under way. */
  readonly changesInProcess: boolean;
  readonly #run: Run;
  readonly #lostFields: readonly string[];
  readonly #fields: FieldWatch | undefined;
  #firstDigest: string | undefined;
  #hasChanged = false;

  constructor(run: Run, saved: Checkpoint | undefined) {
    this.#run = run;
    this.#lostFields = saved?.unsavedFields ?? [];
    this.#fields = defines(run.processor, 'snapshot') ? undefined : new FieldWatch(run.processor, this.#lostFields);
    // A job whose records run in order sees to it itself that its snapshot is that of a whole record.
    this.changesInProcess =
      defines(run.processor, 'snapshot') && !defines(run.processor, 'collect') && !driverOf(run.processor)?.inOrder;
  }

  unsavedFields(): string[] {
    return this.#fields?.changed() ?? [];
  }

  /** Why no run may go on from this snapshot, if none may. */
  obstacleTo(state: unknown, underWay: boolean): string | undefined {
    const run = this.#run;
    if (
      defines(run.processor, 'collect') &&
      !(defines(run.processor, 'snapshot') && (state === undefined || defines(run.processor, 'restore')))
    ) {
      return 'what collect() had added up was not saved, because the processor has no snapshot() and restore(state)';
    }
    if (!this.changesInProcess) return undefined;
    this.#hasChanged ||= digestOf(state) !== (this.#firstDigest ??= digestOf(state));
    if (!this.#hasChanged) return undefined;
    if (!defines(run.processor, 'restore'))
      return 'the processor has a snapshot(), but no restore(state) to take it back';
    return underWay ? `its snapshot() may count records that were under way and would run again. ${REMEDY}` : undefined;
  }

  /** After `start`, when records were done before the resume. */
  async checkResume(runId: string): Promise<void> {
    const run = this.#run;
    if (this.#lostFields.length === 0) return;
    if (defines(run.processor, 'snapshot') && (await run.processor.snapshot?.()) === undefined) return;
    const loss = `this.${this.#lostFields.join(', this.')} had changed before the run stopped, and was not saved`;
    if (!defines(run.processor, 'finish')) return run.control.warn(`${loss}. It begins afresh. ${REMEDY}.`);
    const waiver = 'If finish() can do without it, add an empty snapshot() {} and run again';
    throw cannotResume(runId, `${loss}, so finish() would see only a part. ${REMEDY}. ${waiver}`);
  }
}
