import { RUN_REFERENCE, type SchemaPart } from './part.js';

/** `settings` is JSON. A completion is what is left of a completed run once it is pruned, under the run's number. */
export const deployTables: SchemaPart = ({ serialKey }) => [
  `CREATE TABLE processor_settings (run_id ${RUN_REFERENCE} PRIMARY KEY, settings TEXT NOT NULL)`,
  `CREATE TABLE processor_files (
    number ${serialKey},
    run_id ${RUN_REFERENCE} NOT NULL,
    path TEXT NOT NULL,
    bytes BIGINT NOT NULL,
    modified_at BIGINT NOT NULL
  )`,
  'CREATE INDEX processor_files_by_run ON processor_files (run_id, number)',
  `CREATE TABLE processor_completions (
    number BIGINT PRIMARY KEY,
    id TEXT NOT NULL,
    identity TEXT NOT NULL,
    name TEXT NOT NULL,
    file TEXT,
    status TEXT NOT NULL,
    mode TEXT,
    processed BIGINT NOT NULL,
    failed BIGINT NOT NULL,
    retries BIGINT NOT NULL,
    repeated BIGINT NOT NULL,
    total BIGINT,
    elapsed_ms BIGINT NOT NULL,
    ended_at BIGINT
  )`,
  'CREATE INDEX processor_completions_by_identity ON processor_completions (identity, number)',
];
