import type { Run } from '../../engine/run.js';
import type { RecordState } from '../../engine/record-state.js';
import type { Mailbox } from '../../contracts/executor.js';

const FAILURES_BEFORE_HINT = 3;
/** A client of pg that was never connected keeps its queries waiting, and never fails them. */
const SILENCE_BEFORE_HINT_MS = 15_000;

export interface LibraryValue {
  readonly label: string;
  /** It is an object such as a client, and not a function or a module. */
  readonly isObject: boolean;
}

/**
 * What a library has opened cannot be compared between threads, and a worker that lacks it fails every record with
 * the library's own error. So a run that begins with nothing but failures, or with silence, is told where to look.
 */
export function withConnectionHint(
  run: Run,
  mailbox: Mailbox<RecordState>,
  libraryValue: LibraryValue | undefined,
): Mailbox<RecordState> {
  if (libraryValue === undefined) return mailbox;
  let failures = 0;
  let settled = false;
  let timer: NodeJS.Timeout | undefined;
  const hint = (): void => {
    if (settled) return;
    settled = true;
    run.events.warn(
      `No record of ${run.name} has succeeded in a worker so far. It uses "${libraryValue.label}", and a worker has none of the ` +
        'connections that the main script or start() opened. If that is the cause, open the connection in setup() ' +
        'and close it in teardown(), or use runConcurrently() (--concurrency).',
    );
  };
  run.cleanups.push(() => (clearTimeout(timer), failures > 0 && hint()));
  return {
    take() {
      const item = mailbox.take();
      if (item && libraryValue.isObject) timer ??= setTimeout(hint, SILENCE_BEFORE_HINT_MS);
      return item;
    },
    returned: (item) => mailbox.returned(item),
    stuck: (item) => (failures++, mailbox.stuck(item)),
    succeeded(item, value) {
      settled = true;
      mailbox.succeeded(item, value);
    },
    failed(item, error) {
      if (Object(error).permanent !== true && ++failures === FAILURES_BEFORE_HINT) hint();
      mailbox.failed(item, error);
    },
  };
}
