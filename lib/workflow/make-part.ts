import { driverOf } from '../contracts/job-driver.js';
import { isProcessor } from '../contracts/job.js';
import type { Processor } from '../contracts/processor.js';
import { deepCopy } from '../support/copy.js';
import { preview, usageError } from '../support/errors.js';
import type { BlockInput } from './async-blocks.js';
import { stepsAlong, type WorkflowPlan } from './plan.js';
import { makeSliceJob, type SliceInput } from './slices.js';
import { WorkflowRetry } from './workflow-retry.js';
import { WorkflowRun } from './workflow-run.js';

/** The processor at an address in a workflow: for all of it, a block, a step that is a job, or a slice. */
export async function partOf(
  job: Processor,
  root: WorkflowPlan,
  address: readonly string[],
  input: unknown,
): Promise<Processor | undefined> {
  const { context = {}, path = [], retry } = (input ?? {}) as Partial<BlockInput>;
  if (address.length === 0)
    return new WorkflowRun(job, { root, address, path }, { ...deepCopy(root.context), ...context });
  const step = stepsAlong(root, address)?.at(-1);
  if (step?.kind === 'job') return checked(await step.make(context));
  if (step?.kind === 'slices') return checked(await makeSliceJob(step, input as SliceInput));
  if (!step?.block) return undefined;
  const entry = { root, address, path };
  return retry ? new WorkflowRetry(job, entry) : new WorkflowRun(job, entry, context);
}

function checked(made: unknown): Processor {
  if (!isProcessor(made)) {
    throw usageError(`Its function must give a processor or a pipeline, but gave ${preview(made)}.`);
  }
  if (driverOf(made)?.inOrder) {
    throw usageError('Its function gave a workflow. Pass the workflow itself to run(): it shares the context.');
  }
  return made;
}
