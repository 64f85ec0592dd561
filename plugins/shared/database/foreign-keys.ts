import type { Refusal } from '../../../lib/contracts/destination.js';
import { preview, ProcessorError } from '../../../lib/support/errors.js';
import type { ForeignKey, Reader, Table } from './database.js';
import type { RowEncoder } from './row-encoder.js';

/** Refuses to empty a table if that would fail, or would delete or change the rows of a table that is not replaced. */
export async function checkReferrers(
  { dialect, select }: Pick<Reader, 'dialect' | 'select'>,
  table: Table,
  foreignKeys: readonly ForeignKey[],
): Promise<void> {
  for (const { child, columns, isIncoming, isOutgoing, isDeferrable, onDelete } of foreignKeys) {
    if (!isIncoming || isOutgoing || (isDeferrable && onDelete === 'NO ACTION')) continue;
    const refers = columns.map((name) => `${dialect.quote(name)} IS NOT NULL`).join(' AND ');
    if ((await select(['1'], `FROM ${child} WHERE ${refers} LIMIT 1`)).length === 0) continue;
    const defer = dialect.checkDeferred ? ', make the key DEFERRABLE with ON DELETE NO ACTION' : '';
    throw new ProcessorError(
      'ERR_DATABASE',
      `Cannot replace the rows of ${table.reference}: rows of ${child} refer to them, with ON DELETE ${onDelete}. Use ` +
        `--atomic with --upsert (or atomic with upsert)${defer}, or replace that table too, as a later destination.`,
    );
  }
}

/** Refuses those of the rows, which are written already, whose parent by this key is missing. */
export async function refuseOrphans(
  { dialect, select }: Pick<Reader, 'dialect' | 'select'>,
  encoder: RowEncoder,
  { columns, parent, parentColumns }: ForeignKey,
  rows: readonly (readonly [offset: number, row: unknown])[],
): Promise<Refusal[]> {
  const { table } = encoder;
  const key = columns.map((name) => table.columns.find((column) => column.name === name)!);
  const encoders = key.map((column) => dialect.literalEncoder(column, true));
  const references = new Map<number, unknown[]>();
  for (const [offset, row] of rows) {
    const fitted = encoder.fitted(row);
    const values = key.map((column) => fitted.get(column) ?? null);
    if (!values.includes(null)) references.set(offset, values);
  }
  // The first row gives the values the types of their columns.
  const types = ['NULL', ...columns.map((name) => `(SELECT ${dialect.quote(name)} FROM ${table.reference} LIMIT 0)`)];
  const given = [...references].map(([offset, values]) => [offset, ...values.map((value, at) => encoders[at]!(value))]);
  const tests = parentColumns.map((name, at) => `parent.${dialect.quote(name)} = given.column${at + 2}`);
  const found = await select(
    ['column1'],
    `FROM (VALUES ${[types, ...given].map((cells) => `(${cells.join(',')})`).join(',')}) given
     WHERE column1 IS NOT NULL AND NOT EXISTS (SELECT 1 FROM ${parent} parent WHERE ${tests.join(' AND ')})`,
  );
  return (found.flat() as number[]).map((offset) => {
    const wanted = parentColumns.map((name, at) => `${name} = ${preview(references.get(offset)![at])}`).join(' and ');
    const message = `${table.reference} refused the row: it refers to a row of ${parent} with ${wanted}, and there is none.`;
    return { offset, error: new ProcessorError('ERR_ROW_REFUSED', message) };
  });
}
