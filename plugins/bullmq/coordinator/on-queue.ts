import { ProcessorError } from '../../../lib/errors.js';
import type { ExecutorFactory } from '../../../lib/executors/executor.js';
import { captureState, isCannotTravel, packPlain } from '../../../lib/executors/remote/blueprint.js';
import { findClassOrigin } from '../../../lib/executors/threads/class-origin.js';
import type { JobOrigin } from '../../../lib/load-job.js';
import type { Run } from '../../../lib/runtime/run.js';
import { markOf, ORIGIN } from '../../../lib/support/marks.js';
import type { Address } from '../address.js';
import { Link } from '../link.js';
import { fileJobName, type Briefing, type JobName } from '../messages.js';
import { QueueExecutor } from './queue-executor.js';

/** The run mode. A processor travels under the same rules as to a thread, with no fallback. */
export function onQueue(address: Address): ExecutorFactory {
  return async (run, mailbox) => {
    const explain = (error: unknown): never => {
      if (!isCannotTravel(error)) throw error;
      throw new ProcessorError('ERR_CANNOT_TRAVEL', `${run.name} cannot run on a queue: ${error.message}`);
    };
    const briefing = await briefingOf(run, address).catch(explain);
    const link = await Link.open(address);
    let executor: QueueExecutor;
    try {
      executor = new QueueExecutor(run, mailbox, link, briefing);
    } catch (error) {
      link.close();
      throw error;
    }
    await executor.open();
    const vet = (record: unknown): undefined => {
      try {
        packPlain(record, 'record', 'Make records() give plain objects');
      } catch (error) {
        explain(error);
      }
    };
    return Object.assign(executor, { vet });
  };
}

async function briefingOf(run: Run, { lease }: Address): Promise<Briefing> {
  const { timeout, grace, rateLimit } = run.options;
  const job = await jobNameOf(run);
  return { name: run.name, job, state: captureState(run.processor), options: { timeout, grace, rateLimit }, lease };
}

async function jobNameOf({ processor }: Run): Promise<JobName> {
  const origin = markOf<JobOrigin>(processor, ORIGIN);
  if (origin) {
    const { url, ...rest } = origin;
    return { kind: 'file', name: fileJobName(url), origin: packPlain(rest, 'job', 'Give the job plain params') };
  }
  // Only for its refusals. No path leaves this process.
  await findClassOrigin(processor, []);
  return { kind: 'class', name: processor.constructor.name };
}
