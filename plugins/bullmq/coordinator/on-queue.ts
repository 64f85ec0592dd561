import type { ExecutorContext, ExecutorFactory } from '../../../lib/contracts/executor.js';
import { originOf } from '../../../lib/contracts/job.js';
import {
  cannotTravel,
  captureState,
  checkClientTravels,
  isCannotTravel,
  packPlain,
} from '../../../lib/executors/remote/capture-state.js';
import { withConnectionHint } from '../../../lib/executors/remote/connection-hint.js';
import { findClassOrigin } from '../../../lib/executors/threads/class-origin.js';
import { CallerCheck, mayDiffer } from '../../../lib/executors/variables/caller-check.js';
import { digestsOfFiles } from '../../../lib/executors/variables/source-files.js';
import { ProcessorError } from '../../../lib/support/errors.js';
import type { Address } from '../protocol/address.js';
import { encodeRunSpec, fileJobName, type JobName, type RunSpec } from '../protocol/messages.js';
import { RedisConnection } from '../protocol/redis-connection.js';
import { QueueExecutor } from './queue-executor.js';

/** The run mode. A processor travels under the same rules as to a thread, with no fallback. */
export function onQueue(address: Address): ExecutorFactory {
  return async (run, mailbox) => {
    const explain = (error: unknown): never => {
      if (!isCannotTravel(error)) throw error;
      throw new ProcessorError('ERR_CANNOT_TRAVEL', `${run.name} cannot run on a queue: ${error.message}`);
    };
    const { runSpec, check } = await prepare(run, address).catch(explain);
    const encoded = encodeRunSpec(runSpec);
    const connection = await RedisConnection.open(address);
    const executor = new QueueExecutor(run, withConnectionHint(run, mailbox, check?.libraryValue), connection, encoded);
    await executor.open();
    const probe = (record: unknown): undefined => {
      try {
        packPlain(record, 'record', 'Make records() give plain objects');
        const change = check?.findChange();
        if (change) warnUnlessStrict(run, change);
      } catch (error) {
        explain(error);
      }
    };
    const closeQueue = executor.close.bind(executor);
    return Object.assign(executor, { probe, close: () => closeQueue().finally(() => check?.warnOfChange(run)) });
  };
}

async function prepare(run: ExecutorContext, { lease }: Address): Promise<{ runSpec: RunSpec; check?: CallerCheck }> {
  const { timeout, grace, rateLimit, fallback } = run.limits;
  checkClientTravels(run);
  const { job, url } = await identify(run);
  const state = captureState(run.processor, run.callStyle);
  const check = await checkVariables(run, url);
  const expected = { variables: check?.digests, files: digestsOfFiles(url), strict: fallback === false };
  return { check, runSpec: { name: run.name, job, state, options: { timeout, grace, rateLimit }, lease, expected } };
}

/** The URL is for this process alone, since a worker loads only the files that it was started with. */
async function identify({ processor }: ExecutorContext): Promise<{ job: JobName; url: string }> {
  const origin = originOf(processor);
  if (!origin) {
    const { url } = await findClassOrigin(processor, []);
    return { url, job: { kind: 'class', name: processor.constructor.name } };
  }
  const { url, ...rest } = origin;
  const packed = packPlain(rest, 'job', 'Give the job plain params');
  return { url, job: { kind: 'file', name: fileJobName(url), origin: packed } };
}

async function checkVariables(run: ExecutorContext, url: string): Promise<CallerCheck | undefined> {
  let check: CallerCheck;
  try {
    check = new CallerCheck(run.processor, url);
  } catch (error) {
    return void warnUnlessStrict(run, error as Error);
  }
  const said = new Set<string>();
  for (const { reason, fix, certain } of await check.obstacles([])) {
    if (certain) throw cannotTravel(reason, fix);
    if (!said.has(fix)) warnUnlessStrict(run, cannotTravel(reason, fix));
    said.add(fix);
  }
  return check;
}

/** A queue has nothing to fall back to, and machines may differ on purpose, so what is only likely wrong is a warning. */
function warnUnlessStrict({ name, limits, control }: ExecutorContext, error: Error): void {
  if (limits.fallback === false) throw error;
  control.warn(mayDiffer(name, error.message));
}
