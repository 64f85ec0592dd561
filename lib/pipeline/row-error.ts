import type { RecordState } from '../engine/record-state.js';
import { messageOf, preview, ProcessorError } from '../support/errors.js';
import type { Reject } from './plan.js';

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

  constructor(stage: string, item: RecordState, cause: unknown) {
    // A file's reader names the place itself.
    const problem = messageOf(cause).replace(`${item.source}, line ${lineOf(item)}: `, '');
    super('ERR_ROW', `The ${stage} failed on ${placeOf(item)}: ${problem}`, { cause });
    this.stage = stage;
  }

  asReject(item: RecordState): Reject {
    const { source = null, index, record } = item;
    // Without the file and line, which would make the output change with the code's layout.
    const stage = this.stage.replace(/ \(.*:\d+\)$/, '');
    return { source, line: lineOf(item) ?? null, index, stage, error: messageOf(this.cause), record };
  }

  /** The error for a pipeline that puts up with no failed row. */
  asFatal(record: unknown): ProcessorError {
    const advice =
      'To load the other rows, add a rejects destination (copy --rejects) or set maxFailures (--max-failures).';
    const message = `${this.message}\nThe row: ${preview(record)}\n${advice}`;
    return new ProcessorError('ERR_ROW', message, { cause: this.cause });
  }
}

export function lineOf(item: RecordState): number | undefined {
  return item.chunk.batch.lineOf?.(item.offset);
}

function placeOf(item: RecordState): string {
  const line = lineOf(item);
  if (line !== undefined) return `line ${line} of ${item.source}`;
  return item.source === undefined ? `row ${item.index}` : `row ${item.index} (from ${item.source})`;
}
