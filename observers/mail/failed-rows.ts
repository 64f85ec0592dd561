import type { Failure } from '../../lib/contracts/report.js';
import { messageOf } from '../../lib/support/errors.js';
import { fieldsOf, OWN_COLUMNS } from '../../lib/support/failure-columns.js';
import { RowSheet } from './row-sheet.js';

/** The records of a run that failed, each with its fields as columns. */
export class FailedRows {
  /** How many it was told of, whether or not they fitted. */
  count = 0;
  readonly sheet: RowSheet;
  readonly #indexes = new Set<number>();

  constructor(maxBytes: number) {
    this.sheet = new RowSheet(maxBytes);
  }

  /** `within` marks a record of a child run, whose index says nothing about the run's own. */
  add({ index, record, error, within }: Failure & { readonly within?: readonly string[] }): void {
    if (isStepSummary({ error })) return;
    this.count++;
    if (this.sheet.isFull) return;
    if (!within) this.#indexes.add(index);
    // The key names no run, so that "retry --fixes" refuses the file: it would take cells that were cut for edits.
    this.sheet.add(index, [
      [OWN_COLUMNS.key, index],
      [OWN_COLUMNS.error, messageOf(error)],
      ...Object.entries(fieldsOf(record)),
    ]);
  }

  /** A resumed run has had no event for the records that failed before it stopped. Its report has the first of them. */
  addEarlier(failures: readonly Failure[]): void {
    for (const failure of failures) if (!this.#indexes.has(failure.index)) this.add(failure);
  }
}

/** A workflow counts a step in which records failed as one failure of its own, which is no row. */
export function isStepSummary({ error }: Pick<Failure, 'error'>): boolean {
  return Object(error).code === 'ERR_FAILED_RECORDS';
}
