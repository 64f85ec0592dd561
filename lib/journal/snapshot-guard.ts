import { isStorable } from '../codec/stored-value.js';
import { cannotResume } from '../contracts/cannot-resume.js';
import { driverOf } from '../contracts/job-driver.js';
import { defines, workMethodOf } from '../contracts/job.js';
import type { Run } from '../engine/run.js';
import { digestOf } from '../support/identity.js';
import type { Checkpoint } from './checkpoint.js';
import { FieldWatch } from './field-watch.js';

const REMEDY = 'Add up in collect(), with snapshot() and restore(state)';
const WAIVER = 'If finish() can do without it, add an empty snapshot() {}';
const NO_RESTORE = 'the processor has a snapshot(), but no restore(state) to take it back';
const UNDER_WAY = `its snapshot() may count records that were under way and would run again. ${REMEDY}`;
/** The usual ways to add up. Any other is noticed, and said, at the first checkpoint after it. */
const WRITES_FIELD =
  /(?:\+\+|--)this\.(\w+)|\bthis\.(\w+)(?:\[[^\]]*\])?\s*(?:\+\+|--|[-+]?=(?!=)|\.(?:push|add|set)\()/g;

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
      return (
        'what collect() adds up is not saved, because the processor has no snapshot() and restore(state). Add them, ' +
        'or an empty snapshot() {} if collect() keeps nothing'
      );
    }
    if (!this.changesInProcess) return undefined;
    this.#hasChanged ||= digestOf(state) !== (this.#firstDigest ??= digestOf(state));
    if (!this.#hasChanged) return undefined;
    if (!defines(run.processor, 'restore')) return NO_RESTORE;
    return underWay ? UNDER_WAY : undefined;
  }

  /** Why no run may go on once these fields have changed, if none may. */
  lossOf(fields: readonly string[]): string | undefined {
    if (fields.length === 0 || !this.#fields || !defines(this.#run.processor, 'finish')) return undefined;
    return `this.${fields.join(', this.')} changes as it runs, and is not saved. ${REMEDY}. ${WAIVER}`;
  }

  /** What will be an obstacle once records have run, as far as can be seen before the first. */
  foresee(state: unknown): string | undefined {
    const { processor, control } = this.#run;
    if (!this.changesInProcess || state === undefined) {
      const source = String(Reflect.get(processor, workMethodOf(processor)));
      const fields = Array.from(source.matchAll(WRITES_FIELD), ([, before, after]) => (before ?? after) as string);
      return driverOf(processor)
        ? undefined
        : this.lossOf([...new Set(fields)].filter((field) => isStorable(Reflect.get(processor, field))));
    }
    if (!defines(processor, 'restore')) return NO_RESTORE;
    return control.mode === 'concurrent' ? `after a crash, ${UNDER_WAY}` : undefined;
  }

  /** After `start`, when records were done before the resume. */
  async checkResume(runId: string): Promise<void> {
    const run = this.#run;
    if (this.#lostFields.length === 0) return;
    if (defines(run.processor, 'snapshot') && (await run.processor.snapshot?.()) === undefined) return;
    const loss = `this.${this.#lostFields.join(', this.')} had changed before the run stopped, and was not saved`;
    if (!defines(run.processor, 'finish')) return run.control.warn(`${loss}. It begins afresh. ${REMEDY}.`);
    throw cannotResume(runId, `${loss}, so finish() would see only a part. ${REMEDY}. ${WAIVER} and run again`);
  }
}
