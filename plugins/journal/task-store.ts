import type { JournalStore } from '../../lib/contracts/journal-store.js';
import type { ListedTaskRun, StoredFilter, TaskStore } from '../../lib/tasks/store.js';
import { matching, sqlOf } from './feature-sql.js';
import { insertRows, type SqlValue } from './sql/journal-sql.js';

interface TaskRunRow extends Pick<ListedTaskRun, 'chain' | 'instance' | 'task' | 'status' | 'details'> {
  readonly number: number;
  readonly run_id: string;
  readonly message: string | null;
  readonly handled: number;
  readonly finished_at: number;
  readonly carried: Uint8Array | null;
}

const IS_LATEST = `NOT EXISTS (SELECT 1 FROM processor_task_runs later WHERE later.instance = run.instance
  AND later.chain = run.chain AND later.task = run.task AND later.number > run.number)`;

export function taskStoreOf(journal: JournalStore): TaskStore {
  const sql = sqlOf(journal);
  return {
    lock: (chain, instance) => sql.lock(`instance ${instance} ${chain}`),

    add: ({ chain, instance, task, runId, status, message, handled, finishedAt, details, carried }) =>
      insertRows(
        sql,
        'processor_task_runs (chain, instance, task, run_id, status, message, handled, finished_at, details, carried)',
        [[chain, instance, task, runId, status, message, Number(handled), finishedAt, details, carried]],
      ),

    async list(filter, { limit, newestFirst, after = newestFirst ? Number.MAX_SAFE_INTEGER : 0 }) {
      const [from, params] = selection(filter);
      const rows = await sql.all<TaskRunRow>(
        `SELECT * ${from} AND number ${newestFirst ? '< ? ORDER BY number DESC' : '> ? ORDER BY number'} LIMIT ?`,
        [...params, after, limit],
      );
      return rows.map(({ number, run_id, message, handled, finished_at, carried, ...rest }) => ({
        ...{ ...rest, sequence: number, runId: run_id, finishedAt: finished_at },
        ...{ message: message ?? undefined, handled: handled === 1, carried: carried ?? undefined },
      }));
    },

    async count(filter) {
      const [from, params] = selection(filter);
      return (await sql.all<{ count: number }>(`SELECT COUNT(*) AS count ${from}`, params))[0]?.count ?? 0;
    },
  };
}

function selection({ chain, instance, task, status, current }: StoredFilter): [string, SqlValue[]] {
  const [condition, params] = matching({ chain, instance, task, status });
  return [`FROM processor_task_runs run WHERE ${condition} ${current ? `AND ${IS_LATEST}` : ''}`, params];
}
