import { decodeValue, encodeLoosely, encodeValue } from '../codec/stored-value.js';
import type { TaskRun } from '../contracts/task-run.js';
import { errorToJson } from '../support/error-to-json.js';
import { orNothing } from '../support/or-nothing.js';
import { maskSecrets, withoutPasswords } from '../support/secrets.js';
import type { Carried } from './plan.js';
import type { StoredTaskRun } from './store.js';

export function toStored(run: TaskRun, instance: string, runId: string, carried?: Carried): StoredTaskRun {
  const { id, value, message, finishedAt, ...rest } = run;
  return {
    ...rest,
    instance,
    runId,
    message: message && maskSecrets(message),
    finishedAt: finishedAt.getTime(),
    details: encodeLoosely(withoutPasswords({ id, value: value instanceof Error ? errorToJson(value) : value })),
    carried: run.status === 'finished_ok' && carried ? exactly(carried) : undefined,
  };
}

export function fromStored({ chain, task, status, message, handled, finishedAt, details }: StoredTaskRun): TaskRun {
  const { id, value } = decodeValue<Pick<TaskRun, 'id' | 'value'>>(details);
  return { chain, id, task, status, message, value, handled, finishedAt: new Date(finishedAt) };
}

/** The task has done its work, so what cannot be kept exactly is no error until a later run needs it. */
function exactly(carried: Carried): Uint8Array | undefined {
  return orNothing(() => (withoutPasswords(carried) === carried ? encodeValue(carried) : undefined));
}
