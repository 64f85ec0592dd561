import { driverOf } from '../contracts/job-driver.js';
import type { Claim, ClaimRequest, JournalStore } from '../contracts/journal-store.js';
import type { Report } from '../contracts/report.js';
import type { Run } from '../engine/run.js';
import { isProcessorError } from '../support/errors.js';
import { formatTime } from '../support/format.js';
import { poll } from '../support/retry.js';
import { failureFrom } from './failure-log.js';

const FAILURES_IN_REPORT = 100;
const POLL_MS = 100;

/** Gives the report of the run that has completed, or else a claim. It waits while another process has the run. */
export async function claimOnce(run: Run, store: JournalStore, request: ClaimRequest): Promise<Claim | Report> {
  let waiting = false;
  const attempt = async (): Promise<Claim | Report | undefined> => {
    if (run.control.stopping) throw run.control.signal.reason;
    const earlier = await store.completionOf?.(request.identity, FAILURES_IN_REPORT);
    if (earlier) return { ...earlier, failures: earlier.failures.map(failureFrom), result: undefined, skipped: true };
    try {
      return await store.claim(request);
    } catch (error) {
      if (!isProcessorError(error) || !['ERR_RUN_LIVE', 'ERR_RUN_OVER'].includes(error.code)) throw error;
      if (!waiting && error.code === 'ERR_RUN_LIVE')
        run.events.warn(`${run.name} is already running. Waiting for it to end.`);
      waiting = true;
      return undefined;
    }
  };
  return (await poll(attempt, Infinity, POLL_MS)) as Claim | Report;
}

export function warnOfRepeat({ name, processor, options, events }: Run, { repeats }: Claim): void {
  if (!repeats || options.once === false || driverOf(processor)?.isRepeatable) return;
  events.warn(
    `${name} has completed before, as run ${repeats.runId} at ${formatTime(repeats.completedAt)}, and now runs again. ` +
      'To run it only once, use --once (or once: true). If it is meant to repeat, use --no-once (or once: false).',
  );
}
