import type { JournalStore } from '../contracts/journal-store.js';
import type { Services } from '../contracts/services.js';
import type { TaskRun } from '../contracts/task-run.js';

/** The port through which a journal keeps task runs. Bytes are opaque to it. */
export interface TaskStore {
  /** Holds an instance until the returned function is called or the process dies. `undefined` if someone else does. */
  lock(chain: string, instance: string): Promise<(() => Promise<void>) | undefined>;
  /** Durable once it resolves. */
  add(run: StoredTaskRun): Promise<void>;
  /** Oldest first, or else newest first. */
  list(filter: StoredFilter, page: { after?: number; limit: number; newestFirst?: boolean }): Promise<ListedTaskRun[]>;
  count(filter: StoredFilter): Promise<number>;
}

export interface StoredTaskRun extends Pick<TaskRun, 'chain' | 'task' | 'status' | 'message' | 'handled'> {
  /** A digest of the id. */
  readonly instance: string;
  readonly runId: string;
  readonly finishedAt: number;
  /** The id and the value. */
  readonly details: Uint8Array;
  /** The report and the input that a successful task handed on. */
  readonly carried: Uint8Array | undefined;
}

export interface ListedTaskRun extends StoredTaskRun {
  readonly sequence: number;
}

export interface StoredFilter extends Partial<Pick<StoredTaskRun, 'chain' | 'instance' | 'task' | 'status'>> {
  /** Only the latest run of each task of each instance. */
  readonly current?: boolean;
}

export interface TaskServices extends Services {
  /** The part of an open journal that keeps task runs. */
  taskStoreOf(journal: JournalStore): Promise<TaskStore>;
}
