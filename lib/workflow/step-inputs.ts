import { decodeValue } from '../codec/stored-value.js';
import type { WorkflowStore } from '../contracts/workflow-store.js';
import type { Context } from './plan.js';
import type { Slice } from './slices.js';
import { keyOf } from './step-tracker.js';

/** What a retry needs to make the job of a step with failed records again. A stored format: an increment of the run. */
export interface StepInput {
  readonly path: readonly string[];
  /** As the step began, before its args and middleware. */
  readonly context: Context;
  /** Those that had failed records. */
  readonly slices?: readonly Slice[] | undefined;
}

/** Finds a run's inputs by path. Each may be large, so only their numbers are held. The first release stored none. */
export async function stepInputsOf(
  store: WorkflowStore,
  runId: string,
): Promise<(path: readonly string[]) => Promise<StepInput | undefined>> {
  const numbersBefore = new Map<string, number>();
  for (let after = 0, next; (next = await store.increment(runId, after)); after = next.number) {
    numbersBefore.set(keyOf(decodeValue<StepInput>(next.value).path), after);
  }
  return async (path) => {
    const after = numbersBefore.get(keyOf(path));
    const found = after === undefined ? undefined : await store.increment(runId, after);
    return found && decodeValue<StepInput>(found.value);
  };
}
