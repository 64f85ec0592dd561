import type { FailedRecord, FailureCause, Journal } from './journal.js';
import { MAX_PAGE_SIZE } from './paging.js';
import type { RunSummary } from './run-record.js';
import { FAILED_JOBS, failedJobsOf, WITH_BLOCKS } from './workflow-parts.js';

type Listed = Pick<RunSummary, 'id' | 'failedRecords'>;

/** A failed record, and the run that has it: the one that was asked about, or a part of that workflow. */
export interface LocatedFailure extends FailedRecord {
  readonly runId: string;
  /** The path of its step or slice. */
  readonly step?: readonly string[];
}

export interface LocatedQuery {
  readonly cause?: string | undefined;
  /** Begins after the record of this index, in the part of this id if the run is a workflow. */
  readonly after?: { readonly runId?: string | undefined; readonly index: number } | undefined;
  readonly limit?: number | undefined;
}

/** A workflow's own `failed` counts steps. */
export function failedRecordsOf({ failed, failedRecords }: Pick<RunSummary, 'failed' | 'failedRecords'>): number {
  return failedRecords ?? failed;
}

/** The failed records of a run, or of each part of a workflow in turn. */
export async function* eachFailedRecord(
  journal: Journal,
  run: Listed,
  { cause, after: start, limit: wanted = Infinity }: LocatedQuery = {},
): AsyncGenerator<LocatedFailure> {
  const parts =
    run.failedRecords === undefined ? [{ id: run.id, path: undefined }] : await failedJobsOf(journal.sql, run.id);
  const first = parts.findIndex(({ id }) => id === (start?.runId ?? run.id));
  let after = first < 0 ? undefined : start?.index;
  for (const { id: runId, path: step } of parts.slice(Math.max(0, first))) {
    do {
      if (wanted === 0) return;
      const { items, next } = await journal.failures(runId, { cause, after, limit: Math.min(wanted, MAX_PAGE_SIZE) });
      for (const failure of items) yield { ...failure, runId, ...(step && { step }) };
      wanted -= items.length;
      after = next;
    } while (after !== undefined);
  }
}

/** The commonest causes of those. */
export function causesOfFailedRecords(journal: Journal, run: Listed, limit: number): Promise<FailureCause[]> {
  if (run.failedRecords === undefined) return journal.causes(run.id, { limit });
  return journal.sql.all<FailureCause>(
    `${WITH_BLOCKS} SELECT c.cause AS id, MAX(c.summary) AS summary, SUM(c.count) AS count
      FROM processor_runs r JOIN processor_causes c ON c.run_id = r.id WHERE ${FAILED_JOBS} AND c.count > 0
      GROUP BY c.cause ORDER BY SUM(c.count) DESC, c.cause LIMIT ?`,
    [run.id, limit],
  );
}
