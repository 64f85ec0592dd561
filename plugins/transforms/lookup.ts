import { isDeepStrictEqual } from 'node:util';
import type { PipelineSource } from '../../lib/pipeline/plan.js';
import { checkSource, eachRow } from '../../lib/pipeline/sources.js';
import type { Transform } from '../../lib/pipeline/transform.js';
import {
  aBoolean,
  aString,
  checkOptions,
  checkValue,
  columnNames,
  either,
  oneOf,
} from '../../lib/support/check-options.js';
import { deepCopy } from '../../lib/support/copy.js';
import { preview, ProcessorError } from '../../lib/support/errors.js';
import { setColumn, type Row } from '../../lib/support/rows.js';
import { aKeyLimit, checkRoom, keyOf } from './keys.js';
import { badRow, isBlank, NamedColumns, someColumns, stateless } from './named-columns.js';
import type { ColumnOf, With } from './row-types.js';

type Missing = 'fail' | 'drop' | 'null';
type Take<Table> = readonly ColumnOf<Table>[] | Readonly<Record<string, ColumnOf<Table>>>;
type Shared<In, Table> = ColumnOf<In> & ColumnOf<Table>;

type Taken<Table, Columns, Absent> = Columns extends readonly (infer Column extends string)[]
  ? { [K in Column]: Table[K & keyof Table] | Absent }
  : { [K in keyof Columns]: Table[Columns[K] & keyof Table] | Absent };

export interface LookupOptions<In, Table, Columns, WhenMissing> {
  /** The columns that must be equal: their names, or `{ inTheRow: 'inTheTable' }`. */
  readonly on: Shared<In, Table> | readonly Shared<In, Table>[] | { readonly [K in ColumnOf<In>]?: ColumnOf<Table> };
  /** The columns to add: their names, or `{ inTheRow: 'inTheTable' }`. */
  readonly take: Columns;
  /** What a row with no match does. Default `'fail'`; with `'null'` it gets nulls. */
  readonly missing?: WhenMissing;
  /** Lets `take` replace columns that the row has. */
  readonly overwrite?: boolean;
  /** Default 5,000,000. */
  readonly maxKeys?: number;
}

const pairedColumns = either(columnNames, someColumns);

/**
 * Adds columns from the matching row of a table, a file, an array or any other source, which is read once a run. Each
 * thread reads its own copy. A blank key matches nothing.
 */
export function lookup<In, Table, const Columns extends Take<Table>, WhenMissing extends Missing = 'fail'>(
  source: PipelineSource<Table>,
  options: LookupOptions<NoInfer<In>, NoInfer<Table>, Columns, WhenMissing>,
): Transform<In, With<In, Taken<Table, Columns, 'null' extends NoInfer<WhenMissing> ? null : never>>> {
  checkSource(source);
  checkOptions('lookup', options, {
    on: either(aString, pairedColumns),
    take: pairedColumns,
    missing: oneOf('fail', 'drop', 'null'),
    overwrite: aBoolean,
    maxKeys: aKeyLimit,
  });
  const { missing = 'fail', overwrite = false, maxKeys } = options;
  const [on, take] = [sidesOf('on', options.on), sidesOf('take', options.take)];
  const added = new NamedColumns(take.row, { optional: true });
  let table = new Map<string, unknown[]>();
  let users = 0;

  function join(given: Row): Row | null {
    const row = added.of(given);
    const taken = overwrite ? undefined : take.row.find((column) => Object.hasOwn(row, column));
    if (taken !== undefined) {
      const advice = 'Give it another name in "take", or set "overwrite".';
      throw badRow('ERR_COLUMN_TAKEN', `The row has a column "${taken}" already. ${advice}`);
    }
    const values = table.get(keyOf(given, on.row));
    if (!values && missing === 'drop') return null;
    if (!values && missing === 'fail') {
      const advice = 'To go on, set the option "missing".';
      throw badRow('ERR_NO_MATCH', `Nothing matches ${describeKey(given, on.row)}. ${advice}`);
    }
    take.row.forEach((column, place) => setColumn(row, column, deepCopy(values?.[place] ?? null)));
    return row;
  }

  return {
    ...stateless('lookup', new NamedColumns(on.row), join),
    async setup() {
      table = await load(source, on.table, take.table, maxKeys);
      users++;
    },
    teardown: () => --users > 0 || table.clear(),
  };
}

async function load(
  source: PipelineSource<unknown>,
  on: readonly string[],
  take: readonly string[],
  maxKeys: number | undefined,
): Promise<Map<string, unknown[]>> {
  const table = new Map<string, unknown[]>();
  const [keyColumns, takenColumns] = [new NamedColumns(on), new NamedColumns([...new Set(take)])];
  for await (const given of eachRow(source)) {
    const [keyed, row] = [keyColumns.of(given), takenColumns.of(given)];
    // As in SQL, an unknown key equals no other.
    if (on.every((column) => isBlank(keyed[column]))) continue;
    const [key, values] = [keyOf(keyed, on), take.map((column) => row[column])];
    const earlier = table.get(key);
    if (earlier && !isDeepStrictEqual(earlier, values)) {
      const problem = `Two rows have ${describeKey(keyed, on)}, one with ${preview(earlier)} and one with ${preview(values)}.`;
      throw new ProcessorError('ERR_DUPLICATE_KEY', `${problem} Remove one, or match on more columns.`);
    }
    if (!earlier) checkRoom(table.size, maxKeys);
    table.set(key, values);
  }
  return table;
}

function sidesOf(option: string, given: unknown): { row: readonly string[]; table: readonly string[] } {
  checkValue(`The option "${option}" of lookup`, given, either(aString, pairedColumns));
  if (typeof given === 'string') return { row: [given], table: [given] };
  if (Array.isArray(given)) return { row: given as string[], table: given as string[] };
  const table = Object.values(given as Record<string, string>);
  for (const name of table) checkValue(`Each column in the option "${option}" of lookup`, name, aString);
  return { row: Object.keys(given as object), table };
}

function describeKey(row: Row, columns: readonly string[]): string {
  return columns.map((column) => `${column} ${preview(row[column])}`).join(' and ');
}
