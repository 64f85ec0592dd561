// Finds the rows for which a database refuses a batch, inside a transaction that goes on.
import type { Refusal } from '../../../lib/contracts/destination.js';
import { messageOf, ProcessorError } from '../../../lib/support/errors.js';
import type { Dialect, Execute, Statement } from './database.js';
import { byOffset, notFound, UnmatchedRows } from './keyed-rows.js';
import type { RowEncoder } from './row-encoder.js';
import type { TargetTable } from './target-table.js';
import { ZERO_DATE_ADVICE } from './value-fitter.js';

type Target = Pick<TargetTable, 'encoder' | 'reconnector'>;

/** Writes every row that the database takes, except those that are `refused` already. Gives all the refusals. */
export async function writeWhatIsTaken(
  execute: Execute,
  target: Target,
  rows: readonly unknown[],
  refused: readonly Refusal[],
): Promise<Refusal[]> {
  const { encoder } = target;
  if (!encoder) return unusable(rows);
  const attempt = (statements: readonly Statement[]): Promise<unknown> => tryStatements(execute, target, statements);
  // With a key, a row that is written late could take the place of a later one.
  const isOrphan = ({ error }: Refusal): boolean =>
    !encoder.options.key && encoder.dialect.lacksParent?.((error as Error).cause) === true;
  const settled = [...refused];
  const known = new Set(refused.map(({ offset }) => offset));
  let offsets = [...rows.keys()].filter((offset) => !known.has(offset));
  // Halving parts a row from a later one that it refers to, so such rows are tried again, from the other end.
  for (;;) {
    const refusals = await bisect(attempt, encoder, rows, offsets);
    const orphans = refusals.filter(isOrphan).map(({ offset }) => offset);
    if (orphans.length === 0 || orphans.length === offsets.length) return [...settled, ...refusals].sort(byOffset);
    settled.push(...refusals.filter((refusal) => !isOrphan(refusal)));
    offsets = orphans.reverse();
  }
}

/** Gives the error if the rows were refused, in which case none of them was written. */
export async function tryStatements(
  execute: Execute,
  { encoder, reconnector }: Target,
  statements: readonly Statement[],
): Promise<unknown> {
  const release = { sql: 'RELEASE SAVEPOINT part' };
  try {
    await execute([{ sql: 'SAVEPOINT part' }, ...statements, release]);
    return undefined;
  } catch (cause) {
    if (!encoder || !blamesRows(encoder.dialect, cause)) throw cause;
    await execute([{ sql: 'ROLLBACK TO SAVEPOINT part' }, release]).catch((error: unknown) => {
      if (reconnector.isLoss(error)) throw error;
      const message = `A refused row ended the whole transaction (${messageOf(cause)}): ${messageOf(error)}`;
      throw new ProcessorError('ERR_DATABASE', message, { cause });
    });
    return cause;
  }
}

export function blamesRows(dialect: Dialect, error: unknown): boolean {
  return error instanceof UnmatchedRows || dialect.blamesRows(error);
}

export function unusable(rows: readonly unknown[]): Refusal[] {
  const error = new ProcessorError('ERR_ROW_REFUSED', 'The row has no key that could name a column of a new table.');
  return rows.map((_row, offset) => ({ offset, error }));
}

/** Writes the rows at `offsets`, halving any part that is refused until the rows to blame stand alone. */
async function bisect(
  attempt: (statements: readonly Statement[]) => Promise<unknown>,
  encoder: RowEncoder,
  rows: readonly unknown[],
  offsets: readonly number[],
): Promise<Refusal[]> {
  const part = offsets.map((offset) => rows[offset]);
  const { statements, refusals } = encoder.encode(part);
  let cause = await attempt(statements);
  if (cause instanceof UnmatchedRows && encoder.options.key?.action === 'upsert') {
    cause = await attempt(encoder.inserting.encode(part).statements);
  }
  if (cause === undefined) return refusals.map(({ offset, error }) => ({ offset: offsets[offset]!, error }));
  if (offsets.length === 1) return [{ offset: offsets[0]!, error: explain(encoder, part[0], cause) }];
  const middle = offsets.length >> 1;
  const first = await bisect(attempt, encoder, rows, offsets.slice(0, middle));
  return [...first, ...(await bisect(attempt, encoder, rows, offsets.slice(middle)))];
}

function explain(encoder: RowEncoder, row: unknown, cause: unknown): ProcessorError {
  if (cause instanceof UnmatchedRows) return notFound(encoder.table, encoder.keyed(row));
  const problem = messageOf(cause);
  const advice = problem.includes('0000-00-00') ? `. ${ZERO_DATE_ADVICE}` : '';
  const message = `${encoder.table.reference} refused the row: ${problem}${advice}`;
  return new ProcessorError('ERR_ROW_REFUSED', message, { cause });
}
