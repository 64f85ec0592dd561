import type { Batch } from '../../../lib/contracts/source.js';
import { preview, ProcessorError } from '../../../lib/support/errors.js';
import { compileRowMaker, setColumn, type Row } from '../../../lib/support/rows.js';
import type { Column } from './database.js';
import { InvalidText } from './values.js';

/** Gives the function that makes records of the leading values of each row. */
export function batchMaker(columns: readonly Column[]): (rows: readonly (readonly unknown[])[]) => Batch<Row> {
  const makeRecord = compileRowMaker<unknown>(columns.map(({ name }) => name));
  return (rows) => {
    const unreadable = new Map<number, unknown>();
    const records = rows.map((values, offset) => {
      const record = makeRecord(values);
      for (let index = 0; index < columns.length; index++) {
        const value = values[index];
        if (typeof value !== 'object' || !(value instanceof InvalidText)) continue;
        const { name } = columns[index]!;
        const message = `The column ${preview(name)} holds text that is not UTF-8. Read it with CAST(… AS BLOB).`;
        unreadable.set(offset, new ProcessorError('ERR_INVALID_TEXT', message));
        setColumn(record, name, value.bytes);
      }
      return record;
    });
    return { records, columnsOf: () => columns, ...(unreadable.size > 0 && { unreadable }) };
  };
}
