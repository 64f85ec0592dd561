import type { ExecutorContext, Mailbox } from '../../contracts/executor.js';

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
  run: ExecutorContext,
  mailbox: Mailbox,
  libraryValue: LibraryValue | undefined,
): Mailbox {
  if (libraryValue === undefined) return mailbox;
  let failures = 0;
  let settled = false;
  let timer: NodeJS.Timeout | undefined;
  const hint = (): void => {
    if (settled) return;
    settled = true;
    run.control.warn(
      `No record of ${run.name} has succeeded in a worker so far. It uses "${libraryValue.label}", and a worker has none of the ` +
        'connections that the main script or start() opened. If that is the cause, open the connection in setup() ' +
        'and close it in teardown(), or use runConcurrently() (--concurrency).',
    );
  };
  run.defer(() => (clearTimeout(timer), failures > 0 && hint()));
  return {
    take() {
      const attempt = mailbox.take();
      if (attempt && libraryValue.isObject) timer ??= setTimeout(hint, SILENCE_BEFORE_HINT_MS);
      return attempt;
    },
    returned: (attempt) => mailbox.returned(attempt),
    stuck: (attempt) => (failures++, mailbox.stuck(attempt)),
    succeeded(attempt, value) {
      settled = true;
      mailbox.succeeded(attempt, value);
    },
    failed(attempt, error) {
      if (Object(error).permanent !== true && ++failures === FAILURES_BEFORE_HINT) hint();
      mailbox.failed(attempt, error);
    },
  };
}
