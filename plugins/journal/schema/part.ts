import type { ColumnTypes } from '../sql/journal-sql.js';

/**
 * The statements that one feature adds to a migration. Names begin with `processor_`, since a PostgreSQL journal may
 * share its schema. Rows that belong to a run use `RUN_REFERENCE`, so that they are pruned with it.
 */
export type SchemaPart = (types: ColumnTypes) => readonly string[];

/** A column of this type needs an index that begins with it. */
export const RUN_REFERENCE = 'TEXT REFERENCES processor_runs (id) ON DELETE CASCADE';
