import { messageOf, preview, ProcessorError } from '../support/errors.js';
import type { Slot } from '../engine/slot.js';

/** What a parallel transform threw, with its stage, on the way back from a worker. */
export class StageFailure extends Error {
  override name = 'StageFailure';
  readonly stage: string;
  readonly permanent: boolean;

  constructor(stage: string, cause: unknown) {
    super(messageOf(cause), { cause });
    this.stage = stage;
    this.permanent = (cause as { permanent?: unknown } | null)?.permanent === true;
  }
}

export function isStageFailure(error: unknown): error is StageFailure {
  return error instanceof Error && error.name === 'StageFailure';
}

/** A row that failed, with the stage and the place in the source. `cause` is what was thrown. */
export class RowError extends ProcessorError {
  readonly stage: string;

  constructor(stage: string, slot: Slot, cause: unknown) {
    // A file's reader names the place itself.
    const problem = messageOf(cause).replace(`${slot.source}, line ${lineOf(slot)}: `, '');
    super('ERR_ROW', `The ${stage} failed on ${placeOf(slot)}: ${problem}`, { cause });
    this.stage = stage;
  }

  /** The error for a pipeline that puts up with no failed row. */
  asFatal(record: unknown): ProcessorError {
    const advice =
      'To load the other rows, add a rejects destination (copy --rejects) or set maxFailures (--max-failures).';
    return new ProcessorError('ERR_ROW', `${this.message}\nThe row: ${preview(record)}\n${advice}`, {
      cause: this.cause,
    });
  }
}

export function lineOf(slot: Slot): number | undefined {
  return slot.chunk.batch.lineOf?.(slot.offset);
}

function placeOf(slot: Slot): string {
  const line = lineOf(slot);
  if (line !== undefined) return `line ${line} of ${slot.source}`;
  return slot.source === undefined ? `row ${slot.index}` : `row ${slot.index} (from ${slot.source})`;
}
