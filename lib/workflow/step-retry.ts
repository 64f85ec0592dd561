import type { Processor } from '../contracts/processor.js';
import type { StoredPart, WorkflowStore } from '../contracts/workflow-store.js';
import { environmentOf, runChild } from '../jobs/child-run.js';
import { makePart } from '../loader/parts.js';
import { messageOf } from '../support/errors.js';
import { mayReadArgument } from '../support/parameters.js';
import { merge, resolve } from './context.js';
import { throughMiddleware } from './middleware.js';
import { addressOf, stepsAlong, type Context, type Step, type WorkflowPlan } from './plan.js';
import type { WorkflowScope } from './scope.js';
import type { StepInput } from './step-inputs.js';
import { keyOf, labelOf, lastError } from './step-tracker.js';

/** A job refuses a retry, or misses a file that went with the run. Any other error ends the retry, which can resume. */
const REFUSALS: readonly unknown[] = ['ERR_USAGE', 'ENOENT'];

export interface StepRetrySetup {
  readonly scope: WorkflowScope;
  readonly store: WorkflowStore;
  /** The run of the workflow or block that is retried. */
  readonly retriedId: string;
  /** Told what share of a part's failed records has been tried. */
  advanced(part: StoredPart, fraction: number): void;
  inputAt(path: readonly string[]): Promise<StepInput | undefined>;
}

/** Retries the child runs of one step: its job, its slices or its blocks. Each is the retry of a plain run. */
export async function retryStep(
  setup: StepRetrySetup,
  path: readonly string[],
  all: readonly StoredPart[],
): Promise<void> {
  const { scope } = setup;
  const parts = all.filter((part) => {
    const hasCompleted = part.status === 'completed_with_failures';
    if (!hasCompleted) leaveOut(scope, path, part, 'Its run did not complete, and the workflow went on without it.');
    return hasCompleted;
  });
  if (parts.length === 0) return;
  const { root } = scope.entry;
  const steps = stepsAlong(root, addressOf(root, path)) ?? [];
  const step = steps.at(-1);
  const refuse = (reason: string): void => parts.forEach((part) => leaveOut(scope, path, part, reason));
  const retryEach = async (inputOf: (part: StoredPart) => object | undefined): Promise<void> => {
    for (const part of parts) await retryPart(setup, path, part, inputOf(part));
  };
  const isBlock = parts.some((part) => part.isBlock);
  if (isBlock && step?.block) return retryEach((part) => ({ path: part.path, retry: true }));
  if (isBlock || (step?.kind !== 'job' && step?.kind !== 'slices'))
    return refuse('The workflow no longer has that step.');

  const plans = [root, ...steps.slice(0, -1).map(({ block }) => block as WorkflowPlan)];
  const stored = await setup.inputAt(path);
  if (!stored && needsInput(step, plans)) {
    return refuse('The journal does not have the context that the step began with, as an earlier version ran it.');
  }
  const context: Context = stored?.context ?? {};
  const args = stored ? resolve({ ...step.options.args }, context) : {};
  merge(context, args);
  const slices = new Map(stored?.slices?.map((slice) => [`slice #${slice.index + 1}`, slice]));
  const called = await throughMiddleware(plans, { name: step.name, path, context, args }, () =>
    retryEach((part) => {
      if (step.kind === 'job') return step.readsContext ? { context } : undefined;
      return { context, slice: slices.get(part.path.at(-1) as string), retry: true };
    }),
  );
  return called ? called.outcome : refuse('Its middleware skipped it.');
}

function needsInput(step: Step<'job' | 'slices'>, plans: readonly WorkflowPlan[]): boolean {
  if (plans.some(({ middleware }) => middleware.length > 0)) return true;
  return step.kind === 'job' ? step.readsContext : mayReadArgument(step.make, 1) || mayReadArgument(step.make, 2);
}

async function retryPart(
  { scope, store, retriedId, advanced }: StepRetrySetup,
  stepPath: readonly string[],
  part: StoredPart,
  input: object | undefined,
): Promise<void> {
  const { run, job, tracker, childOptions } = scope;
  if (run.control.stopping) scope.halt();
  let processor: Processor;
  try {
    processor = await makePart(job, { path: addressOf(scope.entry.root, stepPath), input });
  } catch (error) {
    return leaveOut(scope, stepPath, part, error);
  }
  const shown = shownPathOf(part);
  tracker.begin(shown, { weight: part.failedRecords });
  const options = {
    ...{ ...childOptions, params: { parent: retriedId, part: keyOf(part.path) } },
    // The first run put up with these failures.
    ...{ retryOf: part.id, restart: run.options.restart, maxFailures: childOptions.maxFailures ?? Infinity },
  };
  try {
    const follower = tracker.follow(shown, () => advanced(part, tracker.at(shown)?.fraction ?? 0));
    const report = await runChild(environmentOf(run, follower), processor, options);
    tracker.settle(shown, report);
    if (report.status === 'cancelled') scope.halt();
    advanced(part, 1);
    const isMended = (await store.part(part.id)).status === 'completed';
    tracker.end(shown, isMended ? 'completed' : 'completed_with_failures');
  } catch (error) {
    const { code, cause } = Object(error) as NodeJS.ErrnoException;
    if (run.control.stopping || ![code, Object(cause).code].some((each) => REFUSALS.includes(each))) throw error;
    leaveOut(scope, stepPath, part, error);
  }
}

/** A retry has only some of the steps, so it lists them side by side. */
function shownPathOf({ path }: Pick<StoredPart, 'path'>): string[] {
  return [labelOf(path)];
}

/** Says why a part cannot be retried: once for all the slices and chunks of a step. */
export function leaveOut(
  scope: WorkflowScope,
  stepPath: readonly string[],
  part: Pick<StoredPart, 'path'>,
  reason: unknown,
): void {
  const shown = shownPathOf(part);
  scope.tracker.begin(shown, {});
  scope.tracker.end(shown, 'skipped', lastError(reason));
  const address = addressOf(scope.entry.root, stepPath);
  scope.warnOnce(address, `"${labelOf(address)}" cannot be retried. ${messageOf(reason)}`);
}
