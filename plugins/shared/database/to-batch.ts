import type { Batch } from '../../../lib/contracts/source.js';
import { preview, ProcessorError } from '../../../lib/support/errors.js';
import { setColumn, type Row } from '../../../lib/support/rows.js';
import type { Column } from './database.js';
import { InvalidText } from './values.js';

/** Makes records of the leading values of each row. */
export function toBatch(columns: readonly Column[], rows: readonly (readonly unknown[])[]): Batch<Row> {
  const unreadable = new Map<number, unknown>();
  const records = rows.map((values, offset) => {
    const record: Row = {};
    for (let index = 0; index < columns.length; index++) {
      const { name } = columns[index]!;
      let value = values[index];
      if (value instanceof InvalidText) {
        const message = `The column ${preview(name)} holds text that is not UTF-8. Read it with CAST(… AS BLOB).`;
        unreadable.set(offset, new ProcessorError('ERR_INVALID_TEXT', message));
        value = value.bytes;
      }
      setColumn(record, name, value);
    }
    return record;
  });
  return unreadable.size ? { records, unreadable } : { records };
}
