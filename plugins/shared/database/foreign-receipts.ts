import type { OpenContext } from '../../../lib/contracts/destination.js';
import type { Database } from './database.js';
import { receiptsTableFor } from './receipt-table.js';

const MOST_CHECKED = 1000;

/** A receipt of a run that the journal does not know means that the journal was lost, and that rows would double. */
export async function warnOfForeignReceipts(database: Database, target: string, context: OpenContext): Promise<void> {
  const { dialect } = database;
  const table = await database.describe(receiptsTableFor(dialect, target));
  if (!table) return;
  const rest = `FROM ${table.reference} WHERE target = ${dialect.literal(target)} AND receipt <> '' LIMIT ${MOST_CHECKED}`;
  const rows = await database.select(['destination'], rest).catch((error: unknown) => {
    if (context.journal) throw error;
    // The table may be another user's, or may have gone just now.
    return [];
  });
  for (const key of rows.flat() as string[]) {
    if (await context.journal?.knows?.(key)) continue;
    return context.warn(
      `The table ${target} holds rows of the unfinished run ${key.replace(/-\d+$/, '')}, which ` +
        `${context.journal ? 'is not in this journal' : 'had a journal'}. If that was the same job, its rows are now ` +
        'written twice: stop, and resume it with its own --journal, or else empty the table and begin again, or use ' +
        `--upsert. If it is of no concern, run: DELETE FROM ${table.reference} WHERE destination = ${dialect.literal(key)}`,
    );
  }
}
