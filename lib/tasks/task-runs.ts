import { runRules } from '../contracts/run-options.js';
import type { TaskRun } from '../contracts/task-run.js';
import { withJournal } from '../jobs/environment.js';
import { aBoolean, anything, aString, checkOptions, checkValue, oneOf } from '../support/check-options.js';
import { instanceKey } from './instance-key.js';
import type { StoredFilter, TaskServices, TaskStore } from './store.js';
import { fromStored } from './stored-runs.js';

export interface TaskRunFilter extends Partial<Pick<TaskRun, 'chain' | 'id' | 'task' | 'status'>> {
  /** Only the latest run of each task of each instance, so that a later success hides a failure. */
  readonly current?: boolean;
}

/** Stored task runs, oldest first. Each use asks the journal anew. */
export interface TaskRuns extends AsyncIterable<TaskRun> {
  all(): Promise<TaskRun[]>;
  last(): Promise<TaskRun | undefined>;
  count(): Promise<number>;
}

const PAGE = 1000;

export function storedTaskRuns(services: TaskServices, journal: string, filter: TaskRunFilter): TaskRuns {
  checkValue('The journal of taskRuns', journal, runRules.journal);
  const status = oneOf('finished_ok', 'finished_error');
  checkOptions('taskRuns', filter, { chain: aString, id: anything, task: aString, status, current: aBoolean });
  const { id, ...rest } = filter;
  const stored: StoredFilter = { ...rest, instance: id === undefined ? undefined : instanceKey(id) };
  const ask = <T>(question: (store: TaskStore) => Promise<T>): Promise<T> =>
    withJournal(services, journal, async (store) => question(await services.taskStoreOf(store)));
  return {
    async *[Symbol.asyncIterator]() {
      for (let after: number | undefined = 0; after !== undefined;) {
        const page = await ask((store) => store.list(stored, { after, limit: PAGE }));
        yield* page.map(fromStored);
        after = page[PAGE - 1]?.sequence;
      }
    },
    async all() {
      const runs = [];
      for await (const run of this) runs.push(run);
      return runs;
    },
    last: async () => (await ask((store) => store.list(stored, { limit: 1, newestFirst: true }))).map(fromStored)[0],
    count: () => ask((store) => store.count(stored)),
  };
}
