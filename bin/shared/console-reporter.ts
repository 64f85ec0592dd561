import { NullObserver, type RunEvent, type RunOptions } from '../../index.js';
import { sumsUpRecords } from '../../lib/contracts/workflow-store.js';
import { isProcessorError, messageOf, preview } from '../../lib/support/errors.js';
import { journalArgument } from './journal-location.js';
import { say } from './output.js';
import { counted } from './words.js';

const MAX_FAILURES_SHOWN = 20;

/** Tells the person at the terminal what the progress bar does not. */
export class ConsoleReporter extends NullObserver {
  readonly #journalArgument: string;
  readonly #retryOf: string | undefined;
  #failures = 0;
  #lastRead: string | undefined;

  constructor({ journal, retryOf }: RunOptions) {
    super();
    this.#journalArgument = typeof journal === 'string' ? journalArgument(journal) : '';
    this.#retryOf = retryOf;
  }

  override journaled({ name, runId, resumedAt }: RunEvent<'journaled'>): void {
    if (resumedAt === undefined) return say(`Starting run ${runId} of ${name}.`);
    const done = counted(resumedAt, 'record');
    say(`Resuming run ${runId} of ${name} after ${done}. To begin anew instead, use --restart.`);
  }

  override end({ report: { runId, status, obstacle } }: RunEvent<'end'>): void {
    if (runId === undefined || status === 'completed') return;
    if (obstacle) return say(`Run ${runId} cannot be resumed. To begin it anew, use --restart.`);
    if (status === 'cancelled') return say(`Run ${runId} is in the journal. To resume it, run the job again.`);
    say(`To see what failed: processor failures ${this.#retryOf ?? runId}${this.#journalArgument}`);
  }

  override detected({ source, facts }: RunEvent<'detected'>): void {
    const details = Object.entries(facts).filter(([, value]) => value !== undefined);
    const words = `Reading ${source}: ${details.map(([name, value]) => `${name} ${preview(value)}`).join(', ')}`;
    // Each slice of a file finds the same.
    if (words !== this.#lastRead) say((this.#lastRead = words));
  }

  override recordFailed({ id, error }: RunEvent<'recordFailed'>): void {
    if (isProcessorError(error) && sumsUpRecords(error)) return;
    if (++this.#failures <= MAX_FAILURES_SHOWN) say(`Record ${messageOf(id)} failed: ${messageOf(error)}`);
    if (this.#failures === MAX_FAILURES_SHOWN + 1) say('Further failures are counted, and not shown.');
  }
}
