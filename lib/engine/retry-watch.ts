import { messageOf } from '../support/errors.js';
import { UNSETTLED } from './record-state.js';
import { describe, type Run } from './run.js';

const CHECK_MS = 1000;
const QUIET_CHECKS = 3;
const CHECKS_BETWEEN_WARNINGS = 60;

/**
 * Shows the error when records are being retried and none succeeds. A wrong password fails every record alike, and no
 * failure counts until its attempts are used up. Returns a function that stops it.
 */
export function watchRetries(run: Run): () => void {
  let { processed } = run.counters;
  let quiet = 0;
  const timer = setInterval(() => {
    const { lastRetry } = run.counters;
    const isStalled =
      processed === run.counters.processed && lastRetry?.item.state === UNSETTLED && !run.control.stopping;
    ({ processed } = run.counters);
    quiet = isStalled ? quiet + 1 : 0;
    if (!lastRetry || quiet % CHECKS_BETWEEN_WARNINGS !== QUIET_CHECKS) return;
    run.control.warn(
      `No record of ${run.name} is succeeding, and ${describe(run, lastRetry.item)} is being retried after: ` +
        `${messageOf(lastRetry.error)}. If another attempt cannot help, stop the run, or say so with retry.when.`,
    );
  }, CHECK_MS);
  return () => clearInterval(timer);
}
