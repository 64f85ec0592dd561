import { RUN_REFERENCE, type SchemaPart } from './part.js';

/** Task runs and uploads outlive a pruned run: forgetting a task that succeeded would make it run again. */
export const taskTables: SchemaPart = ({ bytes, serialKey }) => [
  `CREATE TABLE processor_task_runs (
    number ${serialKey},
    chain TEXT NOT NULL,
    instance TEXT NOT NULL,
    task TEXT NOT NULL,
    run_id TEXT NOT NULL,
    status TEXT NOT NULL,
    message TEXT,
    handled BIGINT NOT NULL,
    finished_at BIGINT NOT NULL,
    details ${bytes} NOT NULL,
    carried ${bytes}
  )`,
  'CREATE INDEX processor_task_runs_by_instance ON processor_task_runs (instance, chain, task, number)',
  `CREATE TABLE processor_uploads (
    number ${serialKey},
    id TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    slot TEXT UNIQUE,
    run_id TEXT,
    details ${bytes} NOT NULL
  )`,
  `CREATE TABLE processor_row_results (
    run_id ${RUN_REFERENCE} NOT NULL,
    stage BIGINT NOT NULL,
    position BIGINT NOT NULL,
    ok BIGINT NOT NULL,
    result TEXT NOT NULL,
    PRIMARY KEY (run_id, stage, position)
  )`,
];
