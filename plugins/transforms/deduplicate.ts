import type { Transform } from '../../lib/pipeline/transform.js';
import { checkOptions } from '../../lib/support/check-options.js';
import { aKeyLimit, checkRoom, keyOf, keyOfWholeRow } from './keys.js';
import { columnList, isBlank, NamedColumns } from './named-columns.js';
import { oneRunAtATime } from './one-run.js';
import type { ColumnOf } from './row-types.js';

export interface KeyOptions {
  /** The most keys to hold in memory. Default 5,000,000. */
  readonly maxKeys?: number;
}

/** Keeps the first row for each value of these columns, or with no list of the whole row. A blank key is no repeat. */
export function deduplicate<In>(
  columns?: ColumnOf<NoInfer<In>> | readonly ColumnOf<NoInfer<In>>[],
  options: KeyOptions = {},
): Transform<In, In> {
  const list = columns === undefined ? undefined : columnList('deduplicate', columns);
  checkOptions('deduplicate', options, { maxKeys: aKeyLimit });
  const named = new NamedColumns(list ?? []);
  const seen = new Set<string>();
  /** Gathered only once a journal has asked. */
  let unsaved: string[] | undefined;
  const reset = (): void => {
    seen.clear();
    unsaved = undefined;
  };
  return oneRunAtATime('deduplicate', reset, {
    process(given) {
      const row = named.of(given);
      if (list?.every((column) => isBlank(row[column]))) return row as In;
      const key = list ? keyOf(row, list) : keyOfWholeRow(row);
      if (seen.has(key)) return null;
      checkRoom(seen.size, options.maxKeys);
      seen.add(key);
      unsaved?.push(key);
      return row as In;
    },
    changes() {
      const keys = unsaved;
      unsaved = [];
      return keys?.length ? keys : undefined;
    },
    restore: (keys) => (keys as string[]).forEach((key) => seen.add(key)),
  });
}
