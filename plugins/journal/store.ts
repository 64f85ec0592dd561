import { randomBytes, randomUUID } from 'node:crypto';
import { realpathSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname } from 'node:path';
import type { Claim, ClaimRequest, JournalStore } from '../../lib/contracts/journal-store.js';
import type { WorkflowStore } from '../../lib/contracts/workflow-store.js';
import type { ErrorJson } from '../../lib/support/error-to-json.js';
import { isProcessorError, messageOf, ProcessorError, usageError } from '../../lib/support/errors.js';
import type { ReconnectContext } from '../../lib/support/reconnect.js';
import { sqlClaim, type Holding } from './claim.js';
import { latestCompletion } from './completions.js';
import { connectJournal } from './connect.js';
import { FailureTable } from './failure-table.js';
import { isComplete, isFinished, latestRow, markCancelled, noSuchRun, selectRuns, withTrueStatus } from './run-rows.js';
import { readSettings, saveSettings } from './settings-table.js';
import { insertRows, type JournalSql, type Statements, type Unlock } from './sql/journal-sql.js';
import { readSamples, Throughput } from './throughput.js';
import { workflowStore } from './workflow-store.js';

/** No letters that look like digits. */
const ID_ALPHABET = '0123456789abcdefghjkmnpqrstvwxyz';
const ID_LENGTH = 12;

/** Opens, and creates if need be, the journal at a path or a PostgreSQL URL. */
export async function openJournalStore(location: string, context?: ReconnectContext): Promise<SqlJournalStore> {
  return new SqlJournalStore(await connectJournal(location, { create: true, context }));
}

/** The side of the journal that runs write to. It serves any number of claims at once. */
export class SqlJournalStore implements JournalStore {
  /** For features that have tables of their own in the journal, and for `new Journal(sql)`. */
  readonly sql: JournalSql;
  readonly #forOrder: boolean;

  constructor(sql: JournalSql, { forOrder = false } = {}) {
    this.sql = sql;
    this.#forOrder = forOrder;
  }

  get folder(): string | undefined {
    return this.sql.dialect === 'sqlite' ? realpathSync(dirname(this.sql.location)) : undefined;
  }

  get workflows(): WorkflowStore {
    return workflowStore(this.sql);
  }

  async knows(id: string): Promise<boolean> {
    return (await selectRuns(this.sql, 'id = ?', [id])).length > 0;
  }

  forOrder(): JournalStore {
    return new SqlJournalStore(this.sql, { forOrder: true });
  }

  async claim(request: ClaimRequest): Promise<Claim> {
    let unlock: Unlock | undefined;
    try {
      unlock = await this.sql.lock(request.identity);
      if (!unlock) throw await this.#alreadyLive(request);
      const ordered = this.#forOrder && request.parent === undefined;
      const holding = await this.sql.transaction(async (sql) =>
        ordered && !(await isStillWanted(sql, request)) ? undefined : this.#take(sql, request),
      );
      if (holding) return sqlClaim(this.sql, unlock, holding);
      const message = `The run of ${request.name} was cancelled, or has ended, since it was sent.`;
      throw new ProcessorError('ERR_RUN_OVER', message);
    } catch (cause) {
      await unlock?.();
      if (isProcessorError(cause)) throw cause;
      const message = `The journal ${this.sql.name} cannot be written: ${messageOf(cause)}. Put that right, or name another.`;
      throw new ProcessorError('ERR_JOURNAL', message, { cause });
    }
  }

  async completionOf(identity: string, failures: number): ReturnType<Required<JournalStore>['completionOf']> {
    const found = await latestCompletion(this.sql, identity);
    return found && { ...found, failures: await new FailureTable(this.sql, found.runId).page(-1, failures) };
  }

  async outcomeOf(parent: string, identity: string): Promise<Uint8Array | undefined> {
    const query = `SELECT outcome FROM processor_runs JOIN processor_outcomes ON run_id = id
      WHERE identity = ? AND parent_id = ?`;
    return (await this.sql.all<{ outcome: Uint8Array }>(query, [identity, parent]))[0]?.outcome;
  }

  async giveUp(id: string, error: ErrorJson): Promise<void> {
    const [row] = await selectRuns(this.sql, 'id = ?', [id]);
    if (!row || !['waiting', 'interrupted'].includes((await withTrueStatus(this.sql, row)).status)) return;
    const now = Date.now();
    await this.sql.run(
      `UPDATE processor_runs SET status = 'failed', last_error = ?, last_error_at = ?, ended_at = ?, updated_at = ?
        WHERE id = ? AND owner = ?`,
      [JSON.stringify(error), now, now, now, id, row.owner],
    );
  }

  close(): Promise<void> {
    return this.sql.close();
  }

  async #take(sql: Statements, request: ClaimRequest): Promise<Holding> {
    const { identity, name, params, file, parent, restart, retryOf } = request;
    if (retryOf !== undefined) await this.#checkRetry(sql, retryOf, request);
    const latest = await latestRow(sql, identity);
    if (parent !== undefined && latest?.parent_id === parent && isComplete(latest.status) && !restart) {
      // It ended between the caller's look for an outcome and this claim, and a new run would repeat it.
      throw new ProcessorError('ERR_RUN_LIVE', `Another process has just completed ${name}. Run the job again.`);
    }
    const status = request.waiting ? 'waiting' : 'running';
    const unfinished = latest && !isFinished(latest.status) ? latest.id : undefined;
    if (request.resumeOf !== undefined && request.resumeOf !== unfinished) throw await notResumable(sql, request);
    const completion =
      parent === undefined && retryOf === undefined ? await latestCompletion(sql, identity) : undefined;
    if (request.once && completion) throw new ProcessorError('ERR_RUN_OVER', `${name} has completed before.`);
    const abandoned = restart && unfinished ? await abandon(sql, unfinished) : undefined;
    const id = unfinished && !restart ? unfinished : newRunId();
    const [owner, now, host, folder] = [randomUUID(), Date.now(), hostname(), process.cwd()];
    await insertRows(
      sql,
      `processor_runs (id, identity, parent_id, retry_of, name, params, file, status, owner, host, pid, started_at,
        updated_at, folder)`,
      [[id, identity, parent, retryOf, name, params, file, status, owner, host, process.pid, now, now, folder]],
      `ON CONFLICT (id) DO UPDATE SET status = excluded.status, command = NULL, ended_at = NULL, rate = NULL,
        resumes = processor_runs.resumes + CASE WHEN processor_runs.status = 'waiting' THEN 0 ELSE 1 END,
        owner = excluded.owner, host = excluded.host, pid = excluded.pid, updated_at = excluded.updated_at`,
    );
    const earlierSettings = id === unfinished && parent === undefined ? await readSettings(sql, id) : undefined;
    if (request.settings) await saveSettings(sql, id, request.settings);
    return {
      ...{ id, owner, retryOf, abandoned, earlierSettings },
      repeats: id === unfinished ? undefined : completion,
      partsHaveBegun:
        id === unfinished &&
        (await selectRuns(sql, 'parent_id = ? AND processed + failed > 0 LIMIT 1', [id])).length > 0,
      checkpoint: await checkpointOf(sql, id),
      retriedCheckpoint: retryOf === undefined ? undefined : await checkpointToGoOnFrom(sql, retryOf, id),
      throughput: new Throughput(id, await readSamples(sql, id)),
    };
  }

  async #checkRetry(sql: Statements, id: string, { name, params }: ClaimRequest): Promise<void> {
    const [run] = await selectRuns(sql, 'id = ?', [id]);
    if (!run) throw noSuchRun(this.sql, id);
    // Otherwise a record would be outstanding in two runs, and could succeed once in each.
    if (run.retry_of) throw usageError(`Run ${id} is itself a retry. Retry ${run.retry_of}, which has what is left.`);
    if (!isComplete(run.status)) {
      throw usageError(`Run ${id} has not completed. Run the job again to finish it, and then retry what failed.`);
    }
    if (run.name !== name || run.params !== params) {
      throw usageError(`Run ${id} was of ${run.name} with the params ${run.params}, not of ${name} with ${params}.`);
    }
  }

  async #alreadyLive({ identity, name }: ClaimRequest): Promise<ProcessorError> {
    const run = await latestRow(this.sql, identity);
    const known = run && !isFinished(run.status);
    const where = known ? `, as run ${run.id} in process ${run.pid} on ${run.host}` : '';
    const advice = `Wait for it, or stop it with "processor cancel ${known ? run.id : 'ID'}".`;
    return new ProcessorError('ERR_RUN_LIVE', `${name} is already running with these params${where}. ${advice}`);
  }
}

/** An update, so that the row is locked and a cancel comes wholly before the claim or wholly after it. */
async function isStillWanted(sql: Statements, { identity }: ClaimRequest): Promise<boolean> {
  const [run] = await sql.all<{ id: string; command: string | null }>(
    `UPDATE processor_runs SET updated_at = ? WHERE identity = ? AND status IN ('waiting', 'running', 'paused')
      RETURNING id, command`,
    [Date.now(), identity],
  );
  // Its last worker died before it had done as it was told.
  if (run?.command === 'cancel') await markCancelled(sql, run.id);
  return run !== undefined && run.command !== 'cancel';
}

async function notResumable(sql: Statements, { resumeOf, name, params }: ClaimRequest): Promise<ProcessorError> {
  const [run] = await selectRuns(sql, 'id = ?', [resumeOf]);
  const reason =
    run && !isFinished(run.status)
      ? `it was of ${run.name} with the params ${run.params}, and this is ${name} with ${params}. Give the same job, ` +
        'and the same values for any secret params'
      : 'it has ended meanwhile';
  return new ProcessorError('ERR_CANNOT_RESUME', `Run ${resumeOf} was not resumed: ${reason}.`);
}

async function abandon(sql: Statements, id: string): Promise<string> {
  const ending = "status = 'abandoned', owner = NULL, ended_at = COALESCE(ended_at, updated_at)";
  await sql.run(`UPDATE processor_runs SET ${ending} WHERE id = ?`, [id]);
  await sql.run('DELETE FROM processor_increments WHERE run_id = ?', [id]);
  return id;
}

async function checkpointOf(sql: Statements, id: string): Promise<Uint8Array | undefined> {
  const query = 'SELECT checkpoint FROM processor_checkpoints WHERE run_id = ?';
  return (await sql.all<{ checkpoint: Uint8Array }>(query, [id]))[0]?.checkpoint;
}

/** Each retry adds to the sums of the one before. */
async function checkpointToGoOnFrom(sql: Statements, retried: string, own: string): Promise<Uint8Array | undefined> {
  const rest = `(id = ? OR retry_of = ?) AND id <> ?
    AND EXISTS (SELECT 1 FROM processor_checkpoints WHERE run_id = id) ORDER BY number DESC LIMIT 1`;
  const [last] = await selectRuns(sql, rest, [retried, retried, own]);
  return last && checkpointOf(sql, last.id);
}

function newRunId(): string {
  return Array.from(randomBytes(ID_LENGTH), (byte) => ID_ALPHABET[byte % ID_ALPHABET.length]).join('');
}
