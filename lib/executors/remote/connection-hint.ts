import type { Run } from '../../runtime/run.js';
import type { Slot } from '../../runtime/slot.js';
import type { Mailbox } from '../executor.js';

const FAILURES_BEFORE_HINT = 3;

/**
 * What a library has opened cannot be compared between threads, and a worker that lacks it fails every record with
 * the library's own error. So a run that begins with nothing but failures is told where to look.
 */
export function withConnectionHint(run: Run, mailbox: Mailbox<Slot>, libraryValue: string | undefined): Mailbox<Slot> {
  if (libraryValue === undefined) return mailbox;
  let failures = 0;
  let settled = false;
  const hint = (): void => {
    if (settled || failures === 0) return;
    settled = true;
    run.events.warn(
      `No record of ${run.name} has succeeded in a worker. It uses "${libraryValue}", and a worker has none of the ` +
        'connections that the main script or start() opened. If that is the cause, open the connection in setup() ' +
        'and close it in teardown(), or use runConcurrently() (--concurrency).',
    );
  };
  run.cleanups.push(hint);
  return {
    take: () => mailbox.take(),
    returned: (slot) => mailbox.returned(slot),
    stuck: (slot) => (failures++, mailbox.stuck(slot)),
    succeeded(slot, value) {
      settled = true;
      mailbox.succeeded(slot, value);
    },
    failed(slot, error) {
      if (Object(error).permanent !== true && ++failures === FAILURES_BEFORE_HINT) hint();
      mailbox.failed(slot, error);
    },
  };
}
