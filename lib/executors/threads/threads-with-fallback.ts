import type { Executor, ExecutorContext, ExecutorFactory, Mailbox } from '../../contracts/executor.js';
import { originOf } from '../../contracts/job.js';
import { ProcessorError } from '../../support/errors.js';
import { localExecutor } from '../local/local-executor.js';
import { hideWorkerFields } from '../remote/caller-guard.js';
import { cannotTravel, captureState, checkClientTravels, isCannotTravel, packPlain } from '../remote/capture-state.js';
import { withConnectionHint } from '../remote/connection-hint.js';
import { CallerCheck } from '../variables/caller-check.js';
import { checkHost, findClassOrigin } from './class-origin.js';
import { ThreadExecutor } from './thread-executor.js';

/** Threads for a processor that can travel, and otherwise lanes on the caller's thread, with a warning. */
export function threadsWithFallback(lanes: number, evaluating: readonly string[]): ExecutorFactory {
  return (run, mailbox) =>
    openThreads(run, mailbox, lanes, evaluating).catch((error: unknown) => fallBack(run, mailbox, lanes, error));
}

function fallBack(run: ExecutorContext, mailbox: Mailbox, lanes: number, error: unknown): Promise<Executor> {
  if (!isCannotTravel(error)) throw error;
  const problem = `${run.name} cannot run on worker threads: ${error.message}`;
  if (run.limits.fallback === false) throw new ProcessorError('ERR_CANNOT_TRAVEL', problem);
  run.control.fallBack();
  // A client that stays with the caller is what most such jobs have, and they only wait on it.
  if (run.callStyle?.transactional) return localExecutor(lanes)(run, mailbox);
  run.control.warn(
    `${problem} On threads, connections must be opened in setup(), since a worker has none of this thread's.\n` +
      `It runs ${lanes} at a time on this thread instead. That is no failure: for records that wait on a database ` +
      'it measured just as fast, and runConcurrently() (--concurrency) does the same with no warning.',
  );
  return localExecutor(lanes)(run, mailbox);
}

async function openThreads(
  run: ExecutorContext,
  mailbox: Mailbox,
  lanes: number,
  evaluating: readonly string[],
): Promise<Executor> {
  const { processor, limits } = run;
  checkClientTravels(run);
  checkHost();
  const origin = originOf(processor) ?? (await findClassOrigin(processor, evaluating));
  const copies = {
    origin: packPlain(origin, 'job', 'Give the job plain params'),
    state: captureState(processor, run.callStyle),
  };
  const check = new CallerCheck(processor, origin.url);
  const [obstacle] = await check.obstacles(evaluating);
  if (obstacle) throw cannotTravel(obstacle.reason, obstacle.fix);
  const threads = new ThreadExecutor(run, withConnectionHint(run, mailbox, check.libraryValue), lanes, {
    ...copies,
    expected: { variables: check.digests, strict: true },
    canFallBack: true,
    timing: { timeout: limits.timeout, grace: limits.grace },
  });
  let showWorkerFields: () => void;
  try {
    showWorkerFields = hideWorkerFields(run, await threads.open(origin.url));
  } catch (error) {
    await threads.close().catch(() => {});
    throw error;
  }
  const probe = (record: unknown): Promise<Executor> | undefined => {
    try {
      packPlain(record, 'record', 'Make records() give plain objects');
      const change = check.findChange();
      if (change) throw change;
      return undefined;
    } catch (error) {
      showWorkerFields();
      return closeThreads().then(() => fallBack(run, mailbox, lanes, error));
    }
  };
  const closeThreads = threads.close.bind(threads);
  const close = (): Promise<void> => closeThreads().finally(() => check.warnOfChange(run));
  return Object.assign(threads, { probe, close });
}
