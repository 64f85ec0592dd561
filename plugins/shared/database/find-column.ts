import type { ColumnSchema } from '../../../lib/contracts/table-schema.js';
import { preview, ProcessorError } from '../../../lib/support/errors.js';
import { matchColumns } from '../../../lib/support/rows.js';

/** The column that an option names, whatever its case or spacing. */
export function findColumn<C extends ColumnSchema>(name: string, columns: readonly C[], reference: string): C {
  const names = columns.map((column) => column.name);
  const matches = matchColumns(name, names);
  if (matches.length === 1) return columns[names.indexOf(matches[0]!)]!;
  const problem = matches.length ? 'has more than one column like' : 'has no column';
  throw new ProcessorError(
    'ERR_UNKNOWN_COLUMN',
    `${reference} ${problem} ${preview(name)}; it has ${names.join(', ')}.`,
  );
}
