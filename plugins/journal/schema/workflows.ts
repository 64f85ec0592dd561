import { RUN_REFERENCE, type SchemaPart } from './part.js';

/** `path` and `parent` are JSON lists of names. An outcome is the exact report of a child run that has completed. */
export const workflowTables: SchemaPart = ({ bytes, serialKey }) => [
  `CREATE TABLE processor_steps (
    number ${serialKey},
    run_id ${RUN_REFERENCE} NOT NULL,
    path TEXT NOT NULL,
    parent TEXT NOT NULL,
    status TEXT NOT NULL,
    report TEXT NOT NULL,
    UNIQUE (run_id, path)
  )`,
  'CREATE INDEX processor_steps_by_parent ON processor_steps (run_id, parent, number)',
  `CREATE TABLE processor_outcomes (run_id ${RUN_REFERENCE} PRIMARY KEY, outcome ${bytes} NOT NULL)`,
];
