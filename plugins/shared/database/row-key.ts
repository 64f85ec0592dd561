import { usageError } from '../../../lib/support/errors.js';
import type { Table } from './database.js';
import { findColumn } from './find-column.js';
import type { SqlDestinationOptions } from './options.js';

/** The columns by which a row that is written finds one that exists. */
export interface RowKey {
  readonly action: 'upsert' | 'update';
  readonly names: readonly string[];
}

export function rowKeyOf(table: Table, { upsert, update }: SqlDestinationOptions): RowKey | undefined {
  const { reference, columns, primaryKey, uniqueKeys } = table;
  const [action, given] = update ? (['update', update] as const) : (['upsert', upsert] as const);
  if (!given) return undefined;
  if (update && table.keysMayRepeat) {
    throw usageError(
      `Cannot update: other tables inherit from ${reference}, so a key may repeat. Update each of them.`,
    );
  }
  const names = given === true ? primaryKey : [given].flat().map((name) => findColumn(name, columns, reference).name);
  if (uniqueKeys.some((unique) => sameNames(unique, names))) return { action, names };
  const wanted = given === true ? 'primary key' : `unique index on (${names.join(', ')})`;
  const others = uniqueKeys.map((unique) => `(${unique.join(', ')})`).join(' or ');
  throw usageError(
    `Cannot ${action}: ${reference} has no ${wanted}. Add one${others && `, or ${action} by ${others}`}.`,
  );
}

export function sameNames(some: readonly string[], others: readonly string[]): boolean {
  return some.length === others.length && some.every((name) => others.includes(name));
}
