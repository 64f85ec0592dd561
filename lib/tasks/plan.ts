import type { Processor } from '../contracts/processor.js';
import type { Row } from '../support/rows.js';
import type { TaskServices } from './store.js';
import type { Task, TaskOutcome } from './task.js';

/** What declaring a chain builds. */
export interface ChainPlan {
  readonly name: string;
  readonly services: TaskServices;
  readonly tasks: ReadonlyMap<string, Task>;
  readonly load: ((id: unknown) => unknown) | undefined;
  readonly retry: Processor['retry'];
}

/** What one task hands to the next. A stored format. */
export interface Carried {
  readonly report: Row;
  /** Absent while the input is to be loaded by id. */
  readonly input?: unknown;
}

/** The record of a chain's run: one instance, and the task that it has come to. */
export interface Instance<Id = unknown> {
  readonly id: Id;
  task?: string;
  carried?: Carried;
}

/** What one call of `process` gives. */
export interface TaskStep extends Omit<TaskOutcome, 'input'> {
  readonly carried: Carried;
}
