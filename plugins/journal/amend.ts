import { decodeValue, encodeValue } from '../../lib/codec/stored-value.js';
import { isFoundById, UNREADABLE } from '../../lib/journal/failure-log.js';
import { usageError } from '../../lib/support/errors.js';
import { FailureTable } from './failure-table.js';
import type { JournalSql } from './sql/journal-sql.js';

/** A change to the failed record of this run and index. `fix` gives the same record back to leave it as it is. */
export interface Amendment {
  readonly runId: string;
  readonly index: number;
  fix(record: unknown): unknown;
}

/** Makes all of the changes or none, and gives how many records changed. One that has since succeeded is passed over. */
export function amendFailures(sql: JournalSql, amendments: () => AsyncIterable<Amendment>): Promise<number> {
  return sql.transaction(async (statements) => {
    let changed = 0;
    for await (const { runId, index, fix } of amendments()) {
      const [failure] = await new FailureTable(statements, runId).page(index - 1, 1);
      if (failure?.position !== index) continue;
      const record = decodeValue(failure.record);
      const fixed = fix(record);
      if (Object.is(fixed, record)) continue;
      if (isFoundById(failure)) {
        throw usageError(
          `Record ${index} cannot be fixed here, since a retry reads it from its source again. Fix it there.`,
        );
      }
      // A person has now said what the record is. Any other reason not to run it again still holds.
      const unretriable = failure.unretriable === UNREADABLE ? null : failure.unretriable;
      changed += await statements.run(
        'UPDATE processor_failures SET record = ?, unretriable = ? WHERE run_id = ? AND position = ?',
        [encodeValue(fixed), unretriable, runId, index],
      );
    }
    return changed;
  });
}
