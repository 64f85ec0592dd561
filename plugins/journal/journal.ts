import { decodeValue } from '../../lib/codec/stored-value.js';
import type { RunCommand } from '../../lib/contracts/journal-store.js';
import type { StepReport } from '../../lib/contracts/step-report.js';
import { isFoundById } from '../../lib/journal/failure-log.js';
import { identityOfRun } from '../../lib/journal/identity.js';
import {
  aBoolean,
  aListOf,
  aNumber,
  aString,
  aWholeNumber,
  checkOptions,
  checkValue,
  oneOf,
  rule,
} from '../../lib/support/check-options.js';
import type { ErrorJson } from '../../lib/support/error-to-json.js';
import { ProcessorError, usageError } from '../../lib/support/errors.js';
import { connectJournal } from './connect.js';
import { FailureTable } from './failure-table.js';
import { findRuns } from './find-runs.js';
import { eachItem, MAX_PAGE_SIZE, pageOf } from './paging.js';
import { prune, type PruneOptions } from './prune.js';
import {
  RUN_STATUSES,
  type JournalPage,
  type PageOptions,
  type RunDetails,
  type RunStatus,
  type RunSummary,
  type StepQuery,
} from './run-record.js';
import {
  isLive,
  isStopped,
  latestRow,
  markCancelled,
  noSuchRun,
  selectRuns,
  summaryOf,
  withTrueStatus,
  type RunRow,
} from './run-rows.js';
import { readSettings } from './settings-table.js';
import type { JournalSql } from './sql/journal-sql.js';
import { readSteps } from './step-table.js';
import { readSamples, type ThroughputSample } from './throughput.js';

const aPageSize = aWholeNumber(1, MAX_PAGE_SIZE);
const aStatus = oneOf(...RUN_STATUSES);
const areStatuses = (list: unknown[]): boolean => list.length > 0 && list.every(aStatus.accepts);
const someStatuses = rule(`${aStatus.expected}, or a list of those`, (value) => areStatuses([value].flat()));

export interface RunQuery extends PageOptions {
  readonly name?: string | undefined;
  readonly status?: RunStatus | readonly RunStatus[] | undefined;
}

export interface FailureQuery extends PageOptions {
  /** The `id` of one of the run's `causes`. */
  readonly cause?: string | undefined;
}

/** A failed record, as the journal has stored it. */
export interface FailedRecord {
  /** Its index in the source. */
  readonly index: number;
  readonly recordId: string | undefined;
  /** As it was read, before `process` could change it. */
  readonly record: unknown;
  readonly error: ErrorJson;
  readonly attempts: number;
  readonly at: Date;
  /** Why running the stored record again would be wrong, if it would be. */
  readonly unretriable: string | undefined;
}

/** Failures whose errors differ only in numbers and quoted values. */
export interface FailureCause {
  readonly id: string;
  readonly summary: string;
  readonly count: number;
}

/** Opens the journal at a path or a PostgreSQL URL, from any process. It never creates one: that is `ERR_NO_JOURNAL`. */
export async function openJournal(location: string): Promise<Journal> {
  // Somebody is waiting for the answer, so a lost connection gets one more try and no more.
  const context = { reconnectTimeout: 0, warn: () => {} };
  return new Journal(await connectJournal(location, { create: false, context }));
}

/**
 * Reads and steers the runs of a journal. Wherever an id is asked for, its first few characters will do, and so will
 * the name of a job.
 */
export class Journal {
  /** @internal */
  readonly sql: JournalSql;

  /** @internal */
  constructor(sql: JournalSql) {
    this.sql = sql;
  }

  /** Newest first, without those that are part of another run. */
  async runs(query: RunQuery = {}): Promise<JournalPage<RunSummary>> {
    checkOptions('runs()', query, { limit: aPageSize, after: aWholeNumber(0), name: aString, status: someStatuses });
    const { status, ...rest } = query;
    return findRuns(this.sql, { ...rest, statuses: status && [status].flat() });
  }

  /** The runs that are part of this one, oldest first. */
  async children(id: string, query: PageOptions = {}): Promise<JournalPage<RunSummary>> {
    checkOptions('children()', query, { limit: aPageSize, after: aWholeNumber(0) });
    const { after = 0, limit = 50 } = query;
    const params = [(await this.#find(id)).id, after, limit + 1];
    const rows = await selectRuns(this.sql, 'parent_id = ? AND number > ? ORDER BY number LIMIT ?', params);
    const page = pageOf(rows, limit, ({ number }) => number);
    const items: RunSummary[] = [];
    for (const row of page.items) items.push(await summaryOf(this.sql, row));
    return { items, next: page.next };
  }

  /** A workflow's steps, in order, or with `{ inside: ['orders'] }` the slices of that step. Other runs have none. */
  async steps(id: string, query: StepQuery = {}): Promise<JournalPage<StepReport>> {
    checkOptions('steps()', query, { limit: aPageSize, after: aWholeNumber(0), inside: aListOf(aString) });
    return readSteps(this.sql, await withTrueStatus(this.sql, await this.#find(id)), query);
  }

  /** Throws `ERR_NO_RUN` if there is none. */
  async run(id: string): Promise<RunDetails> {
    return this.#details(await this.#find(id));
  }

  /**
   * The latest run with this name, params and limit: the one that running the job again resumes, if unfinished.
   *
   * A run's name is by default its class in snake case, as in `send_invoices`.
   */
  latest(
    name: string,
    params: object = {},
    options: { readonly limit?: number } = {},
  ): Promise<RunDetails | undefined> {
    return this.latestOfIdentity(identityOfRun(name, params, { limit: options.limit }));
  }

  /** @internal */
  async latestOfIdentity(identity: string): Promise<RunDetails | undefined> {
    const row = await latestRow(this.sql, identity);
    return row && this.#details(row);
  }

  /** In source order, without those that a retry has put right. */
  async failures(id: string, query: FailureQuery = {}): Promise<JournalPage<FailedRecord>> {
    checkOptions('failures()', query, { limit: aPageSize, after: aWholeNumber(0), cause: aString });
    const { limit = 50, after = -1, cause } = query;
    const found = await new FailureTable(this.sql, (await this.#find(id)).id).page(after, limit + 1, cause);
    const items = found.slice(0, limit).map(({ position, record, at, ...rest }) => {
      const unretriable = isFoundById(rest) ? undefined : rest.unretriable;
      return { index: position, record: decodeValue(record), at: new Date(at), ...rest, unretriable };
    });
    return { items, next: found.length > limit ? items.at(-1)?.index : undefined };
  }

  /** All of `failures`, read a page at a time. */
  eachFailure(id: string, query: Pick<FailureQuery, 'cause'> = {}): AsyncGenerator<FailedRecord> {
    return eachItem((page) => this.failures(id, { ...query, ...page }));
  }

  /** The commonest causes of a run's failures, commonest first. */
  async causes(id: string, query: Pick<PageOptions, 'limit'> = {}): Promise<FailureCause[]> {
    checkOptions('causes()', query, { limit: aPageSize });
    return this.sql.all<FailureCause>(
      `SELECT cause AS id, summary, count FROM processor_causes WHERE run_id = ? AND count > 0
        ORDER BY count DESC, cause LIMIT ?`,
      [(await this.#find(id)).id, query.limit ?? 20],
    );
  }

  /** @internal At most 240 samples, spread over the whole run. */
  async throughput(id: string): Promise<ThroughputSample[]> {
    return readSamples(this.sql, (await this.#find(id)).id);
  }

  /** Like `resume` and `cancel`, this leaves word for a live run, and throws `ERR_RUN_NOT_LIVE` for any other. */
  pause(id: string): Promise<void> {
    return this.#ask(id, 'pause');
  }

  resume(id: string): Promise<void> {
    return this.#ask(id, 'resume');
  }

  /** The run lets its records under way finish, and can be resumed by running the job again. */
  cancel(id: string): Promise<void> {
    return this.#ask(id, 'cancel');
  }

  /** Deletes finished runs, with their failures, and gives their ids. A live run is never deleted. */
  async prune(options: PruneOptions): Promise<string[]> {
    const rules = { olderThanMs: aNumber(0, 1e15), keep: aWholeNumber(0), unfinished: aBoolean, dryRun: aBoolean };
    checkOptions('prune()', options, rules);
    if (options.olderThanMs !== undefined || options.keep !== undefined) return prune(this.sql, options);
    throw usageError('prune() needs "olderThanMs", "keep" or both. To delete every finished run, use { keep: 0 }.');
  }

  close(): Promise<void> {
    return this.sql.close();
  }

  async #find(id: string): Promise<RunRow> {
    checkValue('The id of a run', id, aString);
    let rows = await selectRuns(this.sql, 'id = ?', [id]);
    if (rows.length === 0) rows = await this.#named(id);
    if (rows.length === 0 && /^[a-z\d]+$/.test(id)) rows = await selectRuns(this.sql, 'id LIKE ? LIMIT 2', [`${id}%`]);
    if (rows.length > 1) throw usageError(`More than one run has an id that begins with ${id}. Give more of it.`);
    if (!rows[0]) throw noSuchRun(this.sql, id);
    return rows[0];
  }

  /** The job's run that is live, or else its newest that is no retry. */
  async #named(name: string): Promise<RunRow[]> {
    const { items: live } = await findRuns(this.sql, { name, statuses: ['running', 'paused'], limit: 10 });
    if (live.length > 1) {
      const ids = live.map(({ id }) => id).join(', ');
      throw usageError(`More than one run of ${name} is live. Give the id of one: ${ids}.`);
    }
    if (live[0]) return selectRuns(this.sql, 'id = ?', [live[0].id]);
    const newest = 'name = ? AND parent_id IS NULL AND retry_of IS NULL ORDER BY number DESC LIMIT 1';
    return selectRuns(this.sql, newest, [name]);
  }

  async #details(row: RunRow): Promise<RunDetails> {
    const summary = await summaryOf(this.sql, row);
    const query = 'SELECT result FROM processor_runs WHERE id = ?';
    const [stored] = await this.sql.all<{ result: string | null }>(query, [row.id]);
    const settings = await readSettings(this.sql, row.id);
    const result: unknown = stored?.result ? JSON.parse(stored.result) : undefined;
    return { ...summary, result, ...(settings && { settings }) };
  }

  /** Each update holds only if the status is still what was read. If a worker has changed that, it looks again. */
  async #ask(id: string, command: RunCommand): Promise<void> {
    const run = await withTrueStatus(this.sql, await this.#find(id));
    if (run.status === 'waiting' && command === 'cancel') {
      return (await markCancelled(this.sql, run.id, 'waiting')) ? undefined : this.#ask(id, command);
    }
    if (!isLive(run.status)) {
      const advice = isStopped(run.status) ? ' Run the job again to resume it.' : '';
      const problem = `Run ${run.id} is not running: its status is ${run.status}.`;
      throw new ProcessorError('ERR_RUN_NOT_LIVE', problem + advice);
    }
    const sql = `UPDATE processor_runs SET command = CASE WHEN command = 'cancel' THEN command ELSE ? END
      WHERE id = ? AND status IN ('running', 'paused')`;
    if ((await this.sql.run(sql, [command, run.id])) === 0) await this.#ask(id, command);
  }
}
