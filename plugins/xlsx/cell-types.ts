import type { ColumnSchema, ColumnType } from '../../lib/contracts/table-schema.js';
import type { Layout } from '../shared/table/layout.js';
import { DATE_FORMAT, TIMESTAMP_FORMAT, type NumberKind } from './number-format.js';

/** What a cell was before it became text, so that another workbook can have it back. */
export type CellType = Pick<ColumnSchema, 'type' | 'native'>;

/** Not `text`, since an empty one stands for a blank. */
export const TEXT: CellType = { type: 'other' };
export const BOOLEAN: CellType = { type: 'boolean' };
export const ISO_DATE: CellType = { type: 'timestamp' };

/** The built-in format of a date with its time, in the order of the reader's country. */
const LOCAL_TIMESTAMP = 22;

export function numberType(kind: NumberKind, code: string | undefined, id: number): CellType {
  const type: ColumnType = typeof kind === 'object' ? 'integer' : kind === 'plain' ? 'float' : 'timestamp';
  const declaration = code ?? (kind !== 'date' ? undefined : id === LOCAL_TIMESTAMP ? TIMESTAMP_FORMAT : DATE_FORMAT);
  const isGeneral = !declaration || declaration.length > 255 || /^(General|@)$/i.test(declaration);
  return isGeneral ? { type } : { type, native: { dialect: 'xlsx', declaration } };
}

/** Gives the columns of row after row. Rows that are alike share one list. */
export function columnTyper(): (names: Layout['names'], types: readonly (CellType | undefined)[]) => ColumnSchema[] {
  let last = { names: [] as Layout['names'], types: [] as CellType[], columns: [] as ColumnSchema[] };
  return (names, given) => {
    const isSame = (type: CellType | undefined, at: number): boolean => !type || type === last.types[at];
    if (names === last.names && given.every(isSame)) return last.columns;
    // A blank has the type of the cell above, for a transform that fills it.
    const types = names.map((_, at) => given[at] ?? last.types[at] ?? TEXT);
    const columns = names.flatMap((name, at) =>
      name === null ? [] : { name, nullable: true, ...(types[at] as CellType) },
    );
    return (last = { names, types, columns }).columns;
  };
}
