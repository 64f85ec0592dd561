import type { Observer } from '../contracts/events.js';
import type { ProcessContext, Processor } from '../contracts/processor.js';
import type { RunOptions } from '../contracts/run-options.js';
import type { Awaitable } from '../support/awaitable.js';

/** What became of one row, or what a pre- or post-processor found. */
export interface RowResult {
  readonly ok: boolean;
  /** The line of the file, the row of its sheet, or the place in a JSON array. `undefined` for the file as a whole. */
  readonly rowNumber: number | undefined;
  /** The row's values in the `primary` columns. */
  readonly primary: Readonly<Record<string, string>>;
  readonly messages: readonly string[];
}

export interface NumberedRow<R> {
  readonly rowNumber: number;
  readonly row: R;
}

/** What an import's `process` is given beside the row. */
export interface RowContext<Payload> extends Pick<ProcessContext, 'attempt' | 'signal'> {
  readonly rowNumber: number;
  readonly payload: Payload;
}

export interface ImportContext<Payload = unknown> {
  readonly name: string;
  readonly key: string;
  readonly runId: string;
  readonly payload: Payload;
}

export interface FileContext<R, Payload> extends ImportContext<Payload>, Pick<ProcessContext, 'signal'> {
  /** Reads the file anew in each loop. Rows that cannot be read whole are left out. */
  readonly rows: AsyncIterable<NumberedRow<R>>;
}

export interface ImportSummary {
  /** How many results are ok, and how many are not. Those of the pre- and post-processor count too. */
  readonly succeeded: number;
  readonly failed: number;
  /** The pre-processor refused the file, and no row was processed. */
  readonly vetoed: boolean;
}

/** What an import's handler is given when the import has ended. */
export interface ImportOutcome<Payload = unknown> extends ImportContext<Payload>, ImportSummary {
  /** What was guessed or passed over in reading the file, such as its encoding or a title above the header. */
  readonly warnings: readonly string[];
  /** The pre-processor's, the rows' in file order, and the post-processor's. Read from the journal in each loop. */
  readonly results: AsyncIterable<RowResult>;
  /** Those of `results` that are not ok. */
  readonly failures: AsyncIterable<RowResult>;
}

/** Told once how an import ended. */
export interface ImportHandler<Payload = unknown> {
  complete?(outcome: ImportOutcome<Payload>): unknown;
  /** After a fatal error, with the results so far. */
  fail?(error: unknown, outcome: ImportOutcome<Payload>): unknown;
}

/** Text is a failure of the file as a whole. */
export type Finding = string | (Pick<RowResult, 'ok'> & Partial<RowResult>);
export type Findings = Awaitable<void | readonly Finding[] | Generator<Finding> | AsyncIterable<Finding>>;

/** How to read a file where detection is not enough. See `fileSource`. */
export interface ReadOptions {
  readonly format?: 'csv' | 'jsonl' | 'json' | 'xlsx';
  readonly encoding?: string;
  readonly delimiter?: string;
  readonly quote?: '"' | "'" | false;
  readonly escape?: boolean;
  readonly comment?: string | false;
  readonly headerLine?: number;
  readonly headerRows?: number;
  readonly repeatedHeaders?: 'skip' | 'keep';
  readonly rowNames?: boolean;
  readonly records?: string | false;
  readonly sheet?: string | number;
  readonly shortRows?: 'pad' | 'fail';
  readonly maxRowSize?: number;
}

export type ImportRow<Needed extends string, Optional extends string> = Record<Needed, string> &
  Partial<Record<Optional, string>>;

export interface ImportDefinition<Needed extends string = string, Optional extends string = string, Payload = unknown>
  extends
    Pick<RunOptions, 'journal' | 'storage' | 'background' | 'timeout' | 'rateLimit' | 'maxFailures'>,
    Pick<Processor, 'retry'> {
  readonly required?: readonly Needed[];
  readonly optional?: readonly Optional[];
  /** With `'keep'`, a column that is neither required nor optional is no problem. Default `'refuse'`. */
  readonly otherColumns?: 'refuse' | 'keep';
  /** The columns whose values name a row in its result. */
  readonly primary?: readonly NoInfer<Needed | Optional>[];
  /**
   * Rows with one value in this column run one at a time, in file order, wherever they are in the file. Case and spaces
   * around the value do not count.
   */
  readonly boundary?: NoInfer<Needed>;
  /** The largest upload, in bytes as sent. Default 100 MB. */
  readonly maxBytes?: number;
  readonly read?: ReadOptions;
  readonly queue?: string | undefined;
  /** Runs the parts on worker threads, if the import came from `loadJob`. */
  readonly threads?: boolean;
  /** On a queue, sends the rows to all its workers, which then decide how many run at once. */
  readonly spread?: boolean;
  readonly observers?: readonly Observer[];
  readonly handler?: ImportHandler<Payload>;
  /** Sees the file before any row runs. A finding that is not ok vetoes it. */
  preProcess?(file: FileContext<NoInfer<ImportRow<Needed, Optional>>, Payload>): Findings;
  /** Nothing and `true` are a success. What it throws fails the row, after any retries. */
  process(
    row: NoInfer<ImportRow<Needed, Optional>>,
    context: RowContext<Payload>,
  ): Awaitable<void | boolean | { readonly ok: boolean; readonly messages?: readonly string[] }>;
  /** Checks the rows as a whole when all have run. Its findings are added to the results. */
  postProcess?(
    file: FileContext<NoInfer<ImportRow<Needed, Optional>>, Payload> & Pick<ImportOutcome, 'results'>,
  ): Findings;
  /** Runs before the handler, whichever way the import ends. */
  cleanup?(context: ImportContext<Payload>): unknown;
}

/** Why an upload was refused. The message is meant for whoever sent it. */
export interface UploadProblem {
  /**
   * `blank` is a column with no name before the last named one. `unreadable` means that the start of the file cannot be
   * read, or the upload broke off. `busy` means that the key is being uploaded or imported, in any process with this
   * journal. `bad_key` is a key that is empty, too long, or a URL with a password.
   */
  readonly kind: 'missing' | 'unknown' | 'blank' | 'duplicate' | 'unreadable' | 'too_large' | 'bad_key' | 'busy';
  readonly message: string;
  readonly column?: string;
  /** For an unknown column the one that it may be meant for, and for a missing one its likely misspelling. */
  readonly suggestion?: string;
}
