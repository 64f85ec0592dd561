import { NullObserver, type RunEvent, type RunOptions } from '../../index.js';
import { sumsUpRecords } from '../../lib/contracts/workflow-store.js';
import { isProcessorError, messageOf, preview } from '../../lib/support/errors.js';
import { journalArgument } from './journal-location.js';
import { say, sayLast } from './output.js';
import { counted } from './words.js';

const MAX_FAILURES_SHOWN = 20;

const cannotResume = (runId: string): string => `Run ${runId} cannot be resumed. To begin it anew, use --restart.`;

/** Tells the person at the terminal what the progress bar does not. */
export class ConsoleReporter extends NullObserver {
  readonly #journalArgument: string;
  readonly #retryOf: string | undefined;
  readonly #howToGoOn: (runId: string) => string;
  readonly #dryRun: boolean;
  #failures = 0;
  #lastRead: string | undefined;

  /** `howToGoOn` completes the sentence "To resume it, …". */
  constructor({ journal, retryOf, dryRun = false }: RunOptions, howToGoOn: (runId: string) => string) {
    super();
    this.#howToGoOn = howToGoOn;
    this.#dryRun = dryRun;
    this.#journalArgument = typeof journal === 'string' ? journalArgument(journal) : '';
    this.#retryOf = retryOf;
  }

  override alreadyCompleted({ report: { runId, status } }: RunEvent<'alreadyCompleted'>): void {
    if (status === 'completed') return;
    say(`It has failed records left. Unless it was pruned, see: processor failures ${runId}${this.#journalArgument}`);
  }

  override journaled({ name, runId, resumedAt }: RunEvent<'journaled'>): void {
    this.#failures = 0;
    if (resumedAt === undefined) return say(`Starting run ${runId} of ${name}.`);
    const done = counted(resumedAt, 'record');
    say(`Resuming run ${runId} of ${name} after ${done}. To begin anew instead, use --restart.`);
  }

  override end({ report: { runId, status, obstacle } }: RunEvent<'end'>): void {
    if (this.#dryRun) say('That was a dry run.');
    if (runId === undefined || status === 'completed') return;
    if (obstacle) return say(cannotResume(runId));
    if (status === 'cancelled') return say(`Run ${runId} is in the journal. To resume it, ${this.#howToGoOn(runId)}`);
    say(`To see what failed: processor failures ${this.#retryOf ?? runId}${this.#journalArgument}`);
  }

  override failure({ error, report: { runId, obstacle } }: RunEvent<'failure'>): void {
    // A refused resume has said what to do.
    if (runId === undefined || messageOf(error).includes('--restart')) return;
    if (obstacle) return sayLast(cannotResume(runId));
    sayLast(`Run ${runId} is in the journal. Once the cause is put right, ${this.#howToGoOn(runId)}`);
  }

  override detected({ source, facts }: RunEvent<'detected'>): void {
    // The log and `inspect` have all of them.
    const details = Object.entries(facts).filter(
      ([name, value]) => value !== undefined && name !== 'rawHeaders' && (value !== false || name === 'quote'),
    );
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
